"""How the daemon is doing: ``amr2 status`` and ``amr2 doctor``."""
