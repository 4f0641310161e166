"""``amr2 demo``: the real daemon and a real server on loopback, under a rising load."""
