"""Noticing what is unusual in ``parts/`` and ``cameras/coop``: unusual [parts] [coop] [times]

Each task is taught by default settings, and answers with the head that it rates highest, as the
scheduler chooses when there is time. The cookies have 20 good pictures, which are the one draw.
Kolektor has 40, of which there are three draws of 20.
"""

import csv
import functools
import random
import sys
from pathlib import Path
from statistics import fmean

import amr2
from amr2_edge.config import config_from_arguments
from amr2_edge.records.heads import ModelOutputs
from amr2_edge.scheduling import EDGE
from amr2_edge.tasks.unusual.report import pairs_in_order
from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_shared.cores import one_blas_thread
from harness.processes import Server
from scripts.benchmarks.cells import EDGE_ALONE, backbones, best_of, time_heads
from scripts.benchmarks.common import Targets, reference, scratch

ON_SERVER = "ResNet50 alone"
PARTS = {"cookies": (99, 90), "kolektor": (94, 70)}


def pictures(*parts: str) -> list[Path]:
    return sorted(reference().joinpath(*parts).glob("*.jpg"))


def draws(part: str) -> list[list[Path]]:
    usual = pictures("parts", part, "usual")
    seeds = range(3 if len(usual) > 20 else 1)
    return [sorted(random.Random(seed).sample(usual, 20)) for seed in seeds]


def findings_of(task: amr2.Task, at_hand: list, paths: list[Path], seen: dict) -> list:
    """``seen`` keeps the cells for the next task."""
    heads, model, backbone = best_of(task, at_hand)
    found = []
    for path in paths:
        look = functools.partial(backbone.cells, path.read_bytes(), model.input_size)
        outputs = seen.setdefault((path, model.name), ModelOutputs(lambda: None, look))
        found.append(heads.answer(model, outputs).findings)
    return found


def flaws_of(part: str) -> dict[Path, list[list[float]]]:
    folder, flaws = reference() / "parts" / part, {}
    with (folder / "flaws.csv").open() as file:
        for path, *box in list(csv.reader(file))[1:]:
            flaws.setdefault(folder / path, []).append(list(map(float, box)))
    return flaws


def touches(one, other) -> bool:
    return all(one[n] <= other[n + 2] and other[n] <= one[n + 2] for n in (0, 1))


def over(findings: list) -> float:
    return 100 * fmean(each.score > 1 for each in findings)


def parts(url: str, devices: dict, targets: Targets) -> None:
    for part, (least_in_order, least_caught) in PARTS.items():
        good, bad = (pictures("parts", part, "test", name) for name in ("good", "bad"))
        flaws, seen, rows = flaws_of(part), {}, {where: [] for where in devices}
        for usual in draws(part):
            task = amr2.teach(usual=usual, servers=[url])
            for where, at_hand in devices.items():
                passed, failed = (findings_of(task, at_hand, each, seen) for each in (good, bad))
                in_order = pairs_in_order(*([e.score for e in own] for own in (passed, failed)))
                placed = fmean(
                    any(touches(found.where, box) for box in flaws[path])
                    for path, found in zip(bad, failed, strict=True)
                    if found.where and path in flaws
                )
                rows[where].append((100 * in_order, over(failed), over(passed), 100 * placed))
                figures = ", ".join(f"{each:.1f}" for each in rows[where][-1])
                print(f"  {part}, {best_of(task, at_hand)[1].name}: {figures}", flush=True)
            print(f"  it expected {task.report.best_on_edge.false_alarms:.0%} false alarms")
        in_order, caught, false, placed = map(fmean, zip(*rows[EDGE_ALONE], strict=True))
        targets.at_least(f"{part}, pairs in the right order, %", in_order, least_in_order)
        targets.at_least(f"{part}, caught, %", caught, least_caught)
        targets.at_most(f"{part}, false alarms, %", false, 8)
        targets.at_least(f"{part}, where touches the flaw, %", placed, 90)
        means = ", ".join(f"{fmean(e):.1f}" for e in zip(*rows[ON_SERVER], strict=True))
        print(f"       {part}, {ON_SERVER}: {means}")


def coop(url: str, devices: dict, _targets: Targets) -> None:
    """Taught from the empty nest of two days, and tried on the two days after them."""
    empty = pictures("cameras", "coop", "test", "none")
    hens = [p for name in ("brown", "white") for p in pictures("cameras", "coop", "test", name)]
    task, seen = (
        amr2.teach(usual=pictures("cameras", "coop", "examples", "none"), servers=[url]),
        {},
    )
    print(f"coop: it expected {task.report.best_on_edge.false_alarms:.0%} false alarms")
    for where, at_hand in devices.items():
        passed, failed = (findings_of(task, at_hand, each, seen) for each in (empty, hens))
        in_order = pairs_in_order(*([e.score for e in own] for own in (passed, failed)))
        print(
            f"  {where}: {over(passed):.1f}% of {len(empty)} empty frames are unusual, and "
            f"{over(failed):.1f}% of {len(hens)} with a hen; {in_order:.1%} of pairs in order"
        )


def times(targets: Targets) -> None:
    settings = config_from_arguments(None, None, EDGE_DEFAULTS).model_copy(update={"workers": 1})
    for part in PARTS:
        task = amr2.teach(usual=draws(part)[0], config=settings)
        print(f"{part}: teaching took {task.report.seconds:.1f} s")
        time_heads(task, settings, pictures("parts", part, "test", "bad")[0].read_bytes(), targets)


def main() -> None:
    chosen = [name for name in ("parts", "coop", "times") if name in sys.argv or not sys.argv[1:]]
    targets = Targets()
    reference()
    with scratch() as folder, one_blas_thread():
        if accuracies := [part for part in (parts, coop) if part.__name__ in chosen]:
            with Server(folder) as server, backbones(server.url) as everywhere:
                on_edge = [each for each in everywhere if each.device == EDGE]
                on_server = [each for each in everywhere if each.device != EDGE]
                for part in accuracies:
                    part(server.url, {EDGE_ALONE: on_edge, ON_SERVER: on_server}, targets)
        if "times" in chosen:
            times(targets)
    targets.exit()


if __name__ == "__main__":
    main()
