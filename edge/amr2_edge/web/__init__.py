"""The daemon's HTTP side: the status page, metrics and uploads."""
