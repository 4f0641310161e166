"""The Flask service that runs the large model for any number of edges."""
