"""``amr2 status``"""

from pathlib import Path
from typing import Any

from amr2_edge.cli import options, printing
from amr2_edge.records.table import shown_time

_ROWS = 5


def status(config: options.Config = options.DEFAULT_CONFIG, as_json: options.Json = False) -> None:
    """Show whether the daemon is healthy, and its latest periods and labels."""
    from amr2_edge.health.polling import ask_if_checked

    report = ask_if_checked(config, "report") or _made_here(config)
    if as_json:
        printing.print_json([report["status"]])
    else:
        _show(report)


def _made_here(config: Path) -> dict[str, Any]:
    from amr2_edge.config import load_config
    from amr2_edge.health.report import StatusReport, status_of

    return StatusReport.of(status_of(load_config(config))).model_dump()


def _show(report: dict[str, Any]) -> None:
    console, known = printing.console(), report["status"]
    for line, colour in report["lines"]:
        console.print(printing.styled(line, colour))
    if known["on_time_rate"] is not None:
        printing.print_table(
            ("time", *printing.RESULT_HEADINGS),
            ((shown_time(r), *printing.result_row(r)) for r in known["recent"][:_ROWS]),
        )
