"""The pictures that amr2 keeps to show, and choosing among them."""
