"""The long-running process: its loop, its stages and its workers. Start at ``loop``."""
