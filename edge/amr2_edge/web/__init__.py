"""The daemon's HTTP side: the page and its routes, metrics and uploads."""
