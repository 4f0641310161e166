"""A task's heads as they were taught, with what it has learnt since laid over them.

A learnt head brings new weights, and all that was familiar stays so. In a task from words alone,
the pictures that it has learnt from become familiar too, as those of its teaching did.
"""

import contextlib
import hashlib
import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from amr2_edge.records.heads import AnyHead, AnyLight, Blank, Head, Heads
from amr2_edge.tasks.classes import stored_heads
from amr2_edge.tasks.classes.inside_head import InsideHead
from amr2_edge.tasks.learning.archive import DamagedError, read_archive, write_archive
from amr2_edge.tasks.learning.journal import Journal, LearntFolder
from amr2_edge.tasks.task import StoredHead, Task
from amr2_shared.errors import StoreError
from amr2_shared.features import Floats32
from amr2_shared.wire import ModelInfo

log = logging.getLogger(__name__)


def teaching_of(task: Task) -> str:
    """The same for every copy of a task file, until it is taught from anything else."""
    digest = hashlib.sha256(repr([task.classes, [e.class_id for e in task.stored]]).encode())
    for head in task.heads:
        digest.update(head.weights.tobytes())
    return digest.hexdigest()[:24]


class _StoredHead(BaseModel):
    model: str
    features_id: str
    accuracy: float
    familiar_within: float
    blanks: dict[int, Blank]
    any_light: tuple[int, float] | None
    """Its start and its limit."""


class _StoredHeads(BaseModel):
    version: Literal[1] = 1
    heads: list[_StoredHead]
    heads_at_sizes: list[dict[str, Any]] = []
    """As in a task's file. They are apart so that an earlier reader passes over them."""


def write_heads(path: Path, heads: Sequence[Head | InsideHead]) -> None:
    notes, arrays = [], dict[str, Floats32]()
    at_sizes = [stored_heads.stored(head) for head in heads if isinstance(head, InsideHead)]
    for place, (_, parts) in enumerate(at_sizes):
        arrays |= {f"size{place}-{part}": array for part, array in parts.items()}
    for place, head in enumerate(each for each in heads if isinstance(each, Head)):
        light = head.any_light
        own = {"weights": head.weights, "bias": head.bias, "landmarks": head.landmarks}
        own |= {"centre": light.centre, "span": light.span} if light else {}
        own |= {} if head.leads is None else {"leads": head.leads}
        arrays |= {f"{place}-{part}": array for part, array in own.items()}
        limits = {"any_light": light and (light.start, light.within)}
        notes.append(_StoredHead.model_validate(vars(head) | limits))
    note = _StoredHeads(heads=notes, heads_at_sizes=[dict(each.notes) for each in at_sizes])
    write_archive(path, note, arrays, durably=True)


def read_heads(path: Path) -> list[Head | InsideHead]:
    """Raises StoreError."""
    (stored, arrays), heads = read_archive(path, _StoredHeads), list[Head | InsideHead]()

    def arrays_of(name: str) -> dict[str, Floats32]:
        return {k.partition("-")[2]: v for k, v in arrays.items() if k.startswith(f"{name}-")}

    for place, note in enumerate(stored.heads):
        own = arrays_of(str(place))
        light = None
        if note.any_light:
            start, within = note.any_light
            light = AnyLight(start, own.pop("centre"), own.pop("span"), within)
        given = note.model_dump()
        given.update(own, any_light=light)
        heads.append(Head(**given))
    for place, notes in enumerate(stored.heads_at_sizes):
        own = arrays_of(f"size{place}")
        heads.append(stored_heads.read(StoredHead(notes, own), len(own["bias"])))
    return heads


def only_weights(head: Head) -> Head:
    """Without what :class:`Overlaid` takes from the taught head."""
    return replace(head, landmarks=head.landmarks[:0], any_light=None, blanks={})


def _joined(under: Head, over: Head) -> Head:
    if under.has_learnt_nothing:
        return over
    marks = np.vstack([under.landmarks, over.landmarks]) if len(over.landmarks) else under.landmarks
    joined = replace(under, weights=over.weights, bias=over.bias, leads=over.leads)
    return replace(joined, accuracy=over.accuracy, landmarks=marks)


class Overlaid(Heads):
    def __init__(self, under: Heads, heads: Sequence[Head | InsideHead]) -> None:
        names = under.name, under.classes
        super().__init__(*names, heads, class_ids=under.class_ids, lineage=under.lineage)
        self.framing, self.levels, self.margin = under.framing, under.levels, under.margin
        self._under, self._over = under, {head.features_id: head for head in heads}
        self._joined: dict[str, Head] = {}

    def head_for(self, model: ModelInfo) -> Head | None:
        over, under = self._over.get(model.features_id or ""), self._under.head_for(model)
        if isinstance(over, InsideHead):
            return None
        if not (over and under):
            return over or under
        if over.features_id not in self._joined:
            self._joined[over.features_id] = _joined(under, over)
        return self._joined[over.features_id]

    @property
    def all(self) -> Collection[AnyHead]:
        return [*super().all, *(e for e in self._under.all if e.features_id not in self._over)]

    def any_head_for(self, model: ModelInfo) -> AnyHead | None:
        return super().any_head_for(model) or self._under.any_head_for(model)

    def rate(self, model: ModelInfo) -> ModelInfo | None:
        """A head that is as it was taught keeps what ``amr2 calibrate`` has measured."""
        return super().rate(model) if model.features_id in self._over else self._under.rate(model)

    def is_assumed(self, rated: ModelInfo) -> bool:
        return self._under.is_assumed(rated)


@dataclass(frozen=True, eq=False)
class Learnt:
    folder: LearntFolder
    journal: Journal
    taught: Heads
    """From the task's file."""
    from_examples: Heads
    """With those that were fitted later for a server's models. None has seen a model's answers."""
    heads: Heads
    """Those to use."""
    fault: str | None = None
    """Why nothing that it has learnt can be used."""
    newest: Sequence[Head | InsideHead] = ()
    """Those of the step in use, as they are stored."""


def recall(
    folder: LearntFolder,
    teaching: str,
    taught: Heads,
    before: Learnt | None = None,
    may_mend: bool = False,
) -> Learnt:
    """``before`` is the last such value. Its heads stay the very same if nothing has changed."""
    try:
        journal = _journal(folder, teaching, may_mend)
        if before and before.taught is taught and before.journal.in_use == journal.in_use:
            return replace(before, journal=journal, fault=None)
        found: dict[int, list[Head | InsideHead]] = {}
        while missing := [number for number in journal.in_use if number not in found]:
            try:
                found[missing[0]] = read_heads(folder.heads_file(missing[0]))
            except DamagedError as error:
                if not may_mend:
                    raise
                journal = _set_aside(folder, teaching, missing[0], error)
    except StoreError as error:
        fault = f"{error}. The task is used as it was taught"
        return Learnt(folder, Journal(teaching=teaching), taught, taught, taught, fault)
    for_servers = [head for number in journal.server_heads for head in found[number]]
    from_examples = Overlaid(taught, for_servers) if for_servers else taught
    newest = [head for step in journal.steps[-1:] for head in found[step.number]]
    heads = Overlaid(from_examples, newest) if newest else from_examples
    return Learnt(folder, journal, taught, from_examples, heads, newest=newest)


def _journal(folder: LearntFolder, teaching: str, may_mend: bool) -> Journal:
    try:
        return folder.journal(teaching)
    except StoreError as error:
        if not (may_mend and error.code == "damaged"):
            raise
    _rename(folder.journal_file, folder.path / "journal.json.damaged")
    with folder.changing(teaching) as journal:
        journal.remark = f"{folder.journal_file} was damaged, and is set aside; it learns anew"
    log.warning("%s", journal.remark)
    return journal


def _set_aside(folder: LearntFolder, teaching: str, number: int, error: DamagedError) -> Journal:
    with folder.changing(teaching) as journal:
        if number in journal.in_use:  # or else it has been undone meanwhile
            _rename(folder.heads_file(number), folder.path / "heads.npz.damaged")
            journal.steps = [step for step in journal.steps if step.number != number]
            journal.server_heads = [each for each in journal.server_heads if each != number]
            journal.tried = journal.steps[-1].up_to if journal.steps else 0
            journal.remark = f"{error}, so it is set aside, and its heads will be fitted again"
            log.warning("%s", journal.remark)
    return journal


def _rename(path: Path, target: Path) -> None:
    with contextlib.suppress(OSError):
        path.replace(target)
