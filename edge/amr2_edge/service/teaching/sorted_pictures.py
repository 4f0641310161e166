"""The camera's pictures as a task's words have sorted them so far, and what to tell the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from amr2_edge.pictures.unconfirmed import Unconfirmed
from amr2_edge.store.page_task import PageTask
from amr2_edge.tasks.classes.sorting import sort_by_words
from amr2_edge.tasks.words import Words
from amr2_shared.features import Floats32
from amr2_shared.text import counted

_MOST_NAMED = 5


class Group(NamedTuple):
    class_id: str
    is_sure: bool
    pictures: Sequence[Unconfirmed]


@dataclass(frozen=True)
class SortedPictures:
    id: str
    task: PageTask
    """As it was when the sorting began."""
    pictures: Sequence[Unconfirmed] = ()
    """All that are to be sorted."""
    groups: Sequence[Group] = ()
    """The rarest class's come first."""
    tells_apart: bool = False
    is_running: bool = True
    error: str | None = None

    @property
    def done(self) -> int:
        return sum(len(group.pictures) for group in self.groups)

    def is_by_words_of(self, task: PageTask) -> bool:
        """Its classes may have been renamed since."""
        return _phrases(task) == _phrases(self.task)

    def regrouped(
        self, words: Words, embeddings: Mapping[bytes, Floats32], examples: Mapping[bytes, str]
    ) -> Self:
        """Both are by the pictures' digests. ``examples`` show where the classes lie."""
        by_digest = {each.digest: each for each in self.pictures if each.digest in embeddings}
        if not by_digest:
            return self
        digests = [*by_digest, *(f for f in examples if f in embeddings and f not in by_digest)]
        known = {
            n: words.classes.index(examples[f]) for n, f in enumerate(digests) if f in examples
        }
        found = sort_by_words(words, np.array([embeddings[each] for each in digests]), known)
        shown = {
            label: [n for n in own if n < len(by_digest)] for label, own in found.groups.items()
        }
        groups = []
        for label, rows in sorted(shown.items(), key=lambda pair: len(pair[1])):
            if 2 * len(rows) > len(by_digest):
                rows.reverse()  # a rare state that was missed is among the usual one's least likely
            for is_sure in dict.fromkeys(bool(found.is_sure[n]) for n in rows):
                own = [by_digest[digests[n]] for n in rows if found.is_sure[n] == is_sure]
                groups.append(Group(self.task.class_id(label), is_sure, own))
        return replace(self, groups=groups, tells_apart=found.tells_apart)

    def summary(self, task: PageTask) -> str:
        """With the names that the classes of ``task`` have now."""
        if self.is_running and not self.pictures:
            return "Asking the server…"
        if self.is_running:
            return f"Sorting: {self.done} of {counted(len(self.pictures), 'picture')} so far…"
        if not self.pictures:
            return "There is no new picture to sort. They appear as the camera sends them."
        if not self.groups:
            return "No picture was sorted."
        names = dict(zip(task.class_ids, task.classes, strict=True))
        sorted_ = f"Sorted {counted(self.done, 'picture')}."
        seen = {group.class_id for group in self.groups if group.is_sure or self.tells_apart}
        unseen = [name for class_id, name in names.items() if class_id not in seen] if seen else []
        named = " or ".join(f"“{name}”" for name in unseen[:_MOST_NAMED])
        if not self.tells_apart:
            return (
                f"{sorted_} The words do not seem to tell them apart. If the camera has not seen "
                f"{named or 'every answer'} yet, let it, and sort new pictures. Otherwise try "
                "other words, or pick examples below."
            )
        missing = f" None seems to show {named}." if unseen else ""
        return f"{sorted_}{missing} Confirm each group, and then teach."


def _phrases(task: PageTask) -> dict[str, str | None]:
    return {class_id: task.phrases.get(class_id) for class_id in task.class_ids}
