"""The demo's one screen."""

from collections.abc import Sequence
from pathlib import PurePath

from PIL import Image, ImageOps
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from amr2_edge.demo.finding import Search
from amr2_edge.records.job import Result
from amr2_edge.sources.labelled import class_name
from amr2_edge.store.writer import Entry
from amr2_edge.tasks.reports import TaskReport
from amr2_shared.text import counted, printable

_LOOKS = (("░", "yellow"), ("▒", "cyan"), ("█", "green"))
_BAR_WIDTH = 26
_PICTURE, _SHADES = (64, 12), "    .:=%##"


def render(
    models: Sequence[str],
    period_s: float,
    entries: Sequence[Entry],
    server_lost_after: int | None = None,
) -> Group:
    """``models``: the edge's two, weakest first, then the server's."""
    legend = Text()
    places = ("edge: ", "", " server: ")
    for model, (mark, colour), place in zip(models, _LOOKS, places, strict=True):
        legend.append(place).append(f"{mark} {model} ", colour)
    title = f"Each period's new images must be labelled within T = {period_s:g} s. The load rises."
    return Group(Text(title, "bold"), legend, _periods(models, entries, server_lost_after))


def taught(report: TaskReport, origin: str) -> Text:
    estimates = ", ".join(
        f"{each.model} " + ("not measured" if each.accuracy is None else f"{each.accuracy:.0%}")
        for each in report.models
    )
    classes = ", ".join(report.classes)
    headline = f"Taught {classes} from {report.examples} {origin} in {report.seconds:.1f} s."
    return Text.assemble((printable(headline), "bold"), f"\nIt expects to be right: {estimates}.\n")


def found(search: Search) -> Text:
    """The picture in characters, with a mark on each thing that was found."""
    width, height = _PICTURE
    small = ImageOps.autocontrast(
        search.picture.convert("L").resize(_PICTURE, Image.Resampling.BOX)
    )
    shades = [_SHADES[level * len(_SHADES) // 256] for level in small.tobytes()]
    for x, y in search.places:
        start = min(int(y * height), height - 1) * width + min(
            max(int(x * width) - 1, 0), width - 3
        )
        shades[start : start + 3] = "(+)"
    rows = (
        "".join(shades[start : start + width]).rstrip() for start in range(0, len(shades), width)
    )
    picture = Text("\n".join(rows), "dim")
    picture.highlight_words(["(+)"], "bold green not dim")
    false = len(search.places) - search.coins_found
    score = f"{search.coins_found} of {search.coins} coins, and {counted(false, 'false one')}"
    return Text.assemble(
        (f"Taught to find coins from {search.taps} taps on the upper half of a photo.\n", "bold"),
        f"In the lower half it finds {score}:\n",
        picture,
        "\n",
    )


def conclusion(server_model: str, entries: Sequence[Entry]) -> str:
    results = [result for entry in entries for result in entry.results]
    first, last = (
        sum(result.model == server_model for result in entry.results) / len(entry.results)
        for entry in (entries[0], max(entries, key=lambda entry: len(entry.results)))
    )
    right, late = sum(map(_is_right, results)), sum(result.late for result in results)
    return (
        f"\n{right} of {len(results)} labels were right ({right / len(results):.0%}), "
        f"and {late} came late.\n"
        f"{server_model} labelled {first:.0%} of the first period and {last:.0%} of the busiest.\n"
        "Next, with a folder of photos for each of your classes: amr2 teach FOLDER --out mine.task"
    )


def _is_right(result: Result) -> bool:
    """The demo names each file after its class."""
    return result.label == class_name(PurePath(result.source).stem.partition("-")[2])


def _table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def _periods(
    models: Sequence[str], entries: Sequence[Entry], server_lost_after: int | None
) -> Table:
    table = _table()
    table.add_column("period", justify="right")
    table.add_column("images", justify="right")
    table.add_column("split", width=_BAR_WIDTH, no_wrap=True)
    for mark, colour in _LOOKS:
        table.add_column(Text(mark, colour), justify="right", style=colour)
    table.add_column("right", justify="right")
    table.add_column("time of T")
    for number, (period, results, _) in enumerate(entries):
        if number == server_lost_after:
            table.add_row("", "", Text("the server is switched off", "red"))
        counts = [sum(s.images for s in period.split if s.model == model) for model in models]
        bar = Text()
        for index, (mark, colour) in enumerate(_LOOKS):
            end = round(_BAR_WIDTH * sum(counts[: index + 1]) / max(1, sum(counts)))
            bar.append(mark * (end - len(bar)), colour)
        verdict = ("on time", "green") if period.on_time else ("some late", "red")
        used = Text.assemble(f"{period.makespan_s:.2f} s ", verdict)
        right = f"{sum(map(_is_right, results)) / len(results):.0%}"
        table.add_row(str(period.number), str(period.images), bar, *map(str, counts), right, used)
    return table
