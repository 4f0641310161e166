"""``amr2 summary``"""

import contextlib
import logging
import time
from collections.abc import Collection
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from amr2_edge.cli import options, printing
from amr2_edge.cli.results import Moment
from amr2_edge.cli.views import Sources, chosen, stored_views
from amr2_edge.moments import read_window
from amr2_shared.errors import UsageError
from amr2_shared.text import suggest

if TYPE_CHECKING:
    from amr2_edge.sensors.summary import By

log = logging.getLogger(__name__)
_BY: "dict[str | None, By | None]" = {None: None, "hour": "hour", "day": "day"}
_OLD_PHOTO_S = 86_400  # a camera's clock may be set to another time zone


def summary(
    config: options.Config = options.DEFAULT_CONFIG,
    since: Moment = None,
    until: Moment = None,
    by: Annotated[
        str | None, typer.Option(metavar="hour|day", help="Split it by local hour or day.")
    ] = None,
    source: Sources = None,
    region: options.Regions = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """Show each region's time in each state, its changes and its longest spell."""
    from amr2_edge.sensors import stored_summary as stored
    from amr2_edge.setup.read_only import load_with_page

    printing.one_format(as_json, as_csv)
    if by not in _BY:
        raise UsageError(f"--by: cannot split by '{by}'; {suggest(str(by), ('hour', 'day'))}")
    window, settings = read_window(since, until), load_with_page(config)
    if window.since >= window.until:
        raise UsageError("--since is not before --until; swap them")
    views = chosen(stored_views(settings), lambda view: view.key, source, region)
    records = list(stored.summary(settings, views, window, _BY[by], time.time()))
    if as_json:
        printing.print_json(records)
    elif as_csv:
        more = stored.READING_COLUMNS if any("mean" in each for each in records) else ()
        printing.print_csv((*stored.COLUMNS, *more), [dict.fromkeys(more) | e for e in records])
    elif records:
        _show(records, by)
    if not records:
        log.info("nothing to sum up: the daemon has not run yet, or not by that time")
    if name := _importing_source(settings.state_dir, {view.key.source_name for view in views}):
        log.info(
            "this goes by when the daemon saw the photos of %s, which were taken long before; "
            "amr2 events lists what they show by when they were taken",
            name,
        )


def _importing_source(state_dir: Path, names: Collection[str]) -> str | None:
    """The one of those sources, if any, whose old photo was the last thing to be labelled."""
    from amr2_edge.store.reader import Reader

    with contextlib.closing(Reader(state_dir)) as reader:
        latest = reader.latest(1)
    for result in latest:
        if result.source_name in names and result.time and result.taken_at is not None:
            age_s = datetime.fromisoformat(result.time).timestamp() - result.taken_at
            return result.source_name if age_s > _OLD_PHOTO_S else None
    return None


def _amount(value: float | None, unit: str | None) -> str:
    if value is None:
        return ""
    return f"{value:.{4 if abs(value) < 1000 else 7}g} {unit or ''}".rstrip()


def _show(records: list[dict[str, Any]], by: str | None) -> None:
    start, end = (printing.local_time(each) for each in (records[0]["start"], records[-1]["end"]))
    print(f"from {start} to {end}")
    form = "%Y-%m-%d" if by == "day" else "%Y-%m-%d %H:%M"
    figures = ("least", "mean", "most") if any("mean" in each for each in records) else ()
    printing.print_long_table(
        (
            "source",
            "region",
            *filter(None, [by]),
            "state",
            "time>",
            "share>",
            "changes>",
            "longest>",
            *(f"{name}>" for name in figures),
        ),
        [
            (
                *(each["source_name"], each["region"] or ""),
                *([datetime.fromisoformat(each["start"]).strftime(form)] if by else ()),
                *(each["state"], printing.duration(each["seconds"]), f"{each['share']:.1%}"),
                *(str(each["changes"]), printing.duration(each["longest_s"])),
                *(_amount(each.get(name), each.get("unit")) for name in figures),
            )
            for each in records
            if each["seconds"] or each["changes"]
        ],
    )
