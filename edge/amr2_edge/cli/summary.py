"""``amr2 summary``"""

import logging
import time
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from amr2_edge.cli import options, printing
from amr2_edge.cli.results import Moment
from amr2_edge.cli.views import Sources, chosen, stored_views
from amr2_edge.moments import read_window
from amr2_shared.errors import UsageError
from amr2_shared.text import suggest

if TYPE_CHECKING:
    from amr2_edge.scenes.summary import By

log = logging.getLogger(__name__)
_BY: "dict[str | None, By | None]" = {None: None, "hour": "hour", "day": "day"}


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
    from amr2_edge.config import load_config
    from amr2_edge.service import summary as stored

    printing.one_format(as_json, as_csv)
    if by not in _BY:
        raise UsageError(f"--by: cannot split by '{by}'; {suggest(str(by), ('hour', 'day'))}")
    window, settings = read_window(since, until), load_config(config)
    if window.since >= window.until:
        raise UsageError("--since is not before --until; swap them")
    views = chosen(stored_views(settings), lambda view: view.key, source, region)
    records = list(stored.summary(settings, views, window, _BY[by], time.time()))
    if as_json:
        printing.print_json(records)
    elif as_csv:
        printing.print_csv(stored.COLUMNS, records)
    elif records:
        _show(records, by)
    if not records:
        log.info("nothing to sum up: the daemon has not run yet, or not by that time")


def _show(records: list[dict[str, Any]], by: str | None) -> None:
    start, end = (printing.local_time(each) for each in (records[0]["start"], records[-1]["end"]))
    print(f"from {start} to {end}")
    form = "%Y-%m-%d" if by == "day" else "%Y-%m-%d %H:%M"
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
        ),
        [
            (
                *(each["source_name"], each["region"] or ""),
                *([datetime.fromisoformat(each["start"]).strftime(form)] if by else ()),
                *(each["state"], printing.duration(each["seconds"]), f"{each['share']:.1%}"),
                *(str(each["changes"]), printing.duration(each["longest_s"])),
            )
            for each in records
            if each["seconds"] or each["changes"]
        ],
    )
