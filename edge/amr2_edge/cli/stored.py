"""What ``amr2 results`` and ``amr2 events`` share: which rows they list, and in what order.

A person reads a table, whose times are those at which the pictures were taken. A script reads JSON
or CSV, and polls by the time at which rows were stored, so that it misses no old photo.
"""

import contextlib
import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import typer

from amr2_edge.moments import Window, is_age, read_moment, read_window
from amr2_shared.errors import StoreError
from amr2_shared.text import suggest

if TYPE_CHECKING:
    from amr2_edge.records.names import Names
    from amr2_edge.store.by_taken import Kind

log = logging.getLogger(__name__)
Bound = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="2026-05-01, 2026-05-01T18:00, or 90m, 2h, 7d ago. In a table, a date is when the "
        "picture was taken. An age, and any time with --json or --csv, is when it was stored.",
    ),
]
TakenBound = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="When the picture was taken, in any format of output."),
]
ByTakenFlag = Annotated[
    bool, typer.Option("--by-taken", help="Sort JSON or CSV as the table is, by the time taken.")
]


@dataclass(frozen=True)
class Listing:
    stored: Window
    taken: Window
    is_by_taken: bool

    @classmethod
    def asked_for(
        cls,
        bounds: tuple[str | None, str | None],
        taken_bounds: tuple[str | None, str | None],
        by_taken: bool,
        is_table: bool,
    ) -> Self:
        dates = [text if is_table and not is_age(text) else None for text in bounds]
        since, until = (None if date else text for date, text in zip(dates, bounds, strict=True))
        shown, taken = read_window(dates[0], dates[1]), read_window(*taken_bounds, "--taken-")
        return cls(
            Window(
                read_moment(since, "--since", -math.inf), read_moment(until, "--until", math.inf)
            ),
            Window(max(shown.since, taken.since), min(shown.until, taken.until)),
            is_table or by_taken or any(taken_bounds),
        )

    def records(self, kind: "Kind", state_dir: Path) -> Iterator[dict[str, Any]]:
        """In their JSON form, oldest first."""
        from amr2_edge.store.by_taken import ByTaken
        from amr2_edge.store.corrections import exported
        from amr2_edge.store.history import Filter

        corrections, is_empty = _corrections(state_dir), True
        with contextlib.closing(ByTaken(state_dir)) as history:
            for record in (
                history.in_order_taken(kind, self.stored, self.taken)
                if self.is_by_taken
                else history.in_order_stored(kind, self.stored)
            ):
                is_empty = False
                yield exported(record, corrections)
            may_be_a_slip = is_empty and not self.is_by_taken and self.stored.until < math.inf
            if may_be_a_slip and history.taken_page(kind, Filter(), 1, taken=self.stored):
                log.info("some were taken then but stored later; use --taken-since, --taken-until")


class NamesSeen:
    """The sources and regions of the records that have passed, to explain an empty list."""

    def __init__(self) -> None:
        self._sources: set[str | None] = set()
        self._regions: set[str | None] = set()

    def noting(self, records: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
        for record in records:
            self._sources.add(record["source_name"])
            self._regions.add(record.get("region"))
            yield record

    def slip(self, sources: Sequence[str], regions: Sequence[str]) -> str:
        """A remark on the first filter that names nothing among them."""
        filters = ("source", sources, self._sources), ("region", regions, self._regions)
        for kind, asked, seen in filters:
            if asked and seen and seen.isdisjoint(asked):
                known = sorted(filter(None, seen))
                remedy = suggest(asked[0], known) if known else f"leave --{kind} out"
                return f": none has the {kind} '{asked[0]}'; {remedy}"
        return ""


def stored_names(state_dir: Path) -> "Names":
    from amr2_edge.store.names import NamesReader

    with contextlib.closing(NamesReader(state_dir)) as reader:
        return reader.stored_names()


def _corrections(state_dir: Path) -> dict[str, str]:
    """Results can be read even while the examples cannot."""
    from amr2_edge.store.examples import Examples

    try:
        return Examples(state_dir).corrections()
    except StoreError as error:
        log.warning("corrections are left out: %s", error)
        return {}
