"""Finding and counting things in the street of ``cameras/``: cells [things] [things_times]

Each draw is taught by default settings, from taps on frames of the first days between 08:00 and
16:00, and is tried on the later days. The head that answers is the one that the task rates highest,
as the scheduler chooses when there is time. All the tasks share each frame's cells.
"""

import contextlib
import csv
import functools
import random
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

import amr2
from amr2_edge.config import EdgeConfig, config_from_arguments
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.records.heads import Heads, ModelOutputs
from amr2_edge.scheduling import EDGE
from amr2_edge.sources.labels.marks import load_marks
from amr2_edge.tasks.backbones import Backbone, on_edge, on_server
from amr2_edge.tasks.things.figures import figures_of
from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_shared.cell_network import LiteMaps, cut, layout_of
from amr2_shared.cores import one_blas_thread
from amr2_shared.images import decode
from amr2_shared.sizes import decode_for
from harness.processes import Server
from scripts.benchmarks.common import Targets, reference, scratch, seconds

DRAWS = range(3)
HOURS = {"day": range(8, 16), "night": (*range(18, 24), *range(6))}
KINDS = {"bus": {"bus"}, "vehicle": {"bus", "car", "truck"}}
EDGE_ALONE, WITH_SERVER = "the edge alone", "with ResNet50"


def street(part: str, light: str, kind: str) -> dict[Path, list]:
    """Each frame, with the marks of that kind."""
    frames = load_marks(reference() / "cameras" / "street" / f"{part}.csv")
    return {
        path: [mark._replace(label=kind) for mark in marks if mark.label in KINDS[kind]]
        for path, marks in sorted(frames.items())
        if int(path.name[9:11]) in HOURS[light]
    }


def drawn(folder: Path, kind: str, seed: int) -> Path:
    """A table of taps: 20 frames with a bus and 20 without, or any 10 frames for vehicles."""
    frames, chance = street("examples", "day", kind), random.Random(seed)
    chosen = chance.sample(list(frames), 10)
    if kind == "bus":
        groups = ([p for p in frames if bool(frames[p]) == has] for has in (True, False))
        chosen = [path for group in groups for path in chance.sample(group, 20)]
    with (table := folder / f"{kind}-{seed}.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["path", "label", "x", "y"])
        for path in sorted(chosen):
            writer.writerows((path, *mark[:3]) for mark in frames[path] or [()])
    return table


@contextlib.contextmanager
def backbones(url: str) -> Iterator[list[Backbone]]:
    settings = config_from_arguments(None, [url], None)
    with contextlib.closing(settings.servers[0].connect()) as client:
        local = on_edge(Interpreters(settings.model_files(), 1, False))
        yield [*local, *on_server(settings.servers[0], client)]


def best_of(task: amr2.Task, at_hand: list[Backbone]) -> tuple[Heads, object, Backbone]:
    heads = Heads(task.name, task.classes, task.heads)
    choices = ((model, each) for each in at_hand for model in heads.at_sizes([each.model]))
    return heads, *max(choices, key=lambda choice: heads.rate(choice[0]).accuracy)


def things(folder: Path, targets: Targets) -> None:
    with Server(folder) as server, backbones(server.url) as everywhere:
        devices = {EDGE_ALONE: [e for e in everywhere if e.device == EDGE], WITH_SERVER: everywhere}
        answering = {}
        for kind in KINDS:
            for seed in DRAWS:
                task = amr2.teach(marks=drawn(folder, kind, seed), servers=[server.url])
                for where, at_hand in devices.items():
                    answering[kind, where, seed] = best_of(task, at_hand)
                rated = ", ".join(f"{head.model} {head.accuracy:.0%}" for head in task.heads)
                print(f"{kind}, draw {seed}, left out: {rated}", flush=True)
        for light in HOURS:
            _try_on(light, answering, targets)


def _try_on(light: str, answering: dict, targets: Targets) -> None:
    truth = {kind: street("test", light, kind) for kind in KINDS}
    guesses = {key: [] for key in answering}
    for path in truth["bus"]:
        data, cells = path.read_bytes(), {}
        for key, (heads, model, backbone) in answering.items():
            look = functools.partial(backbone.cells, data, model.input_size)
            outputs = cells.setdefault(model.name, ModelOutputs(lambda: None, look))
            guesses[key].append(heads.answer(model, outputs))
    for where, least, most in ((EDGE_ALONE, 78, 1.2), (WITH_SERVER, 86, 1.1)):
        right, out_by = [], []
        for kind, seed in ((kind, seed) for kind in KINDS for seed in DRAWS):
            own = guesses[kind, where, seed]
            found = (guess.findings.things for guess in own)
            figures = figures_of(kind, list(zip(truth[kind].values(), found, strict=True)))
            right += [100 * figures.accuracy] * (kind == "bus")
            out_by += [figures.count_error] * (kind == "vehicle")
            print(
                f"  {light}, {kind}, draw {seed}, {answering[kind, where, seed][1].name}: "
                f"there or not {figures.accuracy:.1%}, out by {figures.count_error:.2f}; of "
                f"{len(own)} frames {figures.pictures} have it, {figures.marked} in all; "
                f"{fmean(guess.likeness.strangeness > 1 for guess in own):.0%} unfamiliar"
            )
        if light == "day":
            targets.at_least(f"is there a bus by day, {where}, %", fmean(right), least)
            targets.at_most(f"vehicles by day, {where}, out by", fmean(out_by), most)
        else:
            print(f"       by night, {where}: bus {fmean(right):.1f}%, out by {fmean(out_by):.2f}")


def time_heads(task: amr2.Task, settings: EdgeConfig, data: bytes, targets: Targets) -> float:
    """On one thread. The bare network is LiteRT's run alone, on a tensor that is ready.

    Gives the time that the bare networks take for all the task's examples.
    """
    interpreters = Interpreters(settings.model_files(), 1, False)
    heads, all_networks_s = Heads(task.name, task.classes, task.heads), 0.0
    files = {file.name: file for file in settings.model_files()}
    for model in heads.at_sizes(interpreters.models):
        file, side = files[model.base.name], model.input_size
        content = file.path.read_bytes()
        network = LiteMaps(cut(content, layout_of(content)))
        tensor = file.cell_network().prepare(decode(data), side)

        def answer(model=model, side=side):
            return heads.answer(model, interpreters.outputs(model, decode_for(data, side)))

        bare_s, whole_s = seconds(functools.partial(network, tensor), 21), seconds(answer, 21)
        all_networks_s += len(task.stored) * bare_s
        what = f"{model.name}, {1000 * whole_s:.1f} ms from the file, against the bare network"
        targets.at_most(what, whole_s / bare_s, 2)
    return all_networks_s


def things_times(folder: Path, targets: Targets) -> None:
    settings = config_from_arguments(None, None, EDGE_DEFAULTS).model_copy(update={"workers": 1})
    table = drawn(folder, "bus", 0)
    task, data = amr2.teach(marks=table, config=settings), min(load_marks(table)).read_bytes()
    all_networks_s = time_heads(task, settings, data, targets)
    teaching_s = seconds(lambda: amr2.teach(marks=table, config=settings), 3)
    what = f"teaching from 40 pictures, {teaching_s:.1f} s, against running the networks on them"
    targets.at_most(what, teaching_s / all_networks_s, 4)


def main() -> None:
    parts, targets = [things, things_times], Targets()
    reference()
    with scratch() as folder, one_blas_thread():
        for part in [part for part in parts if part.__name__ in sys.argv] or parts:
            part(folder, targets)
    targets.exit()


if __name__ == "__main__":
    main()
