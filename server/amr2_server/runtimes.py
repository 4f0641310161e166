"""Choosing what runs a model, by measuring it once on this CPU.

The trial runs in a process of its own: a runtime may crash on a CPU that it does not suit, and its
threads would not survive gunicorn's fork.
"""

import contextlib
import hashlib
import logging
import pickle
import subprocess
import sys
from importlib import metadata

from pydantic import BaseModel, ValidationError

from amr2_models import cache
from amr2_models.loading import ModelFile
from amr2_server import openvino_runtime
from amr2_shared.cell_network import CellNetwork
from amr2_shared.classifier import Classifier
from amr2_shared.cores import cpu_description
from amr2_shared.errors import how_to_install
from amr2_shared.files import write_atomically

log = logging.getLogger(__name__)
LITERT, OPENVINO = "litert", "openvino"
_PATIENCE_S = 100
"""For one step of the trial. The whole takes as long as a slow or busy machine needs."""


class Trial(BaseModel):
    """How OpenVINO did beside LiteRT."""

    seconds: dict[str, list[float]] = {}
    """By runtime: an image on one thread, and on all."""
    disagreement: str | None = None
    failure: str | None = None


_known: dict[str, Trial] = {}  # workers inherit it, for a container's cache is read-only


def load(runtime: str, file: ModelFile, threads: int, copies: int) -> list[Classifier]:
    if runtime == OPENVINO:
        return openvino_runtime.load(file, threads, copies)
    return [file.load(threads) for _ in range(copies)]


def cell_network(runtime: str, file: ModelFile, threads: int, copies: int) -> CellNetwork | None:
    if runtime == OPENVINO:
        return openvino_runtime.cell_network(file, threads, copies)
    return file.cell_network(copies, threads)


def choose(wanted: str, file: ModelFile, threads: int) -> tuple[str, str]:
    """The runtime, and why. ``threads`` is how many a lone request would get."""
    if wanted == LITERT:
        return LITERT, "as configured"
    if _version("openvino") is None:
        return LITERT, f"OpenVINO is not installed; where it has wheels, {how_to_install('server')}"
    trial = _trial(file, threads)
    if trial.failure:
        return LITERT, f"OpenVINO fails ({trial.failure})"
    if trial.disagreement:
        return LITERT, f"OpenVINO {trial.disagreement}"
    if wanted == OPENVINO:
        return OPENVINO, "as configured"
    times = "; ".join(
        f"{name} {1000 * one:.1f} ms on one thread and {1000 * wide:.1f} on {threads}"
        for name, (one, wide) in trial.seconds.items()
    )
    return min(
        trial.seconds, key=lambda name: trial.seconds[name][0] * trial.seconds[name][1]
    ), times


def _trial(file: ModelFile, threads: int) -> Trial:
    versions = [_version(name) for name in ("openvino", "ai-edge-litert", "amr2")]
    key = hashlib.sha256(repr((cpu_description(), threads, file.network[2], versions)).encode())
    path = cache.cache_dir() / "runtimes" / f"{key.hexdigest()[:24]}.json"
    with contextlib.suppress(OSError, ValidationError):
        _known[path.name] = _known.get(path.name) or Trial.model_validate_json(path.read_bytes())
    if path.name not in _known:
        log.info("timing the runtimes on %s", file.name)
        _known[path.name] = trial = _run_trial(file, threads)
        with contextlib.suppress(OSError):
            if not trial.failure:  # which may be mended by the next start
                write_atomically(path, trial.model_dump_json().encode())
    return _known[path.name]


def _run_trial(file: ModelFile, threads: int) -> Trial:
    command = [sys.executable, "-m", "amr2_server.trial", str(threads)]
    try:
        done = run_while_it_reports(command, pickle.dumps(file), _PATIENCE_S)
    except subprocess.TimeoutExpired:
        return Trial(failure=f"its trial made no progress for {_PATIENCE_S} s")
    with contextlib.suppress(ValidationError):
        return Trial.model_validate_json(done.stdout.strip().rpartition(b"\n")[2])
    last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
    return Trial(failure=last_words if done.returncode > 0 else f"signal {-done.returncode}")


def run_while_it_reports(
    command: list[str], stdin: bytes, patience_s: float
) -> subprocess.CompletedProcess[bytes]:
    """Raises TimeoutExpired once a whole ``patience_s`` has passed with nothing new on stdout."""
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as process:
        unsent: bytes | None = stdin
        reported = b""
        try:
            while True:
                try:
                    stdout, stderr = process.communicate(unsent, patience_s)
                except subprocess.TimeoutExpired as timeout:
                    if (timeout.stdout or b"") == reported:
                        raise
                    unsent, reported = None, timeout.stdout or b""
                else:
                    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)
        finally:
            process.kill()


def _version(package: str) -> str | None:
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    return None
