"""Results and events as CSV that a spreadsheet opens safely."""

import contextlib
import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from typing import Any

from amr2_edge.records import findings
from amr2_edge.records.stamp import BELIEVED_YEARS
from amr2_shared.text import spreadsheet_cell

_FIRST = "source status class_id label confidence model device late error seen_by".split()
_LATER = "task unfamiliar taken region reused offset".split()
VISIT_COLUMNS = ("visit", "visit_label")
_VISIT_TIMES = ("visit_start", "visit_end")
FINDING_COLUMNS = findings.KEYS
RESULT_COLUMNS = (*_FIRST, *_LATER)
STORED_RESULT_COLUMNS = (
    *_FIRST,
    "source_name",
    "time",
    "period",
    "id",
    *_LATER,
    "taken_at",
    "corrected",
    *VISIT_COLUMNS,
    *FINDING_COLUMNS,
)
EVENT_COLUMNS = (
    *"source_name region from to time source confidence taken id result_id cause".split(),
    *"alert state since taken_at corrected visit".split(),
    *FINDING_COLUMNS,
    *_VISIT_TIMES,
)
STATE_COLUMNS = ("source_name", "region", "state", "since", "cause", "alerts")
_TIMES = ("time", "taken", "since", *_VISIT_TIMES)


def csv_lines(columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    yield _line(columns)
    for record in records:
        yield _line([_cell(column, record.get(column)) for column in columns])


def spreadsheet_lines(
    columns: Sequence[str], records: Iterable[Mapping[str, Any]], zone: tzinfo | None
) -> Iterator[str]:
    """For a person: local times that a spreadsheet takes for dates, and ``taken_at`` in every row.

    ``date`` is its date alone, which LibreOffice knows for one without being told to look.
    """

    def with_local_times(record: Mapping[str, Any]) -> dict[str, Any]:
        times = {key: _local(record[key], zone) for key in _TIMES if record.get(key)}
        shown = shown_time(record, zone)
        return {**record, **times, "taken_at": shown, "date": shown.partition(" ")[0]}

    yield "\N{BYTE ORDER MARK}"  # without which Excel does not read it as UTF-8
    later = (*FINDING_COLUMNS, *_VISIT_TIMES)
    first = [each for each in columns if each not in later]  # as it was released
    yield from csv_lines((*first, "date", *columns[len(first) :]), map(with_local_times, records))


def shown_time(record: Mapping[str, Any], zone: tzinfo | None = None) -> str:
    """When a stored result's or event's picture was taken, as people are shown it."""
    if "taken_at" not in record:
        return _local(record["time"], zone)
    taken, (earliest, latest) = record.get("taken") or "", BELIEVED_YEARS
    is_clock = earliest <= taken < latest and not datetime.fromisoformat(taken).tzinfo
    return _local(taken if is_clock else record["taken_at"], zone)


def _local(iso: str, zone: tzinfo | None) -> str:
    """A time without an offset is a camera's, and stays as its clock had it."""
    moment = datetime.fromisoformat(iso)
    with contextlib.suppress(OverflowError, ValueError):  # an EXIF time may be in the year 1
        moment = moment.astimezone(zone) if moment.tzinfo else moment
    return moment.replace(tzinfo=None).isoformat(" ", "seconds")


def _line(cells: Sequence[object]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(cells)
    return text.getvalue()


def _cell(column: str, value: object) -> object:
    if column in FINDING_COLUMNS and isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " ".join(value)
    return spreadsheet_cell(value) if isinstance(value, str) else value
