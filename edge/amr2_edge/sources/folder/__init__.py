"""A watched folder: its table, polling, the versions of each file, and what follows a result."""
