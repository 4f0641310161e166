"""Ids, which outlive the names that people give things.

Something from the configuration file, or from a release that had no ids, has as its id the name
under which amr2 first saw it. So whatever was stored under that name is still found. Everything
else gets a random id, and so never inherits what belonged to another of the same name.
"""

import uuid
from pathlib import Path
from typing import NamedTuple

CLASSES = "classes"
"""The kind of every task that names no other."""
TaskId = Path | int
"""A task of the configuration is known by its path, and a task of the page by its number."""


class ViewId(NamedTuple):
    """The id of a source, and the id of one of its regions or None for its whole frame."""

    source: str
    region: str | None


class DaemonId(NamedTuple):
    """One installation. It stays the same for as long as the state folder does."""

    id: str
    name: str
    """How outputs call it. An installation from before there were ids has its bare host name."""


def new_id() -> str:
    return uuid.uuid4().hex[:12]
