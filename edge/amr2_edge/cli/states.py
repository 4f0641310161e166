"""``amr2 states``"""

import logging
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from amr2_edge.cli import options, printing
from amr2_edge.cli.views import Sources, chosen, stored_views
from amr2_edge.records.table import STATE_COLUMNS
from amr2_shared.text import printable

log = logging.getLogger(__name__)


def states(
    config: options.Config = options.DEFAULT_CONFIG,
    source: Sources = None,
    region: options.Regions = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """Show each source's or region's state now, since when, and the alerts that are on."""
    from amr2_edge.health.polling import ask_if_checked

    printing.one_format(as_json, as_csv)
    answer = ask_if_checked(config, "status")
    records = answer["states"] if answer and answer["states"] is not None else _current(config)
    records = chosen(records, lambda each: (each["source_name"], each["region"]), source, region)
    flat = [each | {"alerts": "; ".join(each.get("alerts", ()))} for each in records]
    if as_json:
        printing.print_json(records)
    elif as_csv:
        more = ["counts"] * any("counts" in each for each in flat)
        rows = (each | {"counts": printing.counts_in(each)} for each in flat)
        printing.print_csv((*STATE_COLUMNS, *more), rows)
    elif records:
        _show(flat)
    else:
        log.info("no states, because there is no source; add a [[sources]] table, or use the page")


def _current(config: Path) -> list[dict[str, Any]]:
    from amr2_edge.config import load_config
    from amr2_edge.health.status_socket import ask
    from amr2_edge.sensors import current_states
    from amr2_edge.setup.read_only import with_page
    from amr2_edge.store.lock import is_in_use

    settings, cause = load_config(config), current_states.STOPPED
    if is_in_use(settings.state_dir):
        answer = ask(settings.state_dir)
        if answer and answer.states is not None:
            return answer.states
        cause = current_states.STARTING if answer and answer.is_starting else current_states.SILENT
    views = stored_views(with_page(settings).config)
    return current_states.from_store(settings.state_dir, views, cause)


def _show(records: list[dict[str, Any]]) -> None:
    now = datetime.now(UTC)

    def lasted(since: str | None) -> str | None:
        return since and printing.duration((now - datetime.fromisoformat(since)).total_seconds())

    printing.print_table(
        ("source", "region", "state", "since", "for>", "cause", "alerts"),
        (
            (
                *(each["source_name"], each["region"]),
                each["state"] + printing.after_label(each),
                *(printing.local_time(each["since"]), lasted(each["since"])),
                *(printing.styled(each["cause"], "yellow"), printing.styled(each["alerts"], "red")),
            )
            for each in records
        ),
    )
    counts: dict[str, Counter[str]] = {}
    for each in records:
        counts.setdefault(each["source_name"], Counter())[each["state"]] += 1
    for name, own in counts.items():
        if own.total() > 1:
            listed = ", ".join(f"{count} {state}" for state, count in sorted(own.items()))
            print(printable(f"{name}: {listed}"))
