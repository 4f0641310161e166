"""From a model with no classes of its own, as the configuration names it, to its built file."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from amr2_models import cache, hub
from amr2_models.catalogue import Embedder, embedders
from amr2_models.choice import ModelChoice
from amr2_models.siglip.pictures import POOLING
from amr2_shared.errors import UnusableModelError

_FILES = ("model.safetensors", "tokenizer.model", "config.json")
_BUILD = 1  # raise it with any change to what is built


@dataclass(frozen=True)
class EmbedderFile:
    """A built model on disk."""

    name: str
    path: Path
    accuracy: float
    features_id: str


def is_embedder(choice: ModelChoice) -> bool:
    """Whether it is one from the catalogue, or a folder with a checkpoint of the user's own."""
    return choice.path.is_dir() if choice.path else choice.title in embedders()


def cached(entry: Embedder) -> Path | None:
    """The model's file, if it needs no download or build."""
    path = _path(entry.name, _identity(list(entry.sha256.values()), entry.int8))
    return path if cache.is_intact(path) else None


def resolve(choice: ModelChoice, assumed_accuracy: float = 0.5) -> EmbedderFile:
    """The model's file, fetched and built on first use."""
    if choice.path:
        stem, accuracy, int8 = "own", assumed_accuracy, True
        checksums = [_checksum(choice.path / file) for file in _FILES]
    else:
        entry = embedders()[choice.title]
        stem, accuracy, int8 = entry.name, entry.accuracy, entry.int8
        checksums = list(entry.sha256.values())
    path = _path(stem, identity := _identity(checksums, int8))
    with cache.sole_maker_of(path.stem):
        if not cache.is_intact(path):
            from amr2_models.siglip.convert import Checkpoint, convert

            files = (
                [choice.path / f for f in _FILES] if choice.path else map(hub.fetch, entry.files)
            )
            convert(Checkpoint(*files), path, int8)
    accuracy = accuracy if choice.accuracy is None else choice.accuracy
    return EmbedderFile(choice.title, path, accuracy, f"{identity}-{POOLING}")


def _checksum(path: Path) -> str:
    if checksum := cache.sha256(path):
        return checksum
    raise UnusableModelError(
        f"cannot read {path}; name a .tflite file, or a SigLIP 2 model's folder "
        f"with {', '.join(_FILES)}"
    )


def _identity(checksums: list[str], int8: bool) -> str:
    return hashlib.sha256(repr((_BUILD, checksums, int8)).encode()).hexdigest()[:20]


def _path(stem: str, identity: str) -> Path:
    return cache.model_path(f"{stem}_{identity}.weights")
