"""Reading the store, whether or not the daemon is running."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from amr2_edge.execution.job import Result
from amr2_edge.store.database import Reading
from amr2_edge.store.period import Period

_PAGE = 1000
_RESULT_COLUMNS = (
    "sequence, id, time, period, seen_by, source_name, late, error, "
    "source, class_id, label, confidence, model, device"
)


def iso_time(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")


class Reader(Reading):
    def results(self) -> Iterator[Result]:
        """Oldest first. Read in pages, so that a slow consumer does not hold the log open."""
        after = 0
        while page := self.results_after(after, _PAGE):
            yield from (result for _, result in page)
            after = page[-1][0]

    def results_after(self, sequence: int, limit: int) -> list[tuple[int, Result]]:
        """Results with their sequence numbers, which only ever rise."""
        query = (
            f"SELECT {_RESULT_COLUMNS} FROM results WHERE sequence > ? ORDER BY sequence LIMIT ?"
        )
        return [(row[0], _result(row)) for row in self._rows(query, sequence, limit)]

    def periods(self, last: int = -1) -> list[Period]:
        """Oldest first. Periods without images are not stored."""
        rows = self._rows("SELECT * FROM periods ORDER BY number DESC LIMIT ?", last)
        return [Period(number=n, time=t, **json.loads(summary)) for n, t, summary in reversed(rows)]


def _result(row: Any) -> Result:
    _, identity, moment, period, seen_by, source_name, late, error, *answer = row
    source, class_id, label, confidence, model, device = answer
    return Result(
        source,
        class_id,
        label,
        confidence,
        model,
        device,
        bool(late),
        error,
        tuple(json.loads(seen_by)),
        source_name,
        id=identity,
        time=iso_time(moment),
        period=period,
    )
