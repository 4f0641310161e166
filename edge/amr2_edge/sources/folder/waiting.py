"""The files that a folder has seen and not yet offered, and whose turn is next."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

from amr2_edge.sources.folder.scanner import Sighting
from amr2_edge.store.ledger import Receipt


@dataclass(slots=True)
class Version:
    """A file as one scan saw it."""

    sighting: Sighting
    seen_at: float
    last_chance: bool = False
    """If it does not decode now, that is an error."""
    still_since: float = 0.0
    not_before: float = 0.0
    at_start: bool = False
    late: bool = False
    retry_after_s: float = 0.0
    """Set if it has an error result already. Another try then gives a result only if it works."""
    receipt: Receipt | None = None
    held_bytes: int = 0


class Waiting:
    """Oldest first. One version for each name: the newest."""

    def __init__(self) -> None:
        self._versions: dict[str, Version] = {}
        self._oldest: list[Sighting] = []

    def __len__(self) -> int:
        return len(self._versions)

    def __contains__(self, name: str) -> bool:
        return name in self._versions

    def add(self, version: Version) -> None:
        if version.sighting.name not in self._versions:
            heapq.heappush(self._oldest, version.sighting)
        self._versions[version.sighting.name] = version

    def discard(self, name: str) -> None:
        self._versions.pop(name, None)

    def drain(self) -> Iterator[Version]:
        """Each is removed as it is yielded."""
        while self._oldest:
            if version := self._versions.pop(heapq.heappop(self._oldest).name, None):
                yield version
        self._versions = {}  # a dict never shrinks by itself
