"""Classes that look inside pictures: inside [coop] [carpark] [crossing] [tasks] [deadlines] [times]

Each draw is taught by default settings with a real ResNet50 server, and the scheduler then labels
the later pictures, with that server and without it. "Without cells" is the same task with only its
heads for whole pictures. An accuracy is a mean over the classes and the draws.
"""

import copy
import functools
import random
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean

import amr2
from amr2_edge.config import config_from_arguments
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.records.heads import Head, Heads
from amr2_edge.sensors.nothing import means_nothing
from amr2_edge.tasks.classes.inside_head import InsideHead
from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_shared.cell_network import LiteMaps, cut, layout_of
from amr2_shared.cores import one_blas_thread
from amr2_shared.images import decode
from amr2_shared.sizes import decode_for
from harness import scenes
from harness.processes import Server
from scripts.benchmarks.common import Targets, reference, scratch, seconds

DRAWS, FOR_EACH_CLASS = range(3), 20
EDGE_ALONE, WITH_SERVER = "the edge alone", "with ResNet50"
MS_FOR_A_PICTURE = (4, 12, 60)
CARPARK_DAYS = ("2013-02-22", "2013-02-24", "2013-03-09", "2013-04-12")
LEAST_TO_TEACH = 5


def folders(name: str, part: str) -> dict[str, list[Path]]:
    found = sorted((reference() / name / part).iterdir())
    return {folder.name: sorted(folder.iterdir()) for folder in found}


def drawn(name: str, seed: int) -> dict[str, list[Path]]:
    return {
        label: sorted(random.Random(seed).sample(paths, min(FOR_EACH_CLASS, len(paths))))
        for label, paths in folders(name, "examples").items()
    }


@functools.cache
def taught(name: str, seed: int, url: str) -> amr2.Task:
    return amr2.teach(drawn(name, seed), servers=[url])


def without_cells(task: amr2.Task) -> amr2.Task:
    plain = copy.copy(task)
    plain.heads = [head for head in task.heads if isinstance(head, Head)]
    return plain


def ways(url: str) -> Iterable[tuple[str, list[str]]]:
    return (EDGE_ALONE, []), (WITH_SERVER, [url])


def recalls(labeller: amr2.Labeller, truth: dict, deadline_s: float | None = None) -> tuple:
    """Each class's share of right labels in %, and which models gave them. A late one is wrong."""
    pairs = [(picture, label) for label, own in truth.items() for picture in own]
    random.Random(0).shuffle(pairs)
    results, right = labeller.classify([each for each, _ in pairs], deadline_s), defaultdict(list)
    for result, (_, label) in zip(results, pairs, strict=True):
        right[label].append(100 * (result.label == label and not result.late))
    return {label: fmean(own) for label, own in right.items()}, Counter(e.model for e in results)


def mean_accuracy(what: str, tasks: list, servers: list, truth: dict, deadline_s=None) -> float:
    figures, models = [], Counter()
    for task in tasks:
        with amr2.Labeller(task=task, servers=servers) as labeller:
            by_class, used = recalls(labeller, truth, deadline_s)
        figures.append(fmean(by_class.values()))
        models += used
    shown = ", ".join(f"{each:.1f}" for each in figures)
    print(f"       {what}: {fmean(figures):.1f} ({shown}) by {dict(models)}", flush=True)
    return fmean(figures)


def with_and_without(name: str, url: str) -> Iterable[tuple[str, float, float]]:
    tasks, truth = [taught(name, seed, url) for seed in DRAWS], folders(name, "test")
    for task in tasks:
        print("       rated:", ", ".join(f"{e.model} {e.accuracy:.1%}" for e in task.heads))
    looks_inside = any(isinstance(head, InsideHead) for task in tasks for head in task.heads)
    for where, servers in ways(url):
        plain = list(map(without_cells, tasks))
        before = mean_accuracy(f"{name}, {where}, without cells", plain, servers, truth)
        now = mean_accuracy(f"{name}, {where}", tasks, servers, truth) if looks_inside else None
        yield where, before, now


def coop(url: str, targets: Targets) -> None:
    for where, _, now in with_and_without("cameras/coop", url):
        targets.at_least(f"coop, {where}, %", now or 0, 80 if where == EDGE_ALONE else 85)


def no_worse(name: str, url: str, targets: Targets) -> None:
    for where, before, now in with_and_without(name, url):
        if now is None:
            print(f"       {name} keeps no head on cells, so its answers are as they were")
        else:
            targets.at_least(f"{name}, {where}, %", now, round(before, 6))


def crossing(url: str, targets: Targets) -> None:
    no_worse("cameras/crossing", url, targets)


def tasks(url: str, targets: Targets) -> None:
    """One with no class for "nothing there" is taught no cells, so it is not run."""
    for folder in sorted((reference() / "tasks").iterdir()):
        if any(map(means_nothing, folders(name := f"tasks/{folder.name}", "examples"))):
            no_worse(name, url, targets)


def carpark(url: str, targets: Targets) -> None:
    """One day has only 4 empty bays, so the share of bays that are right is given too."""
    days = {day: scenes.bay_examples(day, 10_000) for day in CARPARK_DAYS}
    found = defaultdict(list)
    for first, bays in days.items():
        for seed in (
            DRAWS if min(map(len, bays.values())) >= LEAST_TO_TEACH and len(bays) > 1 else ()
        ):
            task = amr2.teach(scenes.bay_examples(first, FOR_EACH_CLASS, seed), servers=[url])
            for where, servers in ways(url):
                with amr2.Labeller(task=task, servers=servers) as labeller:
                    for day, truth in ((d, own) for d, own in days.items() if d != first):
                        by_class, _ = recalls(labeller, truth)
                        share = fmean(by_class.values(), [len(truth[each]) for each in by_class])
                        found[where, first, day].append((fmean(by_class.values()), share))
    for (where, first, day), own in sorted(found.items()):
        by_class, share = map(fmean, zip(*own, strict=True))
        what = f"carpark, {where}, from {first} on {day} ({share:.1f}% of bays), %"
        targets.at_least(what, by_class, 97)


def deadlines(url: str, _targets: Targets) -> None:
    """The coop's later pictures as one batch. The server shares the edge's cores."""
    own, truth = [taught("cameras/coop", n, url) for n in DRAWS], folders("cameras/coop", "test")
    for ms in MS_FOR_A_PICTURE:
        deadline_s = ms / 1000 * sum(map(len, truth.values()))
        for where, servers in ways(url):
            mean_accuracy(f"coop in {ms} ms a picture, {where}", own, servers, truth, deadline_s)


def times(_url: str, targets: Targets) -> None:
    """On one thread. The bare network is LiteRT's run alone, on a tensor that is ready."""
    settings = config_from_arguments(None, None, EDGE_DEFAULTS).model_copy(update={"workers": 1})
    examples = {k: v[: 13 + (k == "none")] for k, v in drawn("cameras/coop", 0).items()}
    task, data = amr2.teach(examples, config=settings), examples["none"][0].read_bytes()
    interpreters, files = Interpreters(settings.model_files(), 1, False), settings.model_files()
    heads, all_networks_s = Heads(task.name, task.classes, task.heads), 0.0
    for model in [*interpreters.models, *heads.at_sizes(interpreters.models)]:
        file, side = (
            next(f for f in files if f.name == (model.base or model).name),
            model.input_size,
        )
        content = file.path.read_bytes()
        network = LiteMaps(cut(content, layout_of(content)))
        tensor, picture = file.cell_network().prepare(decode(data), side), decode_for(data, side)
        bare_s = seconds(functools.partial(network, tensor), 21)
        all_networks_s += len(task.stored) * bare_s

        def answer(model=model, picture=picture):
            return heads.answer(model, interpreters.outputs(model, picture))

        if model.base:
            own_s, decoding_s = (
                seconds(answer, 21),
                seconds(functools.partial(decode_for, data, side), 21),
            )
            what = f"{model.name}, {1000 * decoding_s:.1f} ms to decode and {1000 * own_s:.1f} more"
            targets.at_most(f"{what}, against the bare network", (decoding_s + own_s) / bare_s, 2)
    teaching_s = seconds(lambda: amr2.teach(examples, config=settings), 3)
    what = f"teaching from {len(task.stored)} pictures, {teaching_s:.1f} s, against the networks"
    targets.at_most(what, teaching_s / all_networks_s, 4)


def main() -> None:
    parts, targets = [coop, carpark, crossing, tasks, deadlines, times], Targets()
    reference()
    with scratch() as folder, Server(folder, shares_cores=True) as server, one_blas_thread():
        for part in [part for part in parts if part.__name__ in sys.argv] or parts:
            part(server.url, targets)
    targets.exit()


if __name__ == "__main__":
    main()
