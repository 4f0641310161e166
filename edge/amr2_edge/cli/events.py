"""``amr2 events``"""

import logging
from typing import Annotated, Any

import typer

from amr2_edge.cli import options, printing
from amr2_edge.cli.stored import Bound, ByTakenFlag, Listing, NamesSeen, TakenBound, stored_names
from amr2_edge.records.table import EVENT_COLUMNS, shown_time

log = logging.getLogger(__name__)


def events(
    config: options.Config = options.DEFAULT_CONFIG,
    since: Bound = None,
    until: Bound = None,
    source: Annotated[list[str] | None, typer.Option(metavar="S", help="A source's name.")] = None,
    region: options.Regions = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    taken_since: TakenBound = None,
    taken_until: TakenBound = None,
    by_taken: ByTakenFlag = False,
    alerts: Annotated[
        bool | None,
        typer.Option("--alerts/--no-alerts", help="Only the events of alerts, or none of them."),
    ] = None,
) -> None:
    """Show each change of a source's or region's state, each visit and each alert, oldest first."""
    from amr2_edge.config import load_config

    printing.one_format(as_json, as_csv)
    is_table = not (as_json or as_csv)
    listing = Listing.asked_for((since, until), (taken_since, taken_until), by_taken, is_table)
    names = stored_names(state_dir := load_config(config).state_dir)
    source, region = names.meant_by("source", source or ()), names.meant_by("region", region or ())
    seen = NamesSeen()
    found = (
        event
        for event in seen.noting(listing.records("events", state_dir))
        if not source or event["source_name"] in source
        if not region or event["region"] in region
        if alerts in (None, "alert" in event)
    )
    if as_json:
        printing.print_json(found)
    elif as_csv:
        printing.print_csv(EVENT_COLUMNS, found)
    elif rows := list(map(_row, found)):
        printing.print_table(("time", "source", "region", "from", "to", "cause", "image"), rows)
    elif slip := seen.slip(source, region):
        log.info("no events%s", slip)
    elif alerts:
        log.info("no alert has gone on or off")
    elif since or until or taken_since or taken_until:
        log.info("no events in that time")
    else:
        log.info("no events; a state needs 'confirm' results in a row that agree")


def _row(event: dict[str, Any]) -> tuple[object, ...]:
    before, after = event["from"], event["to"]
    if "alert" in event:
        before, after = None, f'alert "{event["alert"]}" {after}'
    elif "visit" in event:  # the state before it may be that of another camera's visit
        before, after = None, f"visit: {printing.as_corrected(after, event.get('corrected'))}"
    else:
        after = printing.as_corrected(after, event.get("corrected"))
    after += printing.after_label(event)
    where = event["source_name"], event["region"]
    return shown_time(event), *where, before, after, event.get("cause"), event["source"]
