"""The part ``words`` of the benchmark ``teach``: SigLIP 2, and a MobileNet that it teaches.

The first run shows SigLIP 2 all 1,500 images, and later ones take its features from the cache. The
heads are fitted as ``amr2 teach`` fits them. Only what tells familiar from unfamiliar is left out,
since it changes no label, and would take new images for every draw.
"""

import contextlib
import functools
import itertools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean, stdev

import numpy as np
from tqdm import tqdm

from amr2_edge.lanes.client import Client
from amr2_edge.tasks.classes.all_models import Fitted, fit_all
from amr2_edge.tasks.classes.fitting import Truth
from amr2_edge.tasks.classes.sorting import sort_by_words
from amr2_edge.tasks.examples import small_copy
from amr2_edge.tasks.feature_cache import cached
from amr2_edge.tasks.table import FeatureTable
from amr2_edge.tasks.twins import twin_groups
from amr2_edge.tasks.words import ask_words
from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_models.loading import describe, resolve
from amr2_shared.cores import usable_cores
from amr2_shared.features import Features
from amr2_shared.images import as_jpeg
from harness.processes import Server
from harness.scenes import bay_examples
from harness.tasks import DESCRIPTIONS, TASKS, by_class, draw
from scripts.benchmarks.common import Targets

# Examples a class, with descriptions or not, and the targets of SigLIP 2 and of the MobileNet.
SETTINGS = (
    (0, True, 82, 82),
    (5, False, 89, 88),
    (5, True, 91, 88),
    (20, False, 95, None),
    (20, True, 95, None),
)
DRAWS = range(6)


class WordsBench:
    def __init__(self, client: Client, tuning: bool) -> None:
        (server_model,) = client.models(10)
        self._local = (file := resolve(EDGE_DEFAULTS[1])).load()
        self.models = server_model, describe(self._local, file)
        self.words = {task: ask_words(client, server_model, DESCRIPTIONS[task]) for task in TASKS}
        self._client, self._tuning = client, tuning
        self._features = functools.cache(self._look_at)

    def on_server(self, files: list[bytes]) -> list[Features]:
        with ThreadPoolExecutor(usable_cores()) as pool:
            found = pool.map(self._ask, files)
            return list(tqdm(found, total=len(files), unit=" images", leave=False, disable=None))

    def _ask(self, file: bytes) -> Features:
        model = self.models[0]
        return cached(str(model.features_id), file, lambda: self._client.features(file, model, 300))

    def look_at_all(self) -> None:
        parts = itertools.product(TASKS, ("examples",) if self._tuning else ("examples", "test"))
        paths = [path for part in parts for own in by_class(*part).values() for path in own]
        self.on_server([small_copy(path.read_bytes())[1] for path in paths])

    def _look_at(self, path: Path) -> tuple[Features, Features]:
        picture, copy = small_copy(path.read_bytes())
        on_edge = self._local.features(self._local.prepare_whole(picture))
        return self._ask(copy), on_edge

    def scores(self, task: str, count: int, described: bool, seed: int) -> list[float]:
        """Percent right for each model, as a mean over the classes."""
        chosen, rest = draw(task, count, seed)
        unseen = draw(task, 30, seed)[1] if self._tuning else by_class(task, "test")
        pool = [path for label, own in rest.items() for path in own if path not in unseen[label]]
        fitted = self._fit(list(chosen.values()), pool, task if described else None)
        return [
            100
            * fmean(
                fmean(fit.head.guess(self._features(p)[n].values).class_id == class_id for p in own)
                for class_id, own in enumerate(unseen.values())
            )
            for n, fit in enumerate(fitted.best())
        ]

    def _fit(self, examples: Sequence[list[Path]], pool: list[Path], task: str | None) -> Fitted:
        with contextlib.ExitStack() as stack:
            tables = [stack.enter_context(contextlib.closing(FeatureTable())) for _ in self.models]
            for path in [*itertools.chain(*examples), *pool]:
                for table, features in zip(tables, self._features(path), strict=True):
                    table.add(features)
            ids = np.repeat(range(len(examples)), list(map(len, examples)))
            truth = Truth(ids, twin_groups(tables[1], ids) if len(ids) else ids)
            return fit_all(self.models, tables, truth, [0], self.words.get(task))


def _accuracy(bench: WordsBench, targets: Targets) -> None:
    for count, described, *floors in SETTINGS:
        seeds = DRAWS if count else DRAWS[:1]  # with no example, there is nothing to draw
        runs = np.array([[bench.scores(t, count, described, s) for t in TASKS] for s in seeds])
        given = f"{count} a class" + " and descriptions" * described
        for model, floor, own in zip(bench.models, floors, runs.transpose(2, 0, 1), strict=True):
            if floor:
                targets.at_least(f"{model.name}, {given}", own.mean(), floor)
            else:
                print(f"       {model.name}, {given}: {own.mean():.1f}")
            by_task = (f"{t} {score:.1f}" for t, score in zip(TASKS, own.mean(0), strict=True))
            spread = f"; ±{stdev(own.mean(axis=1)):.1f} between draws" if count else ""
            print("      ", *by_task, spread)


def _one_state(bench: WordsBench, targets: Targets) -> None:
    """The bays are others than those that the sorting was designed on."""
    words = bench.words["parking"]
    for camera in ("lot", "carpark"):
        for label, crops in bay_examples("", 40, seed=7, camera=camera).items():
            seen = bench.on_server([small_copy(as_jpeg(crop))[1] for crop in crops])
            groups = sort_by_words(words, np.array([each.values for each in seen])).groups
            split = 100 * min(map(len, groups.values())) / len(crops)
            targets.at_most(f"{camera}, only {label} bays: put in a second class, %", split, 10)
            print(f"       taken for {label}: {len(groups[label])} of {len(crops)}")


def words(folder: Path, tuning: bool, targets: Targets) -> None:
    with (
        Server(folder, models=["siglip2"], threads=1) as server,
        contextlib.closing(Client(server.url)) as client,
    ):
        bench = WordsBench(client, tuning)
        bench.look_at_all()
        _accuracy(bench, targets)
        if not tuning:
            _one_state(bench, targets)
