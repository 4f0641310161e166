"""The pictures that a task keeps, each with what the server's model saw in it.

No label is stored. The teacher's head makes one from the features, so every new teaching judges the
pictures anew. Each is a file that is written once, and the pool is bounded.
"""

import contextlib
import hashlib
import logging
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel

from amr2_edge.records.heads import Head, TaskGuess
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import PackedFeatures
from amr2_edge.tasks.familiarity import squared_distances
from amr2_edge.tasks.learning.archive import DamagedError, as_array, read_archive, write_archive
from amr2_edge.tasks.learning.journal import KEPT, UNDONE, LearntFolder
from amr2_edge.tasks.review import reason_for
from amr2_edge.vision.variety import ALIKE_WITHIN, distance
from amr2_shared.features import Block, Features, Floats32

log = logging.getLogger(__name__)
MOST_KEPT = 500
SAME_WITHIN = 0.25 * ALIKE_WITHIN
"""Between the sketches of two copies of one picture."""
_MOST_UNDONE = 500
_MOST_DOUBTFUL = 100  # kept so that they are not asked about again, and for the next teaching


class Picture(NamedTuple):
    view: ViewId
    time: float
    file: bytes
    sketch: Floats32
    guess: str
    """The id of the class that it was given when it came."""


class Seen(NamedTuple):
    """What one of a server's models saw in a picture."""

    features_id: str
    packed: PackedFeatures

    @property
    def features(self) -> Features:
        return Features.unpack(*self.packed)


class _OfFeatures(BaseModel):
    version: Literal[1] = 1
    features_id: str
    blocks: tuple[Block, ...]


class _OfPicture(_OfFeatures):
    view: ViewId
    time: float
    guess: str


def read_picture(path: Path) -> tuple[Picture, Seen]:
    """Raises StoreError."""
    note, arrays = read_archive(path, _OfPicture)
    picture = Picture(
        note.view, note.time, arrays["picture"].tobytes(), arrays["sketch"], note.guess
    )
    return picture, Seen(note.features_id, PackedFeatures(note.blocks, arrays["seen"].tobytes()))


def _example_file(folder: LearntFolder, features_id: str, example: bytes) -> Path:
    digest = hashlib.sha256(features_id.encode() + example).hexdigest()
    return folder.examples / f"{digest[:24]}.npz"


def seen_in_example(folder: LearntFolder, features_id: str, example: bytes) -> Features:
    """Raises DamagedError if the server is yet to be asked."""
    note, arrays = read_archive(_example_file(folder, features_id, example), _OfFeatures)
    return Features.unpack(note.blocks, arrays["seen"].tobytes())


def keep_for_example(folder: LearntFolder, example: bytes, seen: Seen) -> None:
    note = _OfFeatures(features_id=seen.features_id, blocks=seen.packed.blocks)
    path = _example_file(folder, seen.features_id, example)
    write_archive(path, note, {"seen": as_array(seen.packed.data)}, durably=False)


def keep_only_examples(folder: LearntFolder, ids: Collection[str], files: Iterable[bytes]) -> None:
    """``ids`` are those of the features that are still wanted."""
    wanted = {_example_file(folder, each, file) for file in files for each in ids}
    for path in {*folder.examples.glob("*.npz")} - wanted:
        _remove(path)


def is_lookalike(others: Iterable[tuple[Floats32, str]], sketch: Floats32, guess: str) -> bool:
    """``others`` are sketches and guesses. A small change counts if it changes the guess."""
    if not (pairs := list(others)):
        return False
    limits = [ALIKE_WITHIN if own == guess else SAME_WITHIN for _, own in pairs]
    return bool((distance(np.array([each for each, _ in pairs]), sketch) <= limits).any())


@dataclass(eq=False)
class Kept:
    number: int
    sketch: Floats32
    guess: str
    answer: TaskGuess | None
    """The teacher's. None if it was another model that saw the picture."""


def is_doubtful(answer: TaskGuess, classes: int) -> bool:
    return reason_for(answer.confidence, classes, answer.likeness) in ("unsure", "unfamiliar")


class Pool:
    """For one teacher's head. Only the learner's thread changes it."""

    def __init__(self, folder: LearntFolder, teacher: Head, newest: int = 0) -> None:
        """Reads every picture. No number up to ``newest`` is used again. Raises StoreError."""
        self._folder, self._teacher = folder, teacher
        self.newest = max(newest, folder.newest_picture())
        self.kept = [
            Kept(number, picture.sketch, picture.guess, self._judge(seen))
            for number, picture, seen in self._read(folder.numbered(KEPT))
        ]
        undone = list(folder.numbered(UNDONE).items())
        for _, path in undone[:-_MOST_UNDONE]:
            _remove(path)
        self._undone = [each.sketch for _, each, _ in self._read(dict(undone[-_MOST_UNDONE:]))]

    def path_of(self, kept: Kept) -> Path:
        return self._folder.pictures / f"{kept.number}{KEPT}"

    def usable(self) -> list[tuple[Kept, int]]:
        """Those that the teacher is sure of, each with its class."""
        classes = len(self._teacher.bias)
        answered = ((each, each.answer) for each in self.kept if each.answer)
        return [(each, own.class_id) for each, own in answered if not is_doubtful(own, classes)]

    def familiar(self) -> list[tuple[Kept, int]]:
        """As :meth:`usable`, with those that the teacher is only unsure of."""
        answered = ((each, each.answer) for each in self.kept if each.answer)
        return [(each, own.class_id) for each, own in answered if own.likeness.strangeness <= 1]

    def knows(self, sketch: Floats32, guess: str) -> bool:
        """Whether it has such a picture, or had one that was undone. For any thread."""
        others = [(each.sketch, each.guess) for each in self.kept]
        return is_lookalike([*others, *((each, guess) for each in self._undone)], sketch, guess)

    def add(self, picture: Picture, seen: Seen) -> TaskGuess:
        """Returns the teacher's answer."""
        answer = self._teacher.guess(seen.features.values)
        kept = Kept(self.newest + 1, picture.sketch, picture.guess, answer)
        of_features = {"features_id": seen.features_id, "blocks": seen.packed.blocks}
        note = _OfPicture.model_validate(picture._asdict() | of_features)
        arrays = {"picture": as_array(picture.file), "seen": as_array(seen.packed.data)}
        write_archive(self.path_of(kept), note, arrays | {"sketch": picture.sketch}, durably=False)
        self.kept, self.newest = [*self.kept, kept], kept.number
        if spare := self._least_worth_keeping():
            self.drop(spare)
        return answer

    def drop(self, kept: Kept) -> None:
        self.kept = [each for each in self.kept if each is not kept]
        _remove(self.path_of(kept))

    def _least_worth_keeping(self) -> Kept | None:
        """One that cannot be used; or else, of the largest class, the one most like another."""
        usable = dict(self.usable())
        doubtful = [each for each in self.kept if each.answer and each not in usable]
        if len(doubtful) > _MOST_DOUBTFUL:
            return doubtful[0]
        if len(self.kept) <= MOST_KEPT:
            return None
        if unjudged := [each for each in self.kept if each.answer is None]:
            return unjudged[0]
        largest = Counter(usable.values()).most_common(1)[0][0]
        own = [each for each, class_id in usable.items() if class_id == largest]
        sketches = np.array([each.sketch for each in own])
        apart = squared_distances(sketches, sketches)
        apart[np.tril_indices(len(own))] = np.inf  # of the nearest pair, the older one goes
        return own[int(apart.min(axis=1).argmin())]

    def _judge(self, seen: Seen) -> TaskGuess | None:
        is_own = seen.features_id == self._teacher.features_id
        return self._teacher.guess(seen.features.values) if is_own else None

    def _read(self, paths: dict[int, Path]) -> Iterable[tuple[int, Picture, Seen]]:
        for number, path in paths.items():
            try:
                yield number, *read_picture(path)
            except DamagedError as error:
                log.warning("%s, and is left out of the learning", error)
                _remove(path)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
