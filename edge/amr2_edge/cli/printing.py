"""Tables, JSON lines and CSV. File names and labels are always text, never markup or formulas."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from amr2_edge.records.table import VISIT_COLUMNS, csv_lines
from amr2_shared.errors import UsageError
from amr2_shared.text import printable

if TYPE_CHECKING:  # the daemon prints no table, and is smaller without rich
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text


def console() -> "Console":
    """Piped output is not wrapped, so that each row stays one line."""
    from rich.console import Console

    width = None if sys.stdout.isatty() else 10_000
    return Console(markup=False, emoji=False, highlight=False, width=width)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    """A heading that ends in ``>`` is aligned to the right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        title = Text(printable(heading.rstrip(">")))
        grid.add_column(
            title, justify="right" if heading.endswith(">") else "left", overflow="fold"
        )
    for row in rows:
        grid.add_row(*(cell if isinstance(cell, Text) else styled(cell) for cell in row))
    return grid


def styled(cell: object, style: str = "") -> "Text":
    from rich.text import Text

    return Text("" if cell is None else printable(str(cell)), style)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    console().print(table(headings, rows))


def print_parts(parts: Iterable[tuple[Sequence[str], Iterable[Sequence[object]]] | str]) -> None:
    """Lines of text, and tables with an empty line after each."""
    for part in parts:
        if isinstance(part, str):
            print(printable(part))
        else:
            print_table(*part)
            print()


def print_long_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Plain columns, for thousands of rows, which :func:`print_table` takes many seconds over."""
    lines = [[each.rstrip(">") for each in headings], *(list(map(printable, row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    cells = (
        f"{{:{'>' if h.endswith('>') else '<'}{w}}}" for h, w in zip(headings, widths, strict=True)
    )
    form = "   ".join(cells)
    sys.stdout.writelines(form.format(*line).rstrip() + "\n" for line in lines)


def duration(seconds: float) -> str:
    """In its two largest units."""
    minutes, second = divmod(max(0, round(seconds)), 60)
    hours, minute = divmod(minutes, 60)
    days, hour = divmod(hours, 24)
    if hours:
        return f"{days} d {hour:02} h" if days else f"{hour} h {minute:02} min"
    return f"{minute} min {second:02} s" if minute else f"{second} s"


def print_json(records: Iterable[Mapping[str, Any]]) -> None:
    for record in records:
        print(json.dumps(record))


def print_csv(columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> None:
    sys.stdout.writelines(csv_lines(columns, records))


@contextlib.contextmanager
def progress(unit: str, total: int) -> Iterator[Callable[[], None]]:
    """A bar on standard error. It draws only between steps, so it disturbs no timing."""
    from tqdm import tqdm

    with tqdm(total=total, unit=f" {unit}", leave=False, disable=None) as bar:
        yield bar.update


def one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise UsageError("--json and --csv exclude each other; give one")


RESULT_HEADINGS = ("image", "label", "confidence>", "model", "device", "")


def result_row(result: Mapping[str, Any]) -> tuple[object, ...]:
    """For a result in its JSON form."""
    late = styled(
        ", ".join(mark for mark in ("late", "unfamiliar", "reused") if result.get(mark)), "yellow"
    )
    image = result["source"] + (f" [{result['region']}]" if "region" in result else "")
    image += f" at {result['offset']:g} s" if "offset" in result else ""
    if error := result.get("error"):
        return image, styled(f"error: {error}", "red"), None, None, None, late
    confidence = f"{result['confidence']:.0%}"
    label = as_corrected(result["label"], result.get("corrected")) + after_label(result)
    return image, label, confidence, result["model"], result["device"], late


def result_table(
    results: Sequence[Mapping[str, Any]],
) -> tuple[tuple[str, ...], list[tuple[object, ...]]]:
    """Headings and rows. There are columns for the visit if any of the results has one."""
    more = VISIT_COLUMNS if any("visit" in result for result in results) else ()
    *headings, marks = RESULT_HEADINGS
    rows = [(result_row(result), map(result.get, more)) for result in results]
    return (
        (*headings, *(column.replace("_", " ") for column in more), marks),
        [(*row[:-1], *visit, row[-1]) for row, visit in rows],
    )


def counts_in(record: Mapping[str, Any]) -> str:
    """Such as ``0 bus; 5 car``, of a result, an event or a state."""
    return "; ".join(f"{count} {kind}" for kind, count in record.get("counts", {}).items())


def after_label(record: Mapping[str, Any]) -> str:
    """What follows its label in a table: a reading's unit, a score, or what was counted."""
    if record.get("value") is not None:
        return f" {record['unit']}" if record.get("unit") else ""
    if record.get("score") is not None:
        return f" (score {record['score']:.2f})"
    return f" ({counts_in(record)})" if any(record.get("counts", {}).values()) else ""


def as_corrected(label: str, corrected: str | None) -> str:
    return label if corrected in (None, label) else f"{label} (corrected: {corrected})"


def local_time(iso: str | None) -> str:
    return datetime.fromisoformat(iso).astimezone().strftime("%Y-%m-%d %H:%M:%S") if iso else ""
