"""What the benchmarks share. They borrow the tests' real processes from ``tests.support``."""

import contextlib
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from tests.support.reference import REFERENCE


def reference() -> Path:
    if REFERENCE is None:
        sys.exit("this needs the reference data; set AMR2_TEST_DATA (docs/performance.md)")
    return REFERENCE


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="amr2-benchmark-") as name:
        yield Path(name)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median wall time of ``work``."""
    samples = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        samples.append(time.perf_counter() - started)
    return statistics.median(samples)


class Targets:
    """Prints each figure beside its target, and remembers a miss for the exit status."""

    def __init__(self) -> None:
        self._missed = False

    def at_least(self, what: str, figure: float, target: float) -> None:
        self._note(what, figure, f"≥ {target:g}", figure >= target)

    def at_most(self, what: str, figure: float, target: float) -> None:
        self._note(what, figure, f"≤ {target:g}", figure <= target)

    def _note(self, what: str, figure: float, target: str, met: bool) -> None:
        print(f"{'ok    ' if met else 'MISSED'} {what}: {figure:.4g} (target {target})", flush=True)
        self._missed |= not met

    def exit(self) -> None:
        sys.exit(int(self._missed))
