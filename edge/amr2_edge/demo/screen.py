"""The demo's one screen."""

from collections.abc import Sequence
from pathlib import PurePath

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from amr2_edge.store.writer import Entry
from amr2_shared.text import printable

_LOOKS = (("░", "yellow"), ("▒", "cyan"), ("█", "green"))
_BAR_WIDTH = 30


def render(models: Sequence[str], period_s: float, entries: Sequence[Entry]) -> Group:
    """``models``: the edge's two, weakest first, then the server's."""
    legend = Text()
    places = ("edge: ", "", " server: ")
    for model, (mark, colour), place in zip(models, _LOOKS, places, strict=True):
        legend.append(place).append(f"{mark} {model} ", colour)
    title = f"Each period's images must be labelled within T = {period_s:g} s. The load rises."
    return Group(
        Text(title, "bold"), legend, _periods(models, entries), Text(), _labels(models, entries)
    )


def conclusion(server_model: str, entries: Sequence[Entry]) -> str:
    first, last = (
        sum(result.model == server_model for result in entry.results) / len(entry.results)
        for entry in (entries[0], max(entries, key=lambda entry: len(entry.results)))
    )
    return (
        f"\n{server_model} labelled {first:.0%} of the first period and {last:.0%} of the busiest."
    )


def _table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def _periods(models: Sequence[str], entries: Sequence[Entry]) -> Table:
    table = _table()
    table.add_column("period", justify="right")
    table.add_column("images", justify="right")
    table.add_column("split", width=_BAR_WIDTH, no_wrap=True)
    for mark, colour in _LOOKS:
        table.add_column(Text(mark, colour), justify="right", style=colour)
    table.add_column("time of T")
    for period, _, _ in entries:
        counts = [sum(s.images for s in period.split if s.model == model) for model in models]
        bar = Text()
        for index, (mark, colour) in enumerate(_LOOKS):
            end = round(_BAR_WIDTH * sum(counts[: index + 1]) / max(1, sum(counts)))
            bar.append(mark * (end - len(bar)), colour)
        verdict = ("on time", "green") if period.on_time else ("some late", "red")
        used = Text.assemble(f"{period.makespan_s:.2f} s ", verdict)
        table.add_row(str(period.number), str(period.images), bar, *map(str, counts), used)
    return table


def _labels(models: Sequence[str], entries: Sequence[Entry]) -> Table:
    said: dict[str, dict[str | None, str]] = {}
    for result in (result for entry in entries for result in entry.results if result.label):
        photo = PurePath(result.source).stem.partition("-")[2]
        said.setdefault(photo, {})[result.model] = f"{result.confidence:4.0%} {result.label}"
    table = _table()
    table.add_column("photo", no_wrap=True, max_width=11)
    for model, (_, colour) in zip(models, _LOOKS, strict=True):
        table.add_column(model, style=colour, no_wrap=True, max_width=21)
    for photo, labels in sorted(said.items()):
        cells = (photo, *(labels.get(model, "") for model in models))
        table.add_row(*(Text(printable(cell)) for cell in cells))
    return table
