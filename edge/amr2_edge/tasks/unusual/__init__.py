"""Tasks that are taught from ordinary pictures alone, and say when something is unusual."""
