"""What one task has learnt, in its folder under ``learning/``. Its own file is never touched.

The journal lists *steps*, each with a file of heads, and the newest step is in use. All of it holds
for one *teaching* of the task. The daemon and ``amr2 learnt`` may both change it, under a lock.
"""

import contextlib
import fcntl
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from amr2_edge.store import register
from amr2_edge.store.kept_twice import read_json, write_json
from amr2_shared.errors import OutdatedError, StoreError, reason

FOLDER = register.JOURNAL.top
KEPT, UNDONE = ".npz", ".undone"
_MOST_STEPS = 5
_MOST_UNUSED_FOLDERS = 2


class Gain(BaseModel):
    """One of the edge's models, with its estimates on the user's examples."""

    model: str
    before: float
    """As it was taught."""
    after: float
    is_on_examples: bool = True
    """If there are too few of those, the figures say how often it agrees with the teacher."""


class Step(BaseModel):
    number: int
    time: float
    teacher: str
    pictures: int
    """How many model-labelled pictures its heads were fitted on."""
    up_to: int
    """The number of the newest picture that was kept by then."""
    gains: list[Gain]


class Journal(BaseModel):
    version: Literal[1] = 1
    teaching: str
    steps: list[Step] = []
    """The oldest first."""
    server_heads: list[int] = []
    """The files with heads for the server models that the task was not taught on."""
    files: int = 0
    """The number of the newest file of heads. No number is used twice."""
    undos: int = 0
    first: int = 0
    """The number of the newest picture that was kept when this teaching came."""
    tried: int = 0
    """The number of the newest picture that was kept at the last refit."""
    fruitless: int = 0
    """How many refits in a row have gained nothing."""
    remark: str | None = None
    """Why the last refit was not taken, or what else has happened since the newest step."""

    @property
    def in_use(self) -> list[int]:
        """The numbers of the files of heads."""
        return [*self.server_heads, *(step.number for step in self.steps[-1:])]

    def add(self, step: Step) -> None:
        self.steps, self.remark = [*self.steps, step][-_MOST_STEPS:], None


class LearntFolder:
    def __init__(self, state_dir: Path, lineage: str) -> None:
        self.path = state_dir / FOLDER / hashlib.sha256(os.fsencode(lineage)).hexdigest()[:16]
        self.journal_file = self.path / "journal.json"
        self.pictures, self.examples = self.path / "pictures", self.path / "examples"

    def heads_file(self, number: int) -> Path:
        return self.path / f"heads-{number}.npz"

    def numbered(self, suffix: str) -> dict[int, Path]:
        """The pictures that are ``KEPT``, or ``UNDONE``, in the order of their numbers."""
        paths = (path for path in self.pictures.glob(f"*{suffix}") if path.stem.isdecimal())
        return dict(sorted((int(path.stem), path) for path in paths))

    def newest_picture(self) -> int:
        return max([0, *self.numbered(KEPT), *self.numbered(UNDONE)])

    def journal(self, teaching: str) -> Journal:
        """An empty one, if the stored one is another teaching's. Raises StoreError."""
        stored = read_json(self.journal_file, Journal)
        if stored is None:
            return Journal(teaching=teaching)
        if stored.teaching != teaching:
            first = self.newest_picture()
            return Journal(teaching=teaching, files=stored.files, undos=stored.undos, first=first)
        return stored

    @contextlib.contextmanager
    def changing(self, teaching: str) -> Iterator[Journal]:
        """What the block leaves is stored, and heads that it no longer lists are deleted."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = os.open(self.path, os.O_RDONLY)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX)
                yield (journal := self.journal(teaching))
                write_json(self.journal_file, journal)
                listed = [*journal.server_heads, *(step.number for step in journal.steps)]
                for path in {*self.path.glob("heads-*.npz")} - {*map(self.heads_file, listed)}:
                    path.unlink()
            finally:
                os.close(lock)
        except OSError as error:
            raise StoreError(
                f"cannot write in {self.path} ({reason(error)}); "
                "check its disk, and act as the daemon's user"
            ) from None

    def undo(self, teaching: str, number: int, everything: bool = False) -> None:
        """Take back the newest step, which has this number, and bar the pictures that led to it."""
        with self.changing(teaching) as journal:
            if [step.number for step in journal.steps[-1:]] != [number]:
                raise OutdatedError("what it has learnt has changed since; look at it again")
            journal.steps = [] if everything else journal.steps[:-1]
            stays = journal.steps[-1].up_to if journal.steps else 0
            for picture, path in self.numbered(KEPT).items():
                if picture > stays:
                    with contextlib.suppress(FileNotFoundError):  # the daemon has just dropped it
                        path.rename(path.with_suffix(UNDONE))
            journal.undos, journal.tried = journal.undos + 1, self.newest_picture()
            journal.remark = "what it had learnt last was undone, and those pictures are not used"


def unused_folders(state_dir: Path, in_use: list[LearntFolder]) -> list[Path]:
    """Those of tasks that have gone, except the latest few, since a task may come back."""
    found = {*(state_dir / FOLDER).glob("*/")} - {folder.path for folder in in_use}
    return sorted(found, key=lambda path: -path.stat().st_mtime)[_MOST_UNUSED_FOLDERS:]
