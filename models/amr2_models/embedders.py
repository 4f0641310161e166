"""From a model with no classes of its own, as the configuration names it, to its built file.

The build runs this module as a program, so that a server keeps neither the memory nor the threads
of a large download.
"""

import hashlib
import importlib.util
import logging
import pickle
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from amr2_models import cache
from amr2_models.catalogue import Embedder, HubFile, embedders
from amr2_models.choice import ModelChoice
from amr2_models.siglip.pictures import POOLING
from amr2_shared.errors import Amr2Error, ModelError, UnusableModelError, how_to_install, reason
from amr2_shared.files import is_writable
from amr2_shared.logs import start_logging

log = logging.getLogger("amr2_models.embedders")  # as a program, its name is __main__
_FILES = ("model.safetensors", "tokenizer.model", "config.json")
_PACKAGES = ("openvino", "sentencepiece", "huggingface_hub")
_BUILD = 1  # raise it with any change to what is built


@dataclass(frozen=True)
class EmbedderFile:
    """A built model on disk."""

    name: str
    path: Path
    accuracy: float
    features_id: str


class _Plan(NamedTuple):
    """What a build is made of. Its id comes from this, and so is the same on every machine."""

    stem: str
    files: list[HubFile] | list[Path]
    checksums: list[str]
    int8: bool

    @property
    def identity(self) -> str:
        return hashlib.sha256(repr((_BUILD, self.checksums, self.int8)).encode()).hexdigest()[:20]

    @property
    def path(self) -> Path:
        return cache.model_path(f"{self.stem}_{self.identity}.weights")


def is_embedder(choice: ModelChoice) -> bool:
    """Whether it is one from the catalogue, or a folder with a checkpoint of the user's own."""
    return choice.path.is_dir() if choice.path else choice.title in embedders()


def cached(entry: Embedder) -> Path | None:
    """The model's file, if it needs no download or build."""
    path = _of_the_catalogue(entry).path
    return path if cache.is_intact(path) else None


def resolve(choice: ModelChoice, assumed_accuracy: float = 0.5) -> EmbedderFile:
    """The model's file, fetched and built on first use."""
    if missing := [name for name in _PACKAGES if importlib.util.find_spec(name) is None]:
        raise ModelError(
            f"model {choice.title} needs the package {missing[0]}; "
            f"{how_to_install('server-runtime')}"
        )
    if choice.path:
        plan, accuracy = _of_a_folder(choice.path), assumed_accuracy
    else:
        entry = embedders()[choice.title]
        plan, accuracy = _of_the_catalogue(entry), entry.accuracy
    if not cache.is_intact(plan.path):
        _build_elsewhere(choice.title, plan)
    accuracy = accuracy if choice.accuracy is None else choice.accuracy
    return EmbedderFile(choice.title, plan.path, accuracy, f"{plan.identity}-{POOLING}")


def _of_the_catalogue(entry: Embedder) -> _Plan:
    return _Plan(entry.name, entry.files, list(entry.sha256.values()), entry.int8)


def _of_a_folder(folder: Path) -> _Plan:
    files = [folder / name for name in _FILES]
    checksums = [cache.sha256(file) or "" for file in files]
    if "" in checksums:
        raise UnusableModelError(
            f"cannot read {files[checksums.index('')]}; name a .tflite file, "
            f"or the folder of a SigLIP 2 model with {', '.join(_FILES)}"
        )
    return _Plan("own", files, checksums, True)


def _build_elsewhere(name: str, plan: _Plan) -> None:
    if not is_writable(plan.path.parent):
        raise ModelError(
            f"{name} is not built, and the cache in {cache.cache_dir()} is read-only; set "
            "AMR2_CACHE_DIR to a writable folder, or name it in the container's argument MODELS"
        )
    log.info("fetching and building %s; this happens once", name)
    command = [sys.executable, "-m", "amr2_models.embedders"]
    given = pickle.dumps(tuple(plan))
    done = subprocess.run(command, input=given, stdout=subprocess.PIPE, check=False)
    if done.returncode != 0:
        cause = done.stdout.decode(errors="replace").strip() or "it was killed; out of memory?"
        kind = UnusableModelError if done.returncode == 2 else ModelError
        raise kind(f"cannot build {name}: {cause}")


def _build(plan: _Plan) -> None:
    """Of processes that start together, only one does the work."""
    from amr2_models import hub
    from amr2_models.siglip.convert import Checkpoint, convert

    with cache.sole_maker_of(plan.path.stem):
        if not cache.is_intact(plan.path):
            paths = [file if isinstance(file, Path) else hub.fetch(file) for file in plan.files]
            convert(Checkpoint(*paths), plan.path, plan.int8)


def main() -> int:
    """Progress goes to standard error, and the cause of a failure to standard output."""
    start_logging()
    try:
        _build(_Plan(*pickle.load(sys.stdin.buffer)))
    except KeyboardInterrupt:
        print("it was interrupted; start it again")
        return 1
    except Amr2Error as error:
        print(error)
        return error.exit_status
    except Exception as error:  # a checkpoint of another kind can fail in many ways
        print(f"{reason(error)}; use a SigLIP 2 model of a fixed resolution")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
