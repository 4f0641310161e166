"""The part of teaching that is the same for every kind: pictures go in, and a task comes out."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, Self, TypeVar

from amr2_edge.lanes.client import Client
from amr2_edge.records.heads import AnyHead
from amr2_edge.scheduling import EDGE
from amr2_edge.tasks.backbones import Backbone, Seen, in_order, look_at
from amr2_edge.tasks.cell_table import CellTable
from amr2_edge.tasks.circumstances import Circumstances
from amr2_edge.tasks.examples import Example
from amr2_edge.tasks.reports import Skipped, TaskReport
from amr2_edge.tasks.task import Draft, StoredExample, Task
from amr2_edge.tasks.words import Words
from amr2_models.cache import unwritable
from amr2_shared.errors import ImageError, UsageError
from amr2_shared.images import read_header
from amr2_shared.settings import Settings
from amr2_shared.sizes import base_name, sides_worth_teaching

log = logging.getLogger(__name__)
OptionsT = TypeVar("OptionsT", bound=Settings)


@dataclass(frozen=True)
class Material(Generic[OptionsT]):
    """What there is to learn from."""

    examples: Sequence[Example]
    options: OptionsT
    unlabelled: Sequence[Example] = ()
    earlier: Sequence[AnyHead] = ()
    """Heads from the same examples. They are kept for the models that are not at hand."""
    known: Sequence[Circumstances] = ()
    """For each example, what its picture does not tell of how it was taken."""
    descriptions: Mapping[str, str] | Words | None = None


@dataclass(frozen=True)
class Means:
    """The models that are taught, and how progress is told."""

    backbones: Sequence[Backbone]
    threads: int = 1
    servers: Sequence[tuple[Client, Backbone]] = ()
    """Those of the backbones that are on a server."""
    notes: list[str] = field(default_factory=list)
    expect: Callable[[int], object] = lambda total: None
    """Says how many pictures the models will be shown."""
    count: Callable[[], object] = lambda: None
    """Says that they have been shown one more, on any thread."""
    started: float = field(default_factory=time.monotonic)


class Classroom:
    """One run of teaching. Use it in a ``with`` statement, so that a failure leaves no draft."""

    def __init__(self, material: Material[Any], means: Means) -> None:
        self._material, self._means = material, means
        firsts = {each.model.features_id: each for each in reversed(means.backbones)}
        self.backbones = [e for e in means.backbones if firsts[e.model.features_id] is e]
        """A model that several devices have is taught once."""
        giving = {each.model.cells_id: each for each in means.backbones if each.model.cells_id}
        self.cell_backbones = list(giving.values())
        """Those that give cells. A server's are packed, so they differ from the edge's."""
        at_hand = {each.model.name for each in means.backbones}
        self._kept = [
            head for head in material.earlier if not {head.model, base_name(head.model)} & at_hand
        ]
        self.notes = means.notes
        self.notes += [
            f"{head.model} is not at hand, and keeps what it had learnt" for head in self._kept
        ]
        self._tables: list[CellTable] = []
        self._skipped: list[Skipped] = []
        self._told = dict(zip(map(id, material.examples), material.known, strict=False))
        self.stored: list[StoredExample] = []
        """The examples that :meth:`keep` has been given."""
        self.sizes: list[tuple[int, int]] = []
        """The width and height of each one's large copy."""

    def __enter__(self) -> Self:
        try:
            self.draft = Draft()
        except OSError as error:
            raise unwritable(error) from None
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        for table in self._tables:
            table.close()
        if error:
            self.draft.discard()
        if isinstance(error, OSError):
            raise unwritable(error) from None

    def use_only_cells(self, purpose: str) -> None:
        """For a kind that has no use for pooled features. Raises UsageError."""
        if not any(each.device == EDGE for each in self.cell_backbones):
            raise UsageError(
                f"none of the edge's models gives cells, {purpose}; teach with the default models"
            )
        self.notes += [
            f"{each.model.name} on {each.device} is left out, because it gives no cells"
            for each in self._means.backbones
            if not each.model.cells_id
        ]
        self.backbones = []

    def look_at(self, images: Sequence[Example]) -> Iterator[tuple[Example, Seen]]:
        """Those that can be read, with what each of ``backbones`` sees. The others are noted."""
        found = look_at(images, self.backbones, self._means.threads, large=True)
        for image, seen in zip(images, found, strict=True):
            self._means.count()
            if isinstance(seen, ImageError):
                log.warning("%s is skipped: %s", image.name, seen)
                self._skipped.append(Skipped(example=image.name, error=str(seen)))
            else:
                yield image, seen

    def keep(self, example: Example, seen: Seen, class_id: int = 0) -> None:
        """Put an example in the task, with what the user has said of it."""
        self.draft.add(seen.copy, seen.large)
        self.sizes.append(read_header(seen.large or seen.copy).upright_size)
        told = self._told.get(id(example), Circumstances()).model_dump(exclude_defaults=True)
        stored = StoredExample(
            file=self.draft.files[-1],
            name=example.name,
            class_id=class_id,
            group=len(self.stored),
            circumstances=seen.circumstances.model_copy(update=told),
            findings=example.findings,
        )
        self.stored.append(stored)

    def sides(self, backbone: Backbone) -> list[int]:
        """Those that are worth teaching it, smallest first. There are none if it gives no cells."""
        return sides_worth_teaching(backbone.model, self.sizes)

    def cells(
        self, backbone: Backbone, side: int, files: Iterable[bytes] | None = None
    ) -> CellTable:
        """Its cells of every picture in the draft, or else of these image files.

        A head that is fitted on them suits ``at_size(backbone.model, side)``.
        """
        if files is None:
            files = map(self.draft.read_large, range(len(self.draft.files)))
        self._tables.append(table := CellTable())
        look = partial(backbone.cells, side=side)
        for cells in in_order(look, files, self._means.threads, ahead=1):
            table.add(cells)
            self._means.count()
        return table

    def finish(self, kind: str, heads: Sequence[AnyHead], report: TaskReport, **more: Any) -> Task:
        """``more`` is for :meth:`Draft.finish`."""
        report.skipped, report.notes = self._skipped, self.notes
        report.seconds = round(time.monotonic() - self._means.started, 2)
        heads, options = [*heads, *self._kept], self._material.options
        return self.draft.finish(self.stored, heads, report, kind=kind, options=options, **more)
