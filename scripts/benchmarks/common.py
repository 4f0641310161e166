"""What the benchmarks share."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from PIL import ImageOps

from amr2_shared.cores import cpu_description, usable_cores
from amr2_shared.images import as_jpeg, decode
from harness.processes import Process, free_port, is_ready
from harness.reference import REFERENCE

FULL_HD = (1920, 1080)


def reference() -> Path:
    if REFERENCE is None:
        sys.exit("this needs the reference data; set AMR2_TEST_DATA (docs/paper.md)")
    return REFERENCE


def cpu() -> str:
    is_masked = "without_vnni" in os.environ.get("LD_PRELOAD", "")
    return (
        f"{cpu_description().partition(' (')[0]} (masked to avx2)"
        if is_masked
        else cpu_description()
    )


def has_vnni() -> bool:
    return "_vnni" in cpu()


def camera_photos(size: tuple[int, int], count: int) -> list[bytes]:
    """The largest reference photos, scaled to fill a camera's frame."""
    paths = sorted((reference() / "photos").iterdir(), key=lambda path: -path.stat().st_size)
    return [as_jpeg(ImageOps.fit(decode(path.read_bytes()), size)) for path in paths[:count]]


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="amr2-benchmark-") as name:
        yield Path(name)


@contextlib.contextmanager
def rival(folder: Path, name: str, *arguments: object) -> Iterator[str]:
    """Runs a server from ``rivals/``; yields its URL."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    command = [sys.executable, "-m", f"scripts.benchmarks.rivals.{name}", port, *arguments]
    process = Process(command, folder / f"{port}.log")
    try:
        process.wait_until(lambda: is_ready(url), name)
        yield url
    finally:
        process.kill()


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median wall time of ``work``."""
    samples = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        samples.append(time.perf_counter() - started)
    return statistics.median(samples)


def resident_mib(pid: int, peak: bool = False) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:" if peak else "VmRSS:")[2].split()[0]) / 1024


def peak_mib_at_exit(arguments: list[object]) -> float:
    """Of Python with these arguments. ``ru_maxrss`` would count this process's own pages too."""
    peak = 0.0
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(OSError, IndexError):
                peak = resident_mib(process.pid, peak=True)
            time.sleep(0.02)
    if process.returncode:
        sys.exit(f"{command} failed")
    return peak


def cpu_s(pid: int) -> float:
    """The CPU time of all that a process's threads have done, including those that have ended."""
    return time.clock_gettime(~pid << 3 | 2)  # Linux's clock id, as from clock_getcpuclockid()


def cpu_share(pid: int, over_s: float) -> float:
    """The share of one core that a process uses in the next seconds."""
    before = cpu_s(pid)
    time.sleep(over_s)
    return (cpu_s(pid) - before) / over_s


def _ticks() -> tuple[int, int]:
    """Stolen from this virtual machine, and used by it."""
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return stolen, user + nice + system


class Targets:
    """Prints each figure beside its target, and remembers a miss for the exit status."""

    def __init__(self) -> None:
        self._missed = False
        self._ticks = _ticks()
        print(f"On {cpu()}, with {usable_cores()} cores", flush=True)

    def at_least(self, what: str, figure: float, target: float) -> None:
        self._note(what, figure, f"≥ {target:g}", figure >= target)

    def at_most(self, what: str, figure: float, target: float) -> None:
        self._note(what, figure, f"≤ {target:g}", figure <= target)

    def _note(self, what: str, figure: float, target: str, met: bool) -> None:
        print(
            f"{'ok    ' if met else 'MISSED'} {what}: "
            f"{figure:.4g} (target {target}) [{'VNNI' if has_vnni() else 'no VNNI'}]",
            flush=True,
        )
        self._missed |= not met

    def exit(self) -> None:
        stolen, used = (now - then for now, then in zip(_ticks(), self._ticks, strict=True))
        print(
            f"The host took away {stolen / max(1, stolen + used):.0%} of the CPU time that was "
            "wanted."
        )
        sys.exit(int(self._missed))
