"""Saving what the user has made as one archive, and restoring it on another machine."""
