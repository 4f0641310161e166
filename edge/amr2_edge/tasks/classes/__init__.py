"""The kind of task that is taught from pictures of each class."""
