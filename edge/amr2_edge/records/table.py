"""Results and events as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from amr2_shared.text import spreadsheet_cell

_FIRST = "source status class_id label confidence model device late error seen_by".split()
_LATER = "task unfamiliar taken region reused offset".split()
RESULT_COLUMNS = (*_FIRST, *_LATER)
STORED_RESULT_COLUMNS = (*_FIRST, "source_name", "time", "period", "id", *_LATER)
EVENT_COLUMNS = tuple(
    "source_name region from to time source confidence taken id result_id cause".split()
    + "alert state since".split()
)


def csv_lines(columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    yield _line(columns)
    for record in records:
        yield _line([_cell(record.get(column)) for column in columns])


def _line(cells: Sequence[object]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(cells)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " ".join(value)
    return spreadsheet_cell(value) if isinstance(value, str) else value
