"""Routes for the stored results and events."""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import tzinfo
from typing import Any, NamedTuple

from flask import Blueprint, Response, jsonify, request

from amr2_edge.moments import Window, read_moment, read_window, read_zone
from amr2_edge.records.event import UNKNOWN
from amr2_edge.records.findings import Findings
from amr2_edge.records.table import (
    EVENT_COLUMNS,
    STORED_RESULT_COLUMNS,
    csv_lines,
    spreadsheet_lines,
)
from amr2_edge.sensors import namings
from amr2_edge.store.by_taken import ByTaken, Kind, Record
from amr2_edge.store.corrections import exported
from amr2_edge.store.history import Filter, Place
from amr2_edge.store.pictured import PicturedRows
from amr2_edge.store.pictures import view_of
from amr2_edge.web.backend import PageBackend
from amr2_shared.errors import StoreError, UsageError

_MOST_IN_A_PAGE, _ROWS_OF_CSV_AT_ONCE = 1000, 200
_MOST_VALUES = 50


class _Query(NamedTuple):
    wanted: Filter
    taken: Window | None
    """None for the order of storing, on which a script that polls relies."""
    zone: tzinfo | None
    with_picture: bool
    visit: str | None


def routes(backend: PageBackend) -> Blueprint:
    history = Blueprint("history", __name__)
    pictured, corrected = PicturedRows(), PicturedRows()

    def narrowed(
        stored: ByTaken, kind: Kind, query: _Query, corrections: Mapping[str, str]
    ) -> list[_Query]:
        """Queries for the store that have no row in common, and together give what was asked."""
        pictures, rows = None, None
        if query.with_picture and kind == "events":
            pictures = [each.result_id for each in backend.gallery.pictures.all()]
        elif query.with_picture:
            rows = set(pictured.sequences(stored, backend.gallery.pictures.all()))
        if query.visit:
            of_visit = {sequence for sequence, _ in stored.rows_of_visit(query.visit)}
            rows = of_visit if rows is None else rows & of_visit
        wanted = replace(query.wanted, pictures=pictures, rows=rows)
        parts = by_answer_now(stored, kind, wanted, corrections)
        return [query._replace(wanted=each) for each in parts]

    def by_answer_now(
        stored: ByTaken, kind: Kind, wanted: Filter, corrections: Mapping[str, str]
    ) -> list[Filter]:
        """What the user has corrected goes by the correction, and the rest by amr2's answer."""
        if not (wanted.labels and corrections):
            return [wanted]
        labels = {each.casefold() for each in stored.names.meant_by("class", wanted.labels)}
        chosen = {each for each, label in corrections.items() if label.casefold() in labels}
        any_label = replace(wanted, labels=(), or_unfamiliar=False)
        if kind == "events":
            chosen &= chosen if wanted.pictures is None else set(wanted.pictures)
            parts = (
                replace(wanted, without_pictures=corrections),
                replace(any_label, pictures=chosen),
            )
        else:
            rows = corrected.find(stored, dict.fromkeys(corrections, -math.inf))
            own = {rows[each] for each in chosen & rows.keys()}
            own &= own if wanted.rows is None else set(wanted.rows)
            parts = replace(wanted, without_rows=rows.values()), replace(any_label, rows=own)
        return list(parts if chosen else parts[:1])

    @history.get("/<any(results, events):kind>.json")
    def page(kind: Kind) -> Response:
        query, limit = _query(kind), int(_number("limit", 100, 1, _MOST_IN_A_PAGE))
        corrections, gallery = _corrections(backend), backend.gallery
        with _opened(backend, query.zone) as stored:
            found = _page(stored, kind, narrowed(stored, kind, query, corrections), limit, _place())
            pictures = gallery.pictures_of([each for _, each in found], stored)
            visits = {each.visit for _, each in found if each.visit and kind == "events"}
            photos = Counter(
                (visit, region) for visit in visits for _, region in stored.rows_of_visit(visit)
            )
        said = _said(backend)
        views = {view_of(view.id): view.id for view in backend.setup.views}
        records = [exported(each, corrections) for _, each in found]
        for ((moment, sequence), _), record in zip(found, records, strict=True):
            result_id = record.get("result_id") or record["id"]
            record["cursor"] = f"{moment!r}_{sequence}"
            if kept := pictures.get(result_id):
                record["picture"] = f"/thumbnails/{result_id}"
                record["view"] = views.get(kept.view)  # by id, since it may have another name now
            if count := photos[record.get("visit", ""), record.get("region")]:
                record["photos"] = count
            if result_id in said:
                record["said"] = said[result_id].as_json()
            if "corrected" in record:
                record["example_of"] = record["corrected"]
        return jsonify(records)

    @history.get("/<any(results, events):kind>.csv")
    def table(kind: Kind) -> Response:
        query, corrections = _query(kind), _corrections(backend)

        def records() -> Iterator[dict[str, Any]]:
            before, started = None, time.monotonic()
            with _opened(backend, query.zone) as stored:
                wanted = narrowed(stored, kind, query, corrections)
                while found := _page(stored, kind, wanted, _ROWS_OF_CSV_AT_ONCE, before):
                    yield from (exported(record, corrections) for _, record in found)
                    time.sleep(min(time.monotonic() - started, 0.05))  # the periods need Python too
                    before, started = found[-1][0], time.monotonic()

        columns = EVENT_COLUMNS if kind == "events" else STORED_RESULT_COLUMNS
        if _choice("for", "script", "spreadsheet") == "spreadsheet":
            lines = spreadsheet_lines(columns, records(), query.zone)
        else:
            lines = csv_lines(columns, records())
        headers = {"Content-Disposition": f"attachment; filename={kind}.csv"}
        return Response(lines, mimetype="text/csv", headers=headers)

    @history.get("/filters.json")
    def filters() -> Response:
        with _opened(backend) as stored:
            regions_of, labels = stored.choices()
        return jsonify(
            source_name=list(regions_of),
            region=sorted({region for own in regions_of.values() for region in own}),
            label=sorted({*labels, *_corrections(backend).values(), UNKNOWN}),
            regions_of=regions_of,
        )

    return history


@contextlib.contextmanager
def _opened(backend: PageBackend, zone: tzinfo | None = None) -> Iterator[ByTaken]:
    """A rename counts at once, although it is stored only with the next commit."""
    with backend.history(zone) as stored:
        setup = backend.setup
        stored.names = stored.names.followed_by(namings.in_use(setup.watching, setup.heads))
        yield stored


def _corrections(backend: PageBackend) -> dict[str, str]:
    """By the result's id. Results can be read even while the examples cannot."""
    with contextlib.suppress(StoreError):
        return backend.examples.corrections()
    return {}


def _said(backend: PageBackend) -> dict[str, Findings]:
    with contextlib.suppress(StoreError):
        return backend.examples.said()
    return {}


def _page(
    stored: ByTaken, kind: Kind, queries: list[_Query], limit: int, before: Place | None
) -> list[tuple[Place, Record]]:
    found = (row for query in queries for row in _rows(stored, kind, query, limit, before))
    return sorted(found, key=lambda row: row[0], reverse=True)[:limit]


def _rows(
    stored: ByTaken, kind: Kind, query: _Query, limit: int, before: Place | None
) -> list[tuple[Place, Record]]:
    if query.taken:
        return stored.taken_page(kind, query.wanted, limit, before, query.taken)
    read = stored.event_page if kind == "events" else stored.result_page
    found = read(query.wanted, limit, before)
    dated = stored.dated(kind, [(sequence, record) for (_, sequence), record in found])
    return [(place, record) for (place, _), record in zip(found, dated, strict=True)]


def _query(kind: Kind) -> _Query:
    zone = read_zone(request.args.get("zone"))
    since, until = (request.args.get(key) or None for key in ("taken_since", "taken_until"))
    is_by_taken = _choice("by", "stored", "taken") == "taken" or since or until
    taken = read_window(since, until, "taken_", zone) if is_by_taken else None
    with_picture = _choice("with_picture", "false", "true") == "true"
    visit = request.args.get("visit") if kind == "results" else None
    return _Query(_filter(kind, zone), taken, zone, with_picture, visit)


def _choice(key: str, default: str, other: str) -> str:
    if (value := request.args.get(key) or default) not in (default, other):
        raise UsageError(f"{key} must be {default} or {other}")
    return value


def _filter(kind: Kind, zone: tzinfo | None) -> Filter:
    sources, names, regions, labels = (
        list(filter(None, request.args.getlist(key)))
        for key in ("source", "source_name", "region", "label")
    )
    if len(sources + names + regions + labels) > _MOST_VALUES:
        raise UsageError(f"more than {_MOST_VALUES} filters; give fewer")
    chooses_alerts = kind == "events" and request.args.get("alerts")
    return Filter(
        sources,
        regions,
        labels,
        _number("min_confidence", _number("min-confidence", 0, 0, 1), 0, 1),
        _number("max_confidence", 1, 0, 1),
        read_moment(request.args.get("since") or None, "since", -math.inf, zone),
        read_moment(request.args.get("until") or None, "until", math.inf, zone),
        _choice("alerts", "true", "false") == "true" if chooses_alerts else None,
        source_names=names,
        or_unfamiliar=kind == "results" and UNKNOWN in map(str.casefold, labels),
    )


def _number(key: str, default: float, least: float, most: float) -> float:
    """A limit that is too high is lowered."""
    value = request.args.get(key, math.nan, float) if request.args.get(key) else default
    if not least <= (value := min(value, most) if key == "limit" else value) <= most:
        raise UsageError(f"{key} must be a number from {least} to {most}")
    return value


def _place() -> Place | None:
    if not (cursor := request.args.get("before")):
        return None
    moment, _, sequence = cursor.partition("_")
    with contextlib.suppress(ValueError):
        if not math.isnan(float(moment)):
            return float(moment), min(abs(int(sequence)), 2**62)
    raise UsageError("before must be the cursor of a result or event")
