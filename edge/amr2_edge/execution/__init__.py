"""Runs one batch on local and remote lanes, and learns how long things take."""
