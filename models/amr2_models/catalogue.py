"""The catalogue's data, typed."""

import functools
import re
import tomllib
from importlib import resources
from typing import Any

import numpy as np

from amr2_shared.calibration import Calibration
from amr2_shared.errors import UnknownModelError
from amr2_shared.preprocessing import Recipe
from amr2_shared.settings import Settings
from amr2_shared.text import suggest

EDGE_DEFAULTS = ("mobilenet_v1_0.25_128", "mobilenet_v1_0.75_192")
SERVER_DEFAULT = "resnet50"
_SIZES = range(32, 513)


class Download(Settings):
    """A ready-made file, or one member of a ``.tgz`` archive."""

    url: str
    sha256: str
    member: str | None = None

    @property
    def file(self) -> str:
        return self.url.rpartition("/")[2]


class HubFile(Settings):
    """A file at a pinned revision on Hugging Face."""

    repo: str
    revision: str
    file: str
    sha256: str


class Entry(Settings):
    """All that is known about a named model."""

    name: str
    accuracy: float
    input_size: int
    licence: str
    recipe: Recipe
    download: Download | None = None
    weights: HubFile | None = None
    labels: Download | None = None
    """Only for a model file that holds no labels of its own."""
    calibration: Calibration | None = None
    int8: bool = False
    """Whether it is built as full int8 even without calibration photos."""
    accuracy_by_size: dict[int, float] | None = None

    @property
    def source(self) -> str:
        if self.weights:
            return f"https://huggingface.co/{self.weights.repo}"
        return self.download.url if self.download else ""


class Embedder(Settings):
    """A model with no classes of its own, which turns pictures and words into features."""

    name: str
    accuracy: float
    input_size: int
    licence: str
    int8: bool
    repo: str
    revision: str
    sha256: dict[str, str]
    """By file: the weights, the tokenizer and the configuration."""

    @property
    def files(self) -> list[HubFile]:
        return [
            HubFile(repo=self.repo, revision=self.revision, file=file, sha256=checksum)
            for file, checksum in self.sha256.items()
        ]

    @property
    def source(self) -> str:
        return f"https://huggingface.co/{self.repo}"


@functools.cache
def _data() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("catalogue.toml").read_text("utf-8"))


def entries() -> list[Entry]:
    """Every listed classifier."""
    recipes = _data()["recipes"]
    return [
        Entry.model_validate({**table, "name": name, "recipe": recipes[table["recipe"]]})
        for name, table in _data()["models"].items()
    ]


def embedders() -> dict[str, Embedder]:
    """Every listed model that is no classifier, by name."""
    return {
        name + ending: Embedder(name=name + ending, int8=int8, **table)
        for name, table in _data()["embedders"].items()
        for ending, int8 in (("", True), ("_float", False))
    }


def class_names() -> HubFile:
    """Where the built models' class names come from."""
    return HubFile.model_validate(_data()["class_names"])


def lookup(name: str) -> Entry:
    """The entry for ``name``, which may be a resizable model at any size."""
    known = entries()
    for entry in known:
        if entry.name == name:
            return entry
        family = entry.name.rpartition("_")[0]
        if entry.accuracy_by_size and (match := re.fullmatch(rf"{family}_([1-9]\d*)", name)):
            size = int(match[1])
            if size not in _SIZES:
                raise UnknownModelError(
                    f"model '{name}': use a size from {_SIZES[0]} to {_SIZES[-1]}"
                )
            sizes, accuracies = zip(*sorted(entry.accuracy_by_size.items()), strict=True)
            accuracy = round(float(np.interp(size, sizes, accuracies)), 3)
            return entry.model_copy(update={"name": name, "input_size": size, "accuracy": accuracy})
    if name in embedders():
        raise UnknownModelError(
            f"model '{name}' has no classes of its own, and runs only on a server; "
            f"start amr2-server --model {name}, and teach a task with --server"
        )
    names = [*(entry.name for entry in known), *embedders()]
    raise UnknownModelError(f"unknown model '{name}'; {suggest(name, names)}")
