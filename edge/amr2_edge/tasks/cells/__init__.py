"""Heads on cells: they need no model, file or thread."""
