"""``amr2 results``"""

import contextlib
import itertools
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from amr2_edge.cli import options, printing
from amr2_edge.moments import read_moment
from amr2_edge.records.table import STORED_RESULT_COLUMNS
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
    since: Moment = None,
    until: Moment = None,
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
) -> None:
    """Show the daemon's stored results, oldest first."""
    from amr2_edge.config import load_config
    from amr2_edge.sources.folder.settings import as_in_results
    from amr2_edge.store.reader import Reader

    printing.one_format(as_json, as_csv)
    span = read_moment(since, "--since", -math.inf), read_moment(until, "--until", math.inf)
    labels = {name.casefold() for name in label or ()}
    spellings = [(name, as_in_results(Path(name), config.parent)) for name in source or ()]
    folders = tuple(f"{name.rstrip('/')}/" for pair in spellings for name in pair)
    with contextlib.closing(Reader(load_config(config).state_dir)) as reader:
        found = (
            result.as_json()
            for result in reader.results(*span)
            if not labels or (result.label or "").casefold() in labels
            if (result.confidence or 0) >= min_confidence
            if not region or result.region in region
            if not source or result.source_name in source or f"{result.source}/".startswith(folders)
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
            log.info("no results%s", _likely_slip(reader, label or [], source or []))


def _likely_slip(reader: "Reader", labels: list[str], sources: list[str]) -> str:
    """A remark on the first filter that names nothing in the store."""
    names = [name for name in sources if "/" not in name]
    for kind, column, asked in (("label", "label", labels), ("source", "source_name", names)):
        known = reader.distinct(column) if asked else []
        for word in asked if known else ():
            if word.casefold() not in map(str.casefold, known):
                return f": none has the {kind} '{word}'; {suggest(word, known)}"
    return ""


def _show(found: Iterator[dict[str, Any]]) -> None:
    rows = ((printing.local_time(record["time"]), *printing.result_row(record)) for record in found)
    while page := list(itertools.islice(rows, _ROWS_IN_A_TABLE)):
        printing.print_table(("time", *printing.RESULT_HEADINGS), page)
