"""Places and numbers, from a head's picture to the store and the exports."""

import contextlib
import csv
import json

from amr2_edge.records.event import Change, Event, State
from amr2_edge.records.findings import Findings, Thing
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Result
from amr2_edge.records.report import Report
from amr2_edge.records.table import STORED_RESULT_COLUMNS, csv_lines
from amr2_edge.store.history import Filter, History
from amr2_edge.store.period import Period
from amr2_edge.store.writer import Entry, Writer

FOUND = Findings(
    (0.1, 0.2, 0.3, 0.4), (Thing("bus", 0.5, 0.25, 0.9),), {"bus": 1, "van": 0}, 1.5, -0.0, "°C"
)
PUBLIC = {
    "where": [0.1, 0.2, 0.3, 0.4],
    "things": [{"label": "bus", "x": 0.5, "y": 0.25, "confidence": 0.9}],
    "counts": {"bus": 1, "van": 0},
    "score": 1.5,
    "value": 0,
    "unit": "°C",
}


def test_places_in_a_region_become_shares_of_the_frame():
    placed = FOUND.within((0.5, 0.0, 1.0, 0.5))
    assert placed.where == (0.55, 0.1, 0.65, 0.2)
    assert placed.things == (Thing("bus", 0.75, 0.125, 0.9),)
    assert (placed.counts, placed.score) == (FOUND.counts, FOUND.score)


def test_findings_come_back_from_the_store_and_a_plain_class_has_none(tmp_path):
    results = [Result("a.jpg", label="bus", findings=FOUND), Result("b.jpg", label="open")]
    entry = Entry(Period.of(Report(1.0), results, "amr2", 100.0, 0), results, [])
    event = Event("street", None, None, "bus", "a.jpg", findings=FOUND)
    with contextlib.closing(Writer(tmp_path)) as writer:
        writer.commit([entry], changes=[[Change(ViewId("street", None), State("bus"), event)]])
    with contextlib.closing(History(tmp_path)) as history:
        plain, found = (result for _, result in history.result_page(Filter(), 5))
        (stored,) = history.events()
    assert (found.findings, stored.findings, plain.findings) == (FOUND, FOUND, None)
    assert (found.where, found.value, plain.where) == (FOUND.where, 0, None)
    assert PUBLIC.items() <= found.as_json().items()
    assert PUBLIC.items() <= stored.as_json().items()
    assert not PUBLIC.keys() & plain.as_json().keys()


def test_a_csv_file_has_places_and_counts_as_json():
    record = Result("a.jpg", label="bus", findings=FOUND).as_json()
    (row,) = csv.DictReader(csv_lines(STORED_RESULT_COLUMNS, [record]))
    assert row.pop("unit") == "°C"
    assert all(json.loads(row[key]) == PUBLIC[key] for key in PUBLIC if key != "unit")
