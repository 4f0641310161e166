"""The register of the state folder: every file that amr2 keeps there is declared here, once.

To keep a new file, add a :class:`Stored` to this module, and take its path from that. It is then
written atomically by :func:`write`, cleared of drafts after a kill, read by ``amr2 doctor``, and
either backed up or left out for a stated reason. To have a write tried again until it works, hand
it to the worker with ``retries=True``. A test fails if a daemon leaves a file that is not here.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from amr2_shared.errors import StoreError, reason
from amr2_shared.files import remove_drafts, write_atomically

LAST_GOOD = "last-good"
SET_ASIDE = ".damaged"
"""The ending of a damaged file that is kept for its user to look at."""
DECIDED = ".restored"
"""The folder of a restore that is decided, until its files have moved in."""
_BESIDE_A_FILE = re.compile(rf"(?<=\.db)-(wal|shm|journal)$|{re.escape(SET_ASIDE)}$")
MADE_ANEW = "delete it, and amr2 makes it anew"
_RESTORE = "restore it, or delete it to start afresh"
_CALIBRATE = "run amr2 calibrate again, or delete it"
_LEARNT_AGAIN = "amr2 learns it again by itself"
_THIS_MACHINE = "it is true of this machine only"
_HISTORY = "a backup holds what was set up and taught, and not the history"
_UNDER_WAY = "it is work under way, which the same daemon finishes"

ALL: list["Stored"] = []
"""In the order in which they are declared."""


@dataclass(frozen=True)
class Stored:
    """One file of the state folder, or a family of them."""

    pattern: str
    """Its path in the state folder. Each ``*`` stands for a name, and each ``#`` for a number."""
    left_out: str | None
    """Why a backup does not hold it. None if it does."""
    remedy: str = MADE_ANEW
    """What its user should do if it is damaged."""
    is_kept_twice: bool = False
    """It has a copy in ``last-good/``."""
    mode: int = 0o666

    def __post_init__(self) -> None:
        ALL.append(self)

    @property
    def top(self) -> str:
        """The name of its folder in the state folder, or of the file itself."""
        return self.pattern.partition("/")[0]

    @property
    def expression(self) -> str:
        """A regular expression for ``pattern``. No name begins with a dot, as drafts' names do."""
        name, number = "[^/.][^/]*", "(?:0|[1-9][0-9]{0,17})"
        return re.escape(self.pattern).replace(r"\*", name).replace(r"\#", number)

    def path(self, state_dir: Path, *names: object) -> Path:
        """The names take the places of ``*`` and ``#``, in order."""
        return state_dir / re.sub("[*#]", "{}", self.pattern).format(*names)

    def files(self, state_dir: Path) -> list[Path]:
        """Those that are there now."""
        found = state_dir.glob(self.pattern.replace("#", "*"))
        return sorted(p for p in found if entry_of(p.relative_to(state_dir).as_posix()) is self)

    def keep_only(self, state_dir: Path, wanted: Iterable[Path]) -> None:
        """Delete all of the family but these. Raises StoreError."""
        for path in {*self.files(state_dir)} - {*wanted}:
            remove(path)


IDENTITY = Stored("identity.json", None, _RESTORE, is_kept_twice=True)
REGIONS = Stored("regions.json", None, _RESTORE, is_kept_twice=True)
SET_UP = Stored("set-up.json", None, _RESTORE, is_kept_twice=True, mode=0o600)  # has passwords
EXAMPLES = Stored("examples.db", None, _RESTORE)
TASK = Stored("tasks/#.task", None, "teach its task again")
JOURNAL = Stored("learning/*/journal.json", None)
LEARNT_HEADS = Stored("learning/*/heads-#.npz", None)

TASKS_IN_USE = Stored(f"{LAST_GOOD}/tasks.json", "it is made from examples.db")
TASK_DRAFT = Stored("tasks/draft.task", _UNDER_WAY)
TEACHING_QUEUE = Stored("tasks/queue.json", _UNDER_WAY)
EARLIER_TEACHING_QUEUE = Stored("tasks/under-way.json", _UNDER_WAY)
UPLOAD = Stored("uploads/*", _UNDER_WAY)
HELD = Stored("held/*.db", _UNDER_WAY, "delete it; Home Assistant misses the events in it")

RESULTS = Stored("results.db", _HISTORY, "restore it, or move it away to start afresh")
PICTURE = Stored("pictures/*.jpeg", _HISTORY, "delete what is damaged")
PICTURE_DRAFT = Stored("pictures/draft", _UNDER_WAY)
PLACES = Stored("places.json", _HISTORY)
REFUSED = Stored("refused/*.jsonl", _HISTORY)

QUESTIONS = Stored("review/questions.json", _HISTORY)
QUESTION_PICTURE = Stored("review/*.jpeg", _LEARNT_AGAIN, "delete what is damaged")
SIGHT = Stored("sight/*.json", _LEARNT_AGAIN)
LEARNT_PICTURE = Stored("learning/*/pictures/#.npz", _LEARNT_AGAIN, "delete what is damaged")
UNDONE_PICTURE = Stored("learning/*/pictures/#.undone", _LEARNT_AGAIN)
LEARNT_EXAMPLE = Stored("learning/*/examples/*.npz", _LEARNT_AGAIN)
DAMAGED_HEADS = Stored(f"learning/*/heads.npz{SET_ASIDE}", "it is damaged")

CALIBRATION = Stored("calibration.json", _THIS_MACHINE, _CALIBRATE)
TASK_CALIBRATION = Stored("calibration.*.json", _THIS_MACHINE, _CALIBRATE)
INPUT_RANGE = Stored("input-ranges/*.json", "it belongs to a model's file", _CALIBRATE)
DESTINATION = Stored("destinations/*.json", _THIS_MACHINE)
PORT = Stored("port", _THIS_MACHINE)
RESERVE = Stored("reserve", _THIS_MACHINE)


def entry_of(name: str) -> Stored | None:
    """For a path in the state folder, such as ``sight/1f0c.json``. A draft has none."""
    return next((each for each in ALL if re.fullmatch(each.expression, name)), None)


def unknown_files(state_dir: Path) -> list[str]:
    """A journal of a known file is known too, and so is its copy."""
    copies = {f"{LAST_GOOD}/{each.pattern}" for each in ALL if each.is_kept_twice}
    names = (p.relative_to(state_dir).as_posix() for p in state_dir.rglob("*") if not p.is_dir())
    return sorted(
        name
        for name in names
        if not (name in copies or entry_of(name) or entry_of(_BESIDE_A_FILE.sub("", name)))
    )


def backed_up() -> list[Stored]:
    return [each for each in ALL if each.left_out is None]


def remove_all_drafts(state_dir: Path, older_than_s: float) -> None:
    """From every folder of the register. A draft may hold passwords."""
    patterns = {each.pattern.rpartition("/")[0] for each in ALL} - {""}
    with contextlib.suppress(OSError):
        for folder in (state_dir, *(path for each in patterns for path in state_dir.glob(each))):
            remove_drafts(folder, older_than_s)


def write(path: Path, data: bytes, mode: int = 0o666) -> None:
    """All of it or nothing, and nothing if the file is already so. Raises StoreError."""
    with contextlib.suppress(OSError):
        if path.stat().st_size == len(data) and path.read_bytes() == data:
            return
    with _writing(path):
        write_atomically(path, data, mode)


def remove(path: Path) -> None:
    """A file or a folder, if it is there. Raises StoreError."""
    with _writing(path), contextlib.suppress(FileNotFoundError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        elif os.path.lexists(path):  # on a read-only disk, even a missing file cannot be removed
            path.unlink()


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "check its disk"
        if isinstance(error, PermissionError):
            remedy += ", and run this as the daemon's user"
        raise StoreError(
            f"cannot write {path} ({reason(error)}); {remedy}", code="unwritable", errno=error.errno
        ) from None
