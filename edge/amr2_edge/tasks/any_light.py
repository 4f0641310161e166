"""Teaching a head to know its task's pictures in any light.

The examples and their relit copies span a space of features. A known thing in new light lies close
to that space, even when it is far from every single example. What was never shown does not. The
second coarsest map tells the two apart best: the coarsest changes with every new car, and the finer
ones with every change of light.
"""

import contextlib
import copy
import hashlib
import zipfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from amr2_edge.records.heads import AnyLight, Head
from amr2_edge.tasks.backbones import Backbone, is_slow
from amr2_edge.tasks.relighting import relit, steadily_to_be_relit, strangers, to_be_relit
from amr2_models.cache import cache_dir
from amr2_shared.features import Features, Floats32, places
from amr2_shared.files import atomic_file
from amr2_shared.images import decode

_LEVEL = 1
_PENALTY = 0.3  # of the mean squared length; a direction that few pictures take counts for less
_SHARE_OF_A_STRANGER = 0.5
_SPARE_DRIFT = 1.25  # real light goes further than a few copies do
_METHOD = 1  # raise it with any change here, so that nothing outdated is taken from the cache


def with_any_light(
    taught: Sequence[tuple[Head, Backbone]],
    read: Callable[[int], bytes],
    class_ids: Sequence[int],
    threads: int = 1,
    on_image: Callable[[], object] = lambda: None,
) -> list[Head]:
    """``read`` gives the small copy of an example, by its place among ``class_ids``."""
    originals, classes = to_be_relit(class_ids), len(set(class_ids))
    if any(is_slow(backbone.model) for _, backbone in taught):  # its answers are in the cache
        originals = steadily_to_be_relit(class_ids, read)

    def look(number: int) -> list[tuple[slice, Floats32, Floats32]]:
        made_up = number - len(originals)
        file = (
            strangers()[made_up]
            if made_up >= 0
            else relit(read(originals[number]), number, classes)
        )
        picture = decode(file)
        on_image()
        own = class_ids[originals[number]] if made_up < 0 else 0
        found = ((head, backbone.features(picture, file)) for head, backbone in taught)
        return [(*_part(each), head.drift(each.values, own)) for head, each in found]

    with ThreadPoolExecutor(threads, "teaching") as pool:
        seen = list(pool.map(look, range(len(originals) + len(strangers()))))
    heads = []
    for (head, _), own in zip(taught, zip(*seen, strict=True), strict=True):
        place, values = own[0][0], np.array([part for _, part, _ in own])
        known = np.vstack([head.landmarks[:, place], values[: len(originals)]])
        light = fit_any_light(place.start, known, values[len(originals) :])
        if (leads := copy.copy(head.leads)) is not None:
            drifts = _SPARE_DRIFT * np.array([drift for *_, drift in own[: len(originals)]])
            np.maximum.at(leads[2], [class_ids[each] for each in originals], drifts)
        heads.append(replace(head, any_light=light, leads=leads))
    return heads


def _part(features: Features) -> tuple[slice, Floats32]:
    pairs = zip(features.blocks, places(features.blocks), strict=True)
    *_, place = (at for block, at in pairs if block.kind == "mean" and block.level <= _LEVEL)
    return place, features.values[place].copy()


def fit_any_light(start: int, known: Floats32, strange: Floats32) -> AnyLight:
    centre = known.mean(axis=0)
    apart = (known - centre).astype(float)
    squares, mixtures = np.linalg.eigh(apart @ apart.T)
    penalty = _PENALTY * squares.sum() / len(known) + 1e-12
    span = (mixtures / np.sqrt(np.maximum(squares, 0) + penalty)).T @ apart
    unscaled = AnyLight(start, centre, span[-known.shape[1] :].astype(np.float32), 1.0)
    usual = float(np.median(list(map(unscaled.distance_of_part, strange))))
    return replace(unscaled, within=max(_SHARE_OF_A_STRANGER * usual, 1e-9))


def cache_folder() -> Path:
    """For heads from a release that did not know this, so that each is worked out only once."""
    return cache_dir() / "any-light"


def recalled(head: Head) -> Head:
    """With what the cache has for it, if it lacks that."""
    if head.any_light is None:
        with (
            contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
            _cache_file(head).open("rb") as file,
            np.load(file, allow_pickle=False) as kept,
        ):
            found = AnyLight(
                int(kept["start"]), kept["centre"], kept["span"], float(kept["within"])
            )
            return replace(head, any_light=found)
    return head


def remember(head: Head) -> None:
    """Raises OSError."""
    with atomic_file(_cache_file(head)) as file:
        np.savez(file, **vars(head.any_light))


def _cache_file(head: Head) -> Path:
    digest = hashlib.sha256(f"{_METHOD} {head.features_id}".encode() + head.landmarks.tobytes())
    return cache_folder() / f"{digest.hexdigest()[:32]}.npz"
