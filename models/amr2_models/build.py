"""Building a ResNet once, in a process of its own.

TensorFlow must not be loaded before a fork, and it never gives its memory back.
"""

import importlib.util
import logging
import subprocess
import sys
from pathlib import Path

from amr2_models import cache
from amr2_models.catalogue import Entry
from amr2_shared.errors import ModelError, UsageError, how_to_install

log = logging.getLogger(__name__)


def _path(entry: Entry, int8: bool) -> Path:
    return cache.model_path(f"{entry.name}_{'int8' if int8 else 'dynamic'}.tflite")


def cached(entry: Entry, int8_only: bool = False) -> Path | None:
    """The fastest intact build in the cache."""
    kinds = (True,) if int8_only else (True, False)
    return next(filter(cache.is_intact, (_path(entry, int8) for int8 in kinds)), None)


def require_tensorflow(purpose: str) -> None:
    """Refuse, with the remedy, if what builds a ResNet is not installed."""
    if not all(map(importlib.util.find_spec, ("tensorflow", "safetensors", "huggingface_hub"))):
        raise ModelError(
            f"{purpose} needs TensorFlow; {how_to_install('server')}, "
            f"or copy {cache.model_path('')} from a machine that has the model"
        )


def build(entry: Entry, photos: Path | None = None) -> Path:
    """Convert the model; to full int8 if given a folder of calibration photos."""
    require_tensorflow(f"building {entry.name}")
    if photos and not photos.is_dir():
        raise UsageError(f"{photos} is not a folder; name one that holds calibration photos")
    target = _path(entry, int8=photos is not None)
    log.info("building %s from %s; this happens once", entry.name, entry.source)
    command = [sys.executable, "-m", "amr2_models.convert", entry.name, target, photos or ""]
    from rich.console import Console

    with Console(stderr=True).status(f"Fetching and converting {entry.name}"):
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode != 0:
        cause = done.stderr.strip().rpartition("\n")[2] if done.returncode > 0 else "out of memory?"
        kind = UsageError if done.returncode == UsageError.exit_status else ModelError
        raise kind(f"cannot build {entry.name}: {cause}")
    return target
