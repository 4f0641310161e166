"""A watched folder: its table, the polling, the versions of each file, and what follows a result."""
