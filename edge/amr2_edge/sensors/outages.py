"""Cameras that stay dead or frozen, and whose states can therefore no longer be told."""

from collections.abc import Mapping

from amr2_edge.records.cause import Cause
from amr2_edge.sources.base import Source
from amr2_edge.vision.watching import Watching

_DEAD_AFTER_S = 30.0  # a camera that restarts, or a network that stumbles, is back sooner


class Outages:
    def __init__(self) -> None:
        self._dead_since: dict[str, float] = {}

    def lasting(
        self, away: Mapping[str, Cause], watching: Mapping[str, Watching], now: float
    ) -> dict[str, Cause]:
        """Of the sources that are ``away`` now, by their names. Call it in every period."""
        self._dead_since = {name: self._dead_since.get(name, now) for name in away}
        return {
            name: cause
            for name, cause in away.items()
            if cause in (Cause.FROZEN, Cause.PAUSED)
            or not watching[name].is_live  # a folder has waited already
            or now - self._dead_since[name] >= _DEAD_AFTER_S
        }


def cause_of(watching: Watching, source: Source | None) -> Cause | None:
    """What is wrong with a camera at this moment.

    Unless pictures are expected of a folder, its last state stands, files or none.
    """
    if watching.is_paused:
        return Cause.PAUSED
    if source and source.is_silent:
        return Cause.OFFLINE
    if source is None or source.is_alive or not watching.is_live:
        return None
    return Cause.FROZEN if source.is_frozen else Cause.OFFLINE
