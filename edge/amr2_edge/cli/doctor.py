"""``amr2 doctor``"""

import logging

import typer

from amr2_edge.cli import options, printing
from amr2_shared.text import printable

_MARKS = {"ok": ("✓", "green"), "note": ("!", "yellow"), "failed": ("✗", "red")}


def doctor(config: options.Config = options.DEFAULT_CONFIG, as_json: options.Json = False) -> None:
    """Check every part of the set-up, and say how many images a period it can take."""
    from rich.text import Text

    from amr2_edge.config import load_config
    from amr2_edge.health.doctor import Doctor

    logging.getLogger("amr2_edge").setLevel(logging.ERROR)  # the findings say it all
    examination, findings = Doctor(load_config(config)), []
    for finding in examination.findings():
        findings.append(finding)
        if not as_json:
            line = printable(f" {finding.subject}: {finding.detail}")
            printing.console().print(Text.assemble(_MARKS[finding.verdict], line))
    failed = any(finding.verdict == "failed" for finding in findings)
    if as_json:
        steps = [{"images": count, "expected_accuracy": a} for count, a in examination.capacity]
        checks = [finding._asdict() for finding in findings]
        printing.print_json([{"ok": not failed, "checks": checks, "capacity": steps}])
    if failed:
        raise typer.Exit(1)
