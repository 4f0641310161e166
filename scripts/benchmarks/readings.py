"""Reading a dial and a level, on ``readings/``: readings

Each task is taught by default settings from rows of ``examples.csv``, and tried on ``test.csv``.
The head that answers is the one that the task rates highest. A picture that gets no value counts
with the error of always saying the same, so that saying ``unknown`` cannot improve a figure.
"""

import csv
import functools
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import amr2
from amr2_edge.records.heads import ModelOutputs, TaskGuess
from amr2_edge.records.sureness import sure_from
from amr2_edge.scheduling import EDGE
from amr2_edge.sources.labels.reading_tables import Reading, ReadingTable
from amr2_edge.tasks.backbones import Backbone
from amr2_shared.cores import one_blas_thread
from harness.processes import Server
from scripts.benchmarks.cells import EDGE_ALONE, backbones, best_of
from scripts.benchmarks.common import Targets, reference, scratch


def rows_of(name: str, part: str) -> list[Reading]:
    table = ReadingTable(reference() / "readings" / name / f"{part}.csv")
    return sorted(table.readings(None), key=lambda each: each.value)


def taught(folder: Path, rows: Sequence[Reading], **options: object) -> amr2.Task:
    with (table := folder / "readings.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("path", "value"), *(row[:2] for row in rows)])
    return amr2.teach(readings=table, **options)


def guesses(task: amr2.Task, at_hand: list[Backbone], rows: Sequence[Reading]) -> list[TaskGuess]:
    heads, model, backbone = best_of(task, at_hand)
    print(f"  {model.name}, left out: {heads.any_head_for(model).mean_error:.3f}", end="; ")
    cells = functools.partial(backbone.cells, side=model.input_size)
    looks = (functools.partial(cells, row.picture.read_bytes()) for row in rows)
    return [heads.answer(model, ModelOutputs(lambda: None, look)) for look in looks]


def error_of(task: amr2.Task, at_hand: list[Backbone], rows: Sequence[Reading]) -> float:
    found, report = guesses(task, at_hand, rows), task.report
    error = fmean(
        abs(report.scale.apart(own.findings.value, row.value))
        if own.findings
        else report.error_of_a_guess
        for own, row in zip(found, rows, strict=True)
    )
    sure, unknown = sum(map(is_sure, found)), sum(not own.findings for own in found)
    print(f"test: {error:.3f}; of {len(rows)}, {sure} sure and {unknown} unknown", flush=True)
    return error


def is_sure(guess: TaskGuess) -> bool:
    return guess.confidence >= sure_from(0)


def errors(folder: Path, url: str, everywhere: list[Backbone], targets: Targets) -> None:
    dial, coffee = rows_of("dial", "examples"), rows_of("coffee", "examples")
    devices = {
        EDGE_ALONE: [each for each in everywhere if each.device == EDGE],
        "ResNet50 alone": [each for each in everywhere if each.device != EDGE],
    }
    for name, draws, wraps_at, most in (
        ("dial", [dial], 10, 0.12),
        ("dial", [dial[::2], dial[1::2]], 10, 0.2),
        ("coffee", [coffee], None, 1.3),
    ):
        tasks = [taught(folder, rows, wraps_at=wraps_at, servers=[url]) for rows in draws]
        for where, at_hand in devices.items():
            error = fmean(error_of(task, at_hand, rows_of(name, "test")) for task in tasks)
            targets.at_most(f"{name} from {len(draws[0])}, {where}: out by", error, most)


def beyond_the_examples(folder: Path, edge: list[Backbone]) -> None:
    """Each is taught a part of its scale, and shown pictures from well outside that."""
    for name, least, most, margin in (("dial", 1.4, 6.4, 0.6), ("coffee", 0, 6.5, 2)):
        part = [row for row in rows_of(name, "examples") if least <= row.value <= most]
        rows = [e for e in rows_of(name, "test") if not least - margin <= e.value <= most + margin]
        sure = sum(map(is_sure, guesses(taught(folder, part), edge, rows)))
        print(f"{name} taught from {least} to {most}: sure of {sure} of {len(rows)} outside that")


def main() -> None:
    targets = Targets()
    reference()
    with (
        scratch() as folder,
        one_blas_thread(),
        Server(folder) as server,
        backbones(server.url) as everywhere,
    ):
        errors(folder, server.url, everywhere, targets)
        beyond_the_examples(folder, [each for each in everywhere if each.device == EDGE])
    targets.exit()


if __name__ == "__main__":
    main()
