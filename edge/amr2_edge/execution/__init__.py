"""Carries one batch through its schedule, on any lanes. Start at ``runner``, then ``batch``."""
