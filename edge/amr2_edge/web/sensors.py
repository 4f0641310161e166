"""Routes for the sensors' cards: their last day, and whether the loop behind them is at work."""

import contextlib
import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from flask import Blueprint, Response, jsonify

from amr2_edge.moments import Window
from amr2_edge.sensors.stored_summary import Past
from amr2_edge.sensors.summary import Tally
from amr2_edge.setup.setup import Setup
from amr2_edge.store.timeline import Timeline
from amr2_edge.web.backend import PageBackend

_PARTS, _PART_S = 144, 600


def routes(backend: PageBackend, overdue_s: Callable[[], float]) -> Blueprint:
    sensors = Blueprint("sensors", __name__)

    @sensors.get("/pulse.json")
    def pulse() -> Response:
        """It reads no file and takes no lock, so it answers while the loop or the disk hangs."""
        return jsonify(overdue_s=overdue_s())

    @sensors.get("/timelines.json")
    def timelines() -> Response:
        return jsonify(last_day(backend.setup, time.time()))

    return sensors


def last_day(setup: Setup, now: float) -> dict[str, Any]:
    edges = [now - _PART_S * (_PARTS - place) for place in range(_PARTS + 1)]
    with contextlib.closing(Timeline(setup.config.state_dir)) as timeline:
        past = Past(setup.config, timeline, Window(edges[0], now), now)
        views = [
            {"source": v.id.source, "region": v.id.region} | _day_of(past.tallies(v, edges))
            for v in setup.views
        ]
    return {"until": now, "part_s": _PART_S, "views": views}


def _day_of(parts: Sequence[Mapping[str, Tally]]) -> dict[str, Any]:
    """A reading gets a line: the least, mean and most of each part, on its latest scale."""
    values = [[own.values for own in part.values() if own.values] for part in parts]
    if not any(values):
        return {"runs": _runs(parts)}
    scale = next(own for own in reversed(values) if own)[-1].scale
    figures = (next((e.figures() for e in own if e.scale == scale), {}) for own in values)
    line = [list(each.values()) if each.get("mean") is not None else None for each in figures]
    return {"runs": _runs(parts), "line": line, "unit": scale.unit, "wraps_at": scale.wraps_at}


def _runs(parts: Sequence[Mapping[str, Tally]]) -> list[tuple[int, list[tuple[str, float]]]]:
    """How many parts in a row are alike, and each state's share of one of them."""
    shares = (
        [
            (state, share)
            for state, own in part.items()
            if (share := round(own.seconds / _PART_S, 4)) and not own.values
        ]
        for part in parts
    )
    return [(len(list(alike)), each) for each, alike in itertools.groupby(shares)]
