"""siglip2 on our server, over HTTP, against ``transformers`` on PyTorch in a bare loop.

They take turns on the same photos and cores. Then it shows what siglip2's load does to another
client's ResNet50. PyTorch is installed into the cache, unless ``--python`` names one that has it.
"""

import argparse
import contextlib
import json
import statistics
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from amr2_edge.cli.printing import print_table
from amr2_edge.lanes.client import Client
from amr2_models import embedders, hub
from amr2_models.cache import cache_dir
from amr2_models.catalogue import embedders as catalogue
from amr2_models.choice import ModelChoice
from amr2_models.siglip.text import TextTower
from amr2_models.siglip.weights import Weights
from amr2_shared.cores import usable_cores
from harness.processes import PATIENCE_S, Server
from scripts.benchmarks.common import Targets, reference, resident_mib, scratch, seconds

AT_ONCE = 4
TEXT = "this is a photo of an open garage door."
RIVAL = "transformers"


class Theirs:
    def __init__(self, process: subprocess.Popen, tokens: list[int]) -> None:
        self._process, self._tokens = process, tokens

    def pictures(self, paths: list[Path]) -> np.ndarray:
        """Several go as one batch."""
        return self._ask(paths=list(map(str, paths)))

    def text(self) -> np.ndarray:
        return self._ask(tokens=[self._tokens])

    def peak_mb(self) -> float:
        return resident_mib(self._process.pid, peak=True) * 2**20 / 1e6

    def _ask(self, **asked: object) -> np.ndarray:
        print(json.dumps(asked), file=self._process.stdin, flush=True)
        return np.array(json.loads(self._process.stdout.readline()))


class Ours:
    def __init__(self, server: Server, client: Client) -> None:
        self.url, self.peak_mb, self._client = server.url, server.peak_mb, client
        self._model = client.models(PATIENCE_S)[1]

    def pictures(self, paths: list[Path]) -> np.ndarray:
        """Several go as requests in flight together."""

        def embedding(path: Path) -> np.ndarray:
            found = self._client.features(path.read_bytes(), self._model, PATIENCE_S)
            return found.values[: found.blocks[0].size]

        with ThreadPoolExecutor(len(paths)) as pool:
            return np.array(list(pool.map(embedding, paths)))

    def text(self) -> np.ndarray:
        return self._client.text([TEXT], self._model, PATIENCE_S)


@contextlib.contextmanager
def ours(folder: Path, name: str) -> Iterator[Ours]:
    embedders.resolve(ModelChoice(name=name))
    with (
        Server(folder, models=["resnet50", name]) as server,
        contextlib.closing(Client(server.url)) as client,
    ):
        yield Ours(server, client)


@contextlib.contextmanager
def theirs(python: Path) -> Iterator[Theirs]:
    weights, *_ = list(map(hub.fetch, catalogue()["siglip2"].files))
    tokens = TextTower(Weights(embedders.resolve(ModelChoice(name="siglip2")).path)).tokens(TEXT)
    program = Path(__file__).with_name("rivals") / "torch_siglip.py"
    command = [python, "-I", program, weights.parent, str(usable_cores())]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
        yield Theirs(process, tokens)


def python_with_torch() -> Path:
    venv = cache_dir() / "rivals/torch"
    if not (venv / "ready").exists():
        print(f"Installing PyTorch into {venv}; this happens once.", flush=True)
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)
        install = [venv / "bin/pip", "install", "--quiet", "torch", "transformers", "pillow"]
        subprocess.run(install, check=True)
        (venv / "ready").touch()
    return venv / "bin/python"


def compare(contenders: dict[str, Ours | Theirs], photos: list[Path], targets: Targets) -> None:
    kinds = ("one picture", f"{AT_ONCE} pictures at once", "one text")
    taken, vectors = defaultdict(list), defaultdict(list)

    def look(name: str, paths: list[Path]) -> None:
        vectors[name].extend(contenders[name].pictures(paths))

    for contender in contenders.values():
        contender.pictures(photos[:1])
        contender.text()
    for start in range(0, len(photos), AT_ONCE + 1):
        one, *several = photos[start : start + AT_ONCE + 1]
        for name, contender in contenders.items():
            works = (partial(look, name, [one]), partial(look, name, several), contender.text)
            for kind, work in zip(kinds, works, strict=True):
                taken[name, kind].append(seconds(work))

    def row(name: str) -> tuple[object, ...]:
        cosines = np.sum(np.multiply(vectors[name], vectors[RIVAL]), axis=1)
        return (
            name,
            *(f"{statistics.median(taken[name, kind]):.2f}" for kind in kinds),
            f"{cosines.mean():.4f}, {cosines.min():.4f}",
            round(contenders[name].peak_mb()),
        )

    headings = (*(f"{kind}, s>" for kind in kinds), "cosine: mean, least>", "peak MB>")
    print_table(("", *headings), map(row, contenders))
    for kind in kinds:
        ratios = np.divide(taken[RIVAL, kind], taken["siglip2", kind])
        what = f"siglip2's speed over {RIVAL}, {kind} (±{ratios.std():.2f} between rounds)"
        if kind == kinds[-1]:  # a task's few texts are read once, when it is taught
            print(f"       {what}: {np.median(ratios):.3g}")
        else:
            targets.at_least(what, np.median(ratios), 1)
    targets.at_most("peak MB with resnet50 and siglip2", contenders["siglip2"].peak_mb(), 1200)


def beside_a_greedy_client(server: Ours, photos: list[Path]) -> None:
    data, is_over = photos[0].read_bytes(), threading.Event()

    def keep_asking() -> None:
        while not is_over.is_set():
            server.pictures(photos[:1])

    with contextlib.closing(Client(server.url)) as quick, ThreadPoolExecutor(AT_ONCE) as pool:
        ask = partial(quick.classify, data, "resnet50", PATIENCE_S)
        alone = [seconds(ask) for _ in range(30)]
        greedy = [pool.submit(keep_asking) for _ in range(AT_ONCE)]
        try:
            beside = [seconds(ask) for _ in range(30)]
        finally:
            is_over.set()
        for each in greedy:
            each.result()
    for title, times in (("alone", alone), (f"beside {AT_ONCE} siglip2 requests", beside)):
        print(f"resnet50 {title}: median {np.median(times):.3f} s, worst {max(times):.3f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", type=Path, help="one that has torch, transformers and pillow")
    parser.add_argument("--rounds", type=int, choices=range(1, 21), default=6, metavar="N")
    parser.add_argument("--float", action="store_true", help="measure siglip2_float too")
    options, targets = parser.parse_args(), Targets()
    photos = sorted((reference() / "photos").iterdir())[: options.rounds * (AT_ONCE + 1)]
    with scratch() as folder, contextlib.ExitStack() as stack:
        contenders = {RIVAL: stack.enter_context(theirs(options.python or python_with_torch()))}
        for name in ("siglip2", "siglip2_float")[: 1 + options.float]:
            contenders[name] = stack.enter_context(ours(folder, name))
        compare(contenders, photos, targets)
        beside_a_greedy_client(contenders["siglip2"], photos)
    targets.exit()


if __name__ == "__main__":
    main()
