"""A task and its file: a zip archive of JSON, NumPy arrays and small images, and never a pickle.

docs/tasks.md describes the format. A version only ever gains parts that a reader may
pass over. A task of classes has version 1, or 2 if it lacks examples of a class, which a reader of
version 1 could not use. Every other kind has version 3, and names its kind. So has a task with a
box, which an earlier reader would show whole frames.

The archive, the examples and the versions are the same for every kind. What a head holds, and what
the report says, is the kind's own.
"""

import contextlib
import json
import os
import shutil
import threading
import weakref
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Annotated, Any, Final, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from amr2_edge.records.findings import WHOLE, Box, Findings, Quantity
from amr2_edge.records.framing import Framing
from amr2_edge.records.heads import AnyHead
from amr2_edge.sources.given import AnyPath
from amr2_edge.tasks.circumstances import Circumstances
from amr2_edge.tasks.cutting import checked_box
from amr2_edge.tasks.examples import Example
from amr2_edge.tasks.kinds import CLASSES, KINDS, kind_named
from amr2_edge.tasks.reports import TaskReport
from amr2_edge.tasks.table import evenly, scratch_file
from amr2_edge.tasks.words import Words
from amr2_models.cache import unwritable
from amr2_shared.errors import ImageError, StoreError, UsageError, reason
from amr2_shared.features import Floats32
from amr2_shared.files import atomic_file, is_writable
from amr2_shared.images import read_header, sniff
from amr2_shared.settings import Settings
from amr2_shared.sizes import side_of
from amr2_shared.text import printable
from amr2_shared.wire import Probability

VERSION = 3
_WITH_KINDS: Final = 3
_CONTENTS, _WORDS = "task.json", "words.npy"
_ONLY_WITH_KINDS: Any = {"kind": True, "examples": {"__all__": {"findings"}}}
_MOST_MEASURED = 100
_MOST_MEMBER_BYTES = 256 * 2**20


class NewerTaskError(UsageError):
    """The file is not damaged, so it must not be replaced."""


class StoredExample(BaseModel):
    file: str
    name: str
    class_id: Annotated[int, Field(ge=0)]
    group: Annotated[int, Field(ge=0)]
    """Near twins have the same."""
    circumstances: Circumstances = Circumstances()
    findings: Findings | None = None
    """Its marks or its number. It then has no class, and ``class_id`` is 0."""


class ModelLabelled(BaseModel):
    """An unlabelled picture that words have sorted."""

    file: str
    name: str
    chances: list[Probability]
    """For each class."""


class StoredHead(NamedTuple):
    notes: Mapping[str, Any]
    """They go into ``task.json``."""
    arrays: Mapping[str, Floats32]


class _Contents(BaseModel):
    version: Literal[1, 2, 3]
    kind: str = CLASSES
    options: dict[str, Any] = {}
    box: Box | None = None
    classes: list[str]
    examples: list[StoredExample]
    heads: list[dict[str, Any]]
    heads_at_sizes: list[dict[str, Any]] = []
    """Of a task of classes. They are apart so that an earlier reader passes over them."""
    report: dict[str, Any]
    words_for: str | None = None
    """The ``features_id`` that the vectors of the report's descriptions suit."""
    model_labelled: list[ModelLabelled] = []

    @model_validator(mode="after")
    def _every_class_is_shown_or_described(self) -> Self:
        shown, everything = {e.class_id for e in self.examples}, set(range(len(self.classes)))
        if self.kind != CLASSES:
            if any(e.class_id not in everything for e in self.examples if not e.findings):
                raise ValueError
            return self
        is_described = self.words_for and list(self.report.get("descriptions", ())) == self.classes
        needs_words = self.version == 2 or shown != everything
        if not (shown <= everything if self.version > 1 else shown == everything):
            raise ValueError
        if len(self.classes) < 2 or ((needs_words or self.words_for) and not is_described):
            raise ValueError
        if any(len(each.chances) != len(self.classes) for each in self.model_labelled):
            raise ValueError
        return self


class Task:
    """Examples, and a head for each model. Get one from ``teach`` or :meth:`load`."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        """It keeps ``file`` open, for the examples."""
        weakref.finalize(self, file.close)
        self.name = name
        """Its file's stem, which results carry."""
        self._file, self._lock = file, threading.Lock()
        self._archive = zipfile.ZipFile(file)
        contents = _Contents.model_validate(_contents_of(self._archive))
        self.kind = kind_named(contents.kind)
        self.options = self.kind.options_type.model_validate(contents.options)
        self.classes = contents.classes
        self.report: TaskReport = self.kind.report_type.model_validate(contents.report)
        self.stored = contents.examples
        noted = [*contents.heads, *contents.heads_at_sizes]
        self.heads: list[AnyHead] = [self._head(n, notes) for n, notes in enumerate(noted)]
        self.descriptions = self.report.descriptions
        """By class. Empty if it was taught from examples alone."""
        self.box = contents.box and checked_box(contents.box)
        """The part of a frame that its examples show. Frames are cut to it, if no region is set."""
        is_measured = contents.kind != CLASSES or self.report.is_measured
        self.is_measured = is_measured and not self.kind.only_ranks_its_heads
        """False if a class has fewer than two examples. Its heads' accuracies are then assumed."""
        self.model_labelled = contents.model_labelled
        self.words = self._words(contents.words_for) if contents.words_for else None

    @classmethod
    def load(cls, path: AnyPath) -> Self:
        """Read a task file, and check all of it."""
        path = Path(path)
        with _explaining(path):
            task = cls(path.open("rb"), path.stem)
            members = set(task._archive.namelist())
            files = [each.file for each in task.stored] + [e.file for e in task.model_labelled]
            if task._archive.testzip() or not members.issuperset(files):
                raise ValueError
        return task

    @property
    def examples(self) -> list[Example]:
        """They read their small copies, and their ``largest`` the large ones."""
        return [self._example(e.file, e.name, self._label(e), e.findings) for e in self.stored]

    @property
    def quantities(self) -> Sequence[Quantity]:
        """The numbers that its states have."""
        return self.kind.steadying_of(self).quantities

    @property
    def unlabelled(self) -> list[Example]:
        """The same for the pictures in ``model_labelled``."""
        return [self._example(e.file, e.name, "", None) for e in self.model_labelled]

    @cached_property
    def framing(self) -> Framing:
        sizes = []
        for row in evenly(np.arange(len(self.stored)), _MOST_MEASURED).tolist():
            with contextlib.suppress(ImageError):
                sizes.append(read_header(self._read(self.stored[row].file)).upright_size)
        if not sizes:
            return Framing(self.box)
        shapes = [width / height for width, height in sizes]
        return Framing(self.box, (min(shapes), max(shapes)), max(map(min, sizes)))

    def with_box(self, box: Box | None) -> "Task":
        """The same task, which knows that its examples show this part of a frame."""
        if (box := None if box == WHOLE else box) == self.box:
            return self
        file = scratch_file()
        try:
            with self._lock, zipfile.ZipFile(file, "w") as archive:
                for name in self._archive.namelist():
                    data: bytes | str = self._archive.read(name)
                    if name == _CONTENTS:
                        changed = {"version": _WITH_KINDS, "box": box}
                        data = json.dumps(json.loads(data) | changed, indent=1)
                    archive.writestr(zipfile.ZipInfo(name), data)
        except OSError as error:
            with contextlib.suppress(OSError):
                file.close()
            raise unwritable(error) from None
        return Task(file, self.name)

    def save(self, path: AnyPath) -> None:
        """Write it whole or not at all. It then has that file's name."""
        path = check_target(path)
        try:
            with atomic_file(path) as target:
                self.write_to(target)
        except OSError as error:
            raise StoreError(
                f"cannot write {path} ({reason(error)}); make room, or name another file"
            ) from None
        self.name = path.stem

    def renamed(self, names: Mapping[str, str]) -> "Task":
        """A copy with a new name for every class, in the order that the report gives them."""
        report, draft = self.report.renamed(names), Draft()
        places = [report.classes.index(names[label]) for label in self.classes]
        rows, stored = np.argsort(places), []
        for each in self.stored:
            draft.add(self._read(each.file), self._read_large(each.file))
            changed: dict[str, object] = {"file": draft.files[-1]}
            if each.findings:
                changed["findings"] = each.findings.renamed(names.get)
            else:
                changed["class_id"] = places[each.class_id]
            stored.append(each.model_copy(update=changed))
        heads = [self.kind.reordered(head, rows) for head in self.heads]
        pictures = []
        for picture in self.model_labelled:
            draft.add(self._read(picture.file), self._read_large(picture.file))
            changed = {"file": draft.files[-1], "chances": [picture.chances[row] for row in rows]}
            pictures.append(picture.model_copy(update=changed))
        words = self.words and self.words.renamed(names)
        kind, options = self.kind.name, self.kind.renamed(self.options, names)
        task = draft.finish(stored, heads, report, words, pictures, kind=kind, options=options)
        return task.with_box(self.box)

    def write_to(self, target: IO[bytes]) -> None:
        with self._lock:
            self._file.seek(0)
            shutil.copyfileobj(self._file, target)

    def __repr__(self) -> str:
        return f"<Task {self.name}: {len(self.stored)} examples of {self.classes}>"

    def _label(self, example: StoredExample) -> str:
        return "" if example.findings else self.classes[example.class_id]

    def _example(self, file: str, name: str, label: str, findings: Findings | None) -> Example:
        read, read_large = partial(self._read, file), partial(self._read_large, file)
        return Example.of(name, label, read, findings, read_large)

    def _read_large(self, file: str) -> bytes:
        return self._read(_largest_member(self._archive, file))

    def _read(self, member: str) -> bytes:
        with self._lock, _explaining(self.name):
            return self._archive.read(member)

    def _head(self, number: int, notes: Mapping[str, Any]) -> AnyHead:
        members = (PurePosixPath(name) for name in self._archive.namelist())
        own = (path for path in members if path.match(f"heads/{number}/*.npy"))
        arrays = {path.stem: self._array(str(path)) for path in own}
        head: AnyHead = self.kind.read_head(StoredHead(notes, arrays), self.classes)
        return head

    def _words(self, features_id: str) -> Words:
        if (vectors := self._array(_WORDS)).ndim != 2 or len(vectors) != len(self.classes):
            raise ValueError
        return Words(self.descriptions, features_id, vectors)

    def _array(self, member: str) -> Floats32:
        with self._archive.open(member) as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
        if not np.isfinite(array := array.astype(np.float32, copy=False)).all():
            raise ValueError
        return array


class Draft:
    """A task that is being taught. Its examples go to the disk as they come."""

    def __init__(self) -> None:
        self._file = scratch_file()
        self._archive = zipfile.ZipFile(self._file, "w")
        self.files: list[str] = []
        self._lock = threading.Lock()

    def add(self, copy: bytes, large: bytes = b"") -> None:
        self.files.append(f"examples/{len(self.files)}.{'png' if sniff(copy) == 'PNG' else 'jpg'}")
        self._archive.writestr(zipfile.ZipInfo(self.files[-1]), copy)
        if large and large != copy:
            self._archive.writestr(zipfile.ZipInfo(_large_member(self.files[-1])), large)

    def read(self, number: int) -> bytes:
        """An example that was added. Any thread may ask."""
        with self._lock:
            return self._archive.read(self.files[number])

    def read_large(self, number: int) -> bytes:
        """The same for its large copy, if it has one."""
        with self._lock:
            return self._archive.read(_largest_member(self._archive, self.files[number]))

    def finish(
        self,
        examples: list[StoredExample],
        heads: Sequence[AnyHead],
        report: TaskReport,
        words: Words | None = None,
        model_labelled: Sequence[ModelLabelled] = (),
        *,
        kind: str = CLASSES,
        options: Settings | None = None,
    ) -> Task:
        apart = [head for head in heads if kind == CLASSES and side_of(head.features_id)]
        plain = [head for head in heads if not any(head is each for each in apart)]
        stored = list(map(kind_named(kind).store_head, [*plain, *apart]))
        for number, (_, arrays) in enumerate(stored):
            for part, array in arrays.items():
                self._write(f"heads/{number}/{part}.npy", array)
        if words:
            self._write(_WORDS, words.vectors)
        contents = _Contents(
            version=_WITH_KINDS if kind != CLASSES else 1 if report.is_measured else 2,
            kind=kind,
            options=options.model_dump(mode="json") if options else {},
            classes=report.classes,
            examples=examples,
            heads=[dict(notes) for notes, _ in stored[: len(plain)]],
            heads_at_sizes=[dict(notes) for notes, _ in stored[len(plain) :]],
            report=report.model_dump(mode="json"),
            words_for=words.features_id if words else None,
            model_labelled=list(model_labelled),
        )
        later = {"box": True} | ({} if contents.version == _WITH_KINDS else _ONLY_WITH_KINDS)
        later |= {key: True for key in ("options", "heads_at_sizes") if not getattr(contents, key)}
        text = contents.model_dump_json(indent=1, exclude=later)
        self._archive.writestr(zipfile.ZipInfo(_CONTENTS), text)
        self._archive.close()
        return Task(self._file, "task")

    def _write(self, member: str, array: Floats32) -> None:
        with self._archive.open(member, "w") as file:
            np.lib.format.write_array(file, array, allow_pickle=False)

    def discard(self) -> None:
        with contextlib.suppress(OSError), self._file:
            self._archive.close()


def _large_member(file: str) -> str:
    return f"large/{PurePosixPath(file).stem}.jpg"


def _largest_member(archive: zipfile.ZipFile, file: str) -> str:
    """An example has no large copy if its picture was small, or an earlier release taught it."""
    try:
        return archive.getinfo(_large_member(file)).filename
    except KeyError:
        return file


def is_task_file(path: Path) -> bool:
    """By its name or its content; it may yet be damaged."""
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return _CONTENTS in archive.namelist()
    return path.suffix.lower() == ".task" and not path.is_dir()


def check_target(target: AnyPath) -> Path:
    """Refuse a path that cannot be written, or whose file is worth more than a new task."""
    path = Path(os.path.realpath(target))
    if path.is_dir() or not is_writable(path.parent) or path.parent.is_file():
        raise UsageError(f"cannot write {target}; name a file in a writable folder, as door.task")
    if path.exists() and not is_task_file(path) and (path.stat().st_size or not path.is_file()):
        raise UsageError(f"{target} exists and is no task; name another file, such as door.task")
    try:
        with _explaining(target), zipfile.ZipFile(path) as archive:
            _contents_of(archive)
    except NewerTaskError:
        raise
    except UsageError:  # missing or damaged
        pass
    return path


def _contents_of(archive: zipfile.ZipFile) -> object:
    if any(member.file_size > _MOST_MEMBER_BYTES for member in archive.infolist()):
        raise ValueError
    contents = json.loads(archive.read(_CONTENTS))
    if contents["version"] > VERSION:
        raise NewerTaskError(f"it has version {contents['version']}, from a newer amr2")
    if (kind := contents.get("kind", CLASSES)) not in KINDS:
        raise NewerTaskError(f"it is of the kind '{printable(kind[:40])}', from a newer amr2")
    return contents


@contextlib.contextmanager
def _explaining(path: object) -> Iterator[None]:
    try:
        yield
    except NewerTaskError as error:
        raise NewerTaskError(f"task {path}: {error}; upgrade amr2") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise UsageError(
            f"task {path} cannot be read ({reason(error)}); check the path, or make it with "
            "amr2 teach"
        ) from None
    except Exception:  # zipfile, json and NumPy raise nearly every built-in type on bad bytes
        raise UsageError(
            f"task {path} is cut short, damaged or no task file; copy it again, or teach it again"
        ) from None
