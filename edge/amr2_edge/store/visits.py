"""Visits are kept, so that a photo that comes late or a second time joins the one it belongs to."""

import json
import sqlite3
from base64 import b64decode, b64encode
from collections.abc import Iterable
from typing import Any

from amr2_edge.records.event import label_of
from amr2_edge.records.findings import Findings
from amr2_edge.records.identity import ViewId
from amr2_edge.records.visit import Camera, Photo, Shows, Tally, Update, Visit
from amr2_edge.store.database import Reading

_SELECT = "SELECT id, camera, start, end, tally, announced, pictures FROM visits"
_BETWEEN_ANSWERS = "\x1f"


class StoredVisits(Reading):
    def between(self, camera: Camera, start: float, end: float) -> list[Visit]:
        """Those that reach into this time."""
        # A camera's visits do not overlap, so only the last that began earlier can reach into it.
        earliest = "SELECT max(start) FROM visits WHERE camera = ?1 AND start < ?2"
        condition = f"camera = ?1 AND start BETWEEN ifnull(({earliest}), ?2) AND ?3 AND end >= ?2"
        rows = self._rows(f"{_SELECT} WHERE {condition}", json.dumps(camera), start, end)
        return list(map(_visit_of, rows))

    def settled_and_newest(self, start: int) -> tuple[int | None, int]:
        """Two sequence numbers of results, as of one moment.

        The first is the last one before any open visit that began after ``start``, if there is one.
        """
        is_open = "pictures IS NOT NULL AND after_result >= ?"
        settled = f"SELECT min(after_result) FROM visits INDEXED BY open_visits WHERE {is_open}"
        rows = self._rows(f"SELECT ({settled}), (SELECT max(sequence) FROM results)", start)
        return (rows[0][0], rows[0][1] or 0) if rows else (None, 0)

    def still_open(self) -> list[Visit]:
        return list(map(_visit_of, self._rows(f"{_SELECT} WHERE pictures IS NOT NULL")))


def store_visits(database: sqlite3.Connection, updates: Iterable[Update], moment: float) -> None:
    """Call it before the results that go with the updates are inserted."""
    for visit, region, outdates in updates:
        camera, own = json.dumps(visit.camera), {label_of(a): a for a in visit.tally.sure}
        (first,) = database.execute("SELECT ifnull(max(sequence), 0) FROM results").fetchone()
        for earlier in {visit.id, *outdates}:
            key = "WHERE id = ? AND camera = ?", (earlier, camera)
            row = database.execute(f"SELECT after_result FROM visits {key[0]}", key[1]).fetchone()
            if row is None:
                continue
            first = min(first, row[0])
            database.execute(f"DELETE FROM visits {key[0]}", key[1])
            if earlier in outdates:
                database.execute(
                    "UPDATE results SET visit = ?, visit_label = "
                    "ifnull((SELECT value FROM json_each(?) WHERE key = label), ?) "
                    "WHERE sequence > ? AND visit = ? AND region IS ?",
                    (visit.id, json.dumps(own), visit.tally.answer, row[0], earlier, region),
                )
        parts = list(visit.tally.best.values()), visit.tally.votes, sorted(visit.tally.sure)
        tally = json.dumps(parts, default=Findings.as_json)
        announced = _BETWEEN_ANSWERS.join(sorted(visit.announced)) or None
        pictures = {answer: b64encode(data).decode() for answer, data in visit.pictures.items()}
        database.execute(
            "INSERT INTO visits VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                *(visit.id, camera, visit.start, visit.end, tally, announced),
                *(json.dumps(pictures) if visit.is_open else None, first, moment),
            ),
        )


def update_events(database: sqlite3.Connection, updates: Iterable[Update]) -> None:
    """Have the events that are stored by now say what has become of their visits.

    One whose answer no longer stands, or that two joined visits both made, is marked as replaced.
    It is kept for the outputs, but no longer listed.
    """
    its = "visit = :id AND region IS :region"
    for visit, region, outdates in updates:
        given = {"id": visit.id, "region": region, "start": visit.start, "end": visit.end}
        database.executemany(
            "UPDATE events SET visit = ? WHERE visit = ? AND region IS ?",
            [(visit.id, earlier, region) for earlier in outdates],
        )
        spans = "visit_before_s = taken_at - :start, visit_after_s = :end - taken_at"
        database.execute(f"UPDATE events SET {spans} WHERE {its}", given)
        if not visit.is_open:
            stands = "label IN (SELECT value FROM json_each(:answers))"
            latest = f"SELECT max(sequence) FROM events WHERE {its} AND {stands} GROUP BY label"
            database.execute(
                f"UPDATE events SET is_replaced = sequence NOT IN ({latest}) WHERE {its}",
                given | {"answers": json.dumps(list(visit.tally.answers))},
            )


def _visit_of(row: Any) -> Visit:
    identity, camera, start, end, tally, announced, pictures = row
    (view, folder), (best, votes, *sure) = json.loads(camera), json.loads(tally)
    photos = [Photo(Shows(shows), *map(_as_it_was, others)) for shows, *others in best]
    return Visit(
        *(identity, Camera(ViewId(*view), folder), start, end),
        Tally({photo.answer: photo for photo in photos}, votes, frozenset(*sure)),
        frozenset(announced.split(_BETWEEN_ANSWERS) if announced else ()),
        {answer: b64decode(text) for answer, text in json.loads(pictures or "{}").items()},
    )


def _as_it_was(part: Any) -> Any:
    """Of a photo's parts, only its findings are stored as an object."""
    return Findings.from_json(part) if isinstance(part, dict) else part
