"""The long-running process: putting it together, its loop, its health, and ``amr2 doctor``."""
