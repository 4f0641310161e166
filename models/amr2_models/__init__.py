"""The model catalogue, and how a name in it becomes a working classifier."""
