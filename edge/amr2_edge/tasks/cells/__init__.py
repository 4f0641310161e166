"""Heads on cells: arrays in and arrays out, with no model, file or thread."""
