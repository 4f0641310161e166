"""Watching a fixed camera: regions, unchanged frames, states. Start at ``frames``."""
