"""What the edge keeps: ``results.db``, ``examples.db`` and the state folder's other files."""
