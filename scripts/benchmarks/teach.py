"""Teaching, on the reference tasks: scripts/benchmark teach [PART]... [--tuning]

Examples are drawn from ``examples/`` and scored on ``test/``. With ``--tuning`` they are scored on
the rest of ``examples/`` instead; choose settings only by that.
"""

import contextlib
import functools
import itertools
import random
import sys
from pathlib import Path
from statistics import fmean, stdev

from PIL import ImageEnhance

import amr2
from amr2_edge.cli.printing import print_table
from amr2_edge.config import load_config
from amr2_edge.evaluation.experiment import evaluate, open_bench
from amr2_edge.execution.planner import Strategy
from amr2_edge.lanes.client import Client
from amr2_edge.records.heads import UnfamiliarGuess
from amr2_edge.sources.labelled import Example
from amr2_models.catalogue import EDGE_DEFAULTS, SERVER_DEFAULT
from amr2_models.loading import resolve
from amr2_shared.images import as_jpeg, decode
from harness.processes import Server
from harness.tasks import TASKS, by_class, draw, lay_out, with_shifted_copies
from scripts.benchmarks.common import (
    FULL_HD,
    Targets,
    camera_photos,
    peak_mib_at_exit,
    reference,
    scratch,
    seconds,
)
from scripts.benchmarks.later_days import later_days
from scripts.benchmarks.words import words

MODELS = (*EDGE_DEFAULTS, SERVER_DEFAULT)
FLOORS = {5: (80, 84, 85), 20: (87, 91, 92.5)}
DRAWS = range(6)


class Bench:
    def __init__(self, url: str, folder: Path, tuning: bool) -> None:
        self.url, self.folder, self.tuning = url, folder, tuning
        self.client = Client(url)
        (self._remote,) = self.client.models(10)
        self._local = {name: resolve(name).load() for name in EDGE_DEFAULTS}
        self.features = functools.cache(self._features)
        self.taught = functools.cache(self._taught)

    def _features(self, model: str, path: Path):
        if local := self._local.get(model):
            return local.features(local.prepare_whole.from_file(path.read_bytes())).values
        return self.client.features(path.read_bytes(), self._remote, 60).values

    def _taught(self, name: str, count: int, seed: int) -> amr2.Task:
        return amr2.teach(draw(name, count, seed)[0], servers=[self.url])

    def unseen(self, name: str, count: int = 0, seed: int = 0) -> dict[str, list[Path]]:
        return draw(name, count, seed)[1] if self.tuning else by_class(name, "test")

    def score(self, task: amr2.Task, model: int, images: dict[str, list[Path]]) -> float:
        head = task.heads[model]
        return 100 * fmean(
            fmean(
                task.classes[head.guess(self.features(head.model, p)).class_id] == label
                for p in own
            )
            for label, own in images.items()
        )

    def flagged(self, task: amr2.Task, model: int, images: dict[str, list[Path]]) -> float:
        head, paths = task.heads[model], itertools.chain(*images.values())
        guesses = (head.guess(self.features(head.model, path)) for path in paths)
        return 100 * fmean(isinstance(guess, UnfamiliarGuess) for guess in guesses)


def accuracy(bench: Bench, targets: Targets) -> None:
    for (count, floors), (n, model) in itertools.product(FLOORS.items(), enumerate(MODELS)):
        runs = [
            [(bench.taught(t, count, s), bench.unseen(t, count, s)) for t in TASKS] for s in DRAWS
        ]
        scores = [[bench.score(task, n, images) for task, images in row] for row in runs]
        targets.at_least(f"{model}, {count} a class", fmean(map(fmean, scores)), floors[n])
        estimates = [task.report.models[n] for row in runs for task, _ in row]
        pairs = list(zip(estimates, itertools.chain(*scores), strict=True))
        print(
            f"       ±{stdev(map(fmean, scores)):.1f} between draws;",
            *(f"{t} {fmean(row[i] for row in scores):.1f}" for i, t in enumerate(TASKS)),
            f"; estimated {100 * fmean(e.accuracy for e in estimates):.1f}, in range",
            f"{fmean(100 * e.low <= score <= 100 * e.high for e, score in pairs):.0%}",
        )


def unfamiliar(bench: Bench, targets: Targets) -> None:
    for n, model in enumerate(MODELS):
        own, foreign = [], []
        for name, seed in itertools.product(TASKS, DRAWS):
            task = bench.taught(name, 20, seed)
            own.append(bench.flagged(task, n, bench.unseen(name, 20, seed)))
            foreign += [bench.flagged(task, n, bench.unseen(t)) for t in TASKS if t != name]
        targets.at_least(f"{model}: other tasks' images unfamiliar, %", fmean(foreign), 90)
        targets.at_most(f"{model}: its own unfamiliar, %", fmean(own), 7)


def twins(bench: Bench, targets: Targets) -> None:
    for count in FLOORS:
        rises = []
        for name, seed in itertools.product(TASKS, DRAWS[:2]):
            chosen = draw(name, count, seed)[0]
            copied = amr2.teach({label: with_shifted_copies(own) for label, own in chosen.items()})
            pairs = zip(copied.report.models, amr2.teach(chosen).report.models, strict=True)
            rises += [100 * (after.accuracy - before.accuracy) for after, before in pairs]
        targets.at_most(f"estimate's rise with shifted copies, {count} a class", fmean(rises), 3)
        print(f"       from {min(rises):.1f} to {max(rises):.1f}")


def unlabelled(bench: Bench, targets: Targets) -> None:
    gains = []
    for name, seed in itertools.product(TASKS, DRAWS[:4]):
        chosen, rest = draw(name, 5, seed)
        unseen = bench.unseen(name, 30, seed)
        pool = [path for label, own in rest.items() for path in own if path not in unseen[label]]
        folder = lay_out(bench.folder / f"{name}-{seed}", {"any": pool})
        richer = amr2.teach(chosen, servers=[bench.url], unlabelled=folder)
        gains.append(
            bench.score(richer, 0, unseen) - bench.score(bench.taught(name, 5, seed), 0, unseen)
        )
    targets.at_least("MobileNet 0.25's gain from unlabelled images", fmean(gains), 3)
    print(f"       from {min(gains):.1f} to {max(gains):.1f}")


def cascade(bench: Bench, targets: Targets) -> None:
    rows = []
    for seed in DRAWS[:4]:
        bench.taught("trash", 20, seed).save(file := bench.folder / "trash.task")
        config = load_config(None, period=1, task=file, servers=[{"url": bench.url}])
        with open_bench(config, paper_times=True) as lanes:
            unseen = bench.unseen("trash", 20, seed).items()
            examples = [Example(p, lanes.labels.index(label)) for label, own in unseen for p in own]
            policies = [Strategy("exact"), Strategy("cascade")]
            rows.append(
                [
                    100 * r.top1
                    for r in evaluate(lanes, examples, policies, [30], (0.5, 1, 2, 4), 20)
                ]
            )
    means = list(map(fmean, zip(*rows, strict=True)))
    print_table(
        ("T>", "exact>", "cascade>"),
        (
            (t, f"{a:.1f}", f"{b:.1f}")
            for t, a, b in zip((0.5, 1, 2, 4), means[::2], means[1::2], strict=True)
        ),
    )
    targets.at_least(
        "cascade over exact on trash, points", fmean(means[1::2]) - fmean(means[::2]), 2
    )


def speed(bench: Bench, targets: Targets) -> None:
    """Both sides load their models, and use every core."""
    chosen = draw("trash", 20)[0]
    paths = list(itertools.chain(*chosen.values()))

    def label_with_each() -> None:
        for model in EDGE_DEFAULTS:
            amr2.classify(paths, models=[model])
        amr2.classify(paths, models=EDGE_DEFAULTS[:1], servers=[bench.url])

    label_with_each()
    ratios = [
        seconds(lambda: amr2.teach(chosen, servers=[bench.url])) / seconds(label_with_each)
        for _ in range(5)
    ]
    targets.at_most("teaching against labelling once with each model", sorted(ratios)[2], 3)
    task = bench.taught("trash", 20, 0)
    print(f"       {len(paths)} examples took {task.report.seconds} s")
    photos = {
        "1080p": camera_photos(FULL_HD, 20),
        "the task's own": [p.read_bytes() for p in paths[::2]],
    }
    for (kind, files), model in itertools.product(photos.items(), MODELS):
        options = {"models": [model]} if model in EDGE_DEFAULTS else {"servers": [bench.url]}
        with amr2.Labeller(**options) as plain, amr2.Labeller(**options, task=task) as taught:
            both = [functools.partial(each.classify, files) for each in (taught, plain)]
            ratios = [seconds(both[0]) / seconds(both[1]) for _ in range(7)]
        targets.at_most(
            f"{model}, {kind} photos: with a task against without", sorted(ratios)[3], 1.2
        )


def memory(bench: Bench, targets: Targets) -> None:
    """Each class is one photo, cropped and lit in a hundred ways."""
    chance, folder = random.Random(0), bench.folder / "many"
    for path in sorted((reference() / "photos").iterdir())[:50]:
        picture, files = decode(path.read_bytes(), 300), []
        for _ in range(100):
            x, y, (width, height) = chance.random() / 2, chance.random() / 2, picture.size
            part = picture.resize(
                (320, 240), box=(x * width, y * height, (x + 0.5) * width, (y + 0.5) * height)
            )
            files.append(as_jpeg(ImageEnhance.Brightness(part).enhance(chance.uniform(0.6, 1.3))))
        lay_out(folder, {path.stem: files})
    command = [
        "-m",
        "amr2_edge",
        "teach",
        folder,
        "--out",
        folder / "many.task",
        "--server",
        bench.url,
    ]
    targets.at_most(
        "5,000 examples in 50 classes, MB", peak_mib_at_exit(command) * 2**20 / 1e6, 400
    )
    print(f"       the file has {(folder / 'many.task').stat().st_size / 1e6:.0f} MB")


def main() -> None:
    parts = [accuracy, unfamiliar, twins, unlabelled, cascade, speed, memory]
    named = [part for part in parts if part.__name__ in sys.argv]
    reference()
    targets = Targets()
    tuning, wants_words = "--tuning" in sys.argv, "words" in sys.argv
    wants_days = "later_days" in sys.argv
    wants_all = not (named or wants_words or wants_days)
    if wants_days or wants_all:
        later_days(targets)
    with scratch() as folder:
        if named or wants_all:
            with Server(folder) as server:
                bench = Bench(server.url, folder, tuning)
                with contextlib.closing(bench.client):
                    for part in named or parts:
                        part(bench, targets)
        if wants_words or wants_all:
            words(folder, tuning, targets)
    targets.exit()


if __name__ == "__main__":
    main()
