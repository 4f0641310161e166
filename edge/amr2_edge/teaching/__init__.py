"""Examples in, task out. Start at ``teacher``; ``fitting`` and ``ridge`` hold the method."""
