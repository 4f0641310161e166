"""The kind of task that finds things anywhere in a picture, and counts them by kind."""
