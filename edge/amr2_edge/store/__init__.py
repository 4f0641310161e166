"""The SQLite store: results, periods, and which files are done."""
