"""``amr2 results``"""

import contextlib
import itertools
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from amr2_edge.cli import options, printing
from amr2_edge.cli.stored import Bound, ByTakenFlag, Listing, NamesSeen, TakenBound, stored_names
from amr2_edge.records.table import STORED_RESULT_COLUMNS, shown_time
from amr2_shared.text import suggest

if TYPE_CHECKING:
    from amr2_edge.store.reader import Reader

log = logging.getLogger(__name__)
_ROWS_IN_A_TABLE = 1000
Moment = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="2026-05-01, 2026-05-01T18:00, or 90m, 2h, 7d ago."),
]


def results(
    config: options.Config = options.DEFAULT_CONFIG,
    since: Bound = None,
    until: Bound = None,
    label: Annotated[list[str] | None, typer.Option(metavar="L", help="May be repeated.")] = None,
    source: Annotated[
        list[str] | None, typer.Option(metavar="S", help="A source's name, a folder or a file.")
    ] = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    min_confidence: Annotated[
        float, typer.Option(min=0, max=1, metavar="SHARE", help="From 0 to 1.")
    ] = 0,
    region: options.Regions = None,
    taken_since: TakenBound = None,
    taken_until: TakenBound = None,
    by_taken: ByTakenFlag = False,
) -> None:
    """Show the daemon's stored results, oldest first."""
    from amr2_edge.config import load_config
    from amr2_edge.sources.folder.settings import as_in_results
    from amr2_edge.store.reader import Reader

    printing.one_format(as_json, as_csv)
    is_table = not (as_json or as_csv)
    listing = Listing.asked_for((since, until), (taken_since, taken_until), by_taken, is_table)
    names = stored_names(state_dir := load_config(config).state_dir)
    labels = {name.casefold() for name in names.meant_by("class", label or ())}
    sources, region = names.meant_by("source", source or ()), names.meant_by("region", region or ())
    # A camera's frames lie in a folder of its name, which may be another camera's by now.
    given_up = {then for then, now in names.pairs("source") if then != now}
    paths = (name for name in source or () if name not in given_up)
    spellings = [(name, as_in_results(Path(name), config.parent)) for name in paths]
    folders = tuple(f"{name.rstrip('/')}/" for pair in spellings for name in pair)
    seen = NamesSeen()
    found = (
        record
        for record in seen.noting(listing.records("results", state_dir))
        if not labels or (record.get("corrected") or record["label"] or "").casefold() in labels
        if (record["confidence"] or 0) >= min_confidence
        if not region or record.get("region") in region
        if not source
        or record["source_name"] in sources
        or f"{record['source']}/".startswith(folders)
    )
    first = next(found, None)
    records = itertools.chain([first] if first else [], found)
    if as_json:
        printing.print_json(records)
    elif as_csv:
        printing.print_csv(STORED_RESULT_COLUMNS, records)
    else:
        _show(records)
    if first is None:
        with contextlib.closing(Reader(state_dir)) as reader:
            slip = _likely_slip(reader, label or [], source or []) or seen.slip((), region)
        log.info("no results%s", slip)


def _likely_slip(reader: "Reader", labels: list[str], sources: list[str]) -> str:
    """A remark on the first filter that names nothing in the store."""
    names = [name for name in sources if "/" not in name]
    for kind, column, asked in (("label", "label", labels), ("source", "source_name", names)):
        known = reader.distinct(column) if asked else []
        pairs = reader.stored_names().pairs("class" if kind == "label" else "source")
        known += [now for then, now in pairs if then in known]
        for word in asked if known else ():
            if word.casefold() not in map(str.casefold, known):
                return f": none has the {kind} '{word}'; {suggest(word, known)}"
    return ""


def _show(found: Iterator[dict[str, Any]]) -> None:
    while page := list(itertools.islice(found, _ROWS_IN_A_TABLE)):
        headings, rows = printing.result_table(page)
        timed = ((shown_time(record), *row) for record, row in zip(page, rows, strict=True))
        printing.print_table(("time", *headings), timed)
