"""SigLIP 2: two transformers that give a picture and the words for it vectors that point alike."""
