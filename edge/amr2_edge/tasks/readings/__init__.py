"""The kind of task that reads a number from a picture, such as a dial or a level."""
