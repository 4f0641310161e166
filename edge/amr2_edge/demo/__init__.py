"""``amr2 demo``: teaching, then a real daemon and server under a rising load."""
