"""What is known of a kept picture. Its file's name says all of it, and none comes from a user."""

import enum
import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from amr2_edge.records.identity import ViewId
from amr2_edge.store import register

FOLDER = register.PICTURE.top
_NAME = re.compile(r"([euvr])-(\d+)-([0-9a-f]{12})-([0-9a-f]+)(-blind)?\.jpeg")


class Kind(enum.StrEnum):
    """Why the history keeps a picture. The most valuable comes first."""

    EVENT = "e"
    UNSURE = "u"
    VARIED = "v"
    ROUTINE = "r"


@dataclass(frozen=True, order=True, slots=True)
class Kept:
    time_ms: int
    kind: Kind
    view: str
    """As :func:`view_of` gives it."""
    result_id: str
    """The picture's id, which is its result's if it has one."""
    size_bytes: int
    is_blind: bool = False
    """Its camera was taken to be unable to see."""

    @property
    def name(self) -> str:
        mark = "-blind" * self.is_blind
        return f"{self.kind}-{self.time_ms}-{self.view}-{self.result_id}{mark}.jpeg"

    @property
    def time(self) -> float:
        return self.time_ms / 1000

    @classmethod
    def of_file(cls, path: Path) -> Self | None:
        """None if that is not the name of a picture. Raises OSError."""
        if not (name := _NAME.fullmatch(path.name)):
            return None
        size_bytes = path.stat().st_size
        return cls(int(name[2]), Kind(name[1]), name[3], name[4], size_bytes, bool(name[5]))


def view_of(key: ViewId) -> str:
    return hashlib.sha256(repr(tuple(key)).encode()).hexdigest()[:12]
