"""Readers of what people say about pictures: labels, marks and readings, in tables and exports."""
