"""The user's own questions: their kinds, examples and file. Start at ``teacher``."""
