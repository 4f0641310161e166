"""How a task of classes does on pictures whose classes are known."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean

from pydantic import BaseModel

from amr2_edge.sources.labelled import class_ids_of
from amr2_edge.tasks.examples import Example
from amr2_edge.tasks.kind import Labelling
from amr2_edge.tasks.reports import Printed, Score, Table
from amr2_shared.text import counted

_MOST_PRINTED = 20


class ClassFigures(BaseModel):
    label: str
    pictures: int
    right: int
    accuracy: float | None
    """The share of its pictures that were given this label. None if it has no pictures."""
    precision: float | None
    """The share of the pictures with this label that really show it. None if none was given it."""


class Confused(BaseModel):
    label: str
    taken_for: str
    pictures: int
    share: float
    """Of the pictures of ``label``."""


class Wrong(BaseModel):
    source: str
    label: str
    taken_for: str
    confidence: float
    unfamiliar: bool


class ClassesScore(Score):
    accuracy: float
    """A mean over the classes that have pictures, so that a rare class counts as much as any."""
    by_class: list[ClassFigures]
    confusions: list[Confused]
    """The most frequent first."""
    wrong: list[Wrong]
    """The most confident first."""

    def for_terminal(self) -> Printed:
        figures = [
            (c.label, c.pictures, c.right, _percent(c.accuracy), _percent(c.precision))
            for c in self.by_class
        ]
        confusions = [
            (c.label, c.taken_for, c.pictures, _percent(c.share)) for c in self.confusions
        ]
        wrong = [(w.source, w.label, w.taken_for, _percent(w.confidence)) for w in self.wrong]
        parts: list[Table | str] = [
            Table(("class", "pictures>", "right>", "accuracy>", "precision>"), figures)
        ]
        if wrong:
            parts += [
                Table(("class", "taken for", "pictures>", "share>"), confusions[:_MOST_PRINTED]),
                Table(("wrong", "class", "taken for", "confidence>"), wrong[:_MOST_PRINTED]),
            ]
        if len(wrong) > _MOST_PRINTED:
            parts.append(f"These are {_MOST_PRINTED} of the {len(wrong)}; --json lists them all.")
        if lacking := [f"'{c.label}'" for c in self.by_class if not c.pictures]:
            parts.append(self._left_out(", ".join(lacking)))
        right = f"{self.pictures - len(wrong)} of {counted(self.pictures, 'picture')} were right"
        return [*parts, f"Accuracy {self.accuracy:.1%}, as a mean over the classes; {right}."]

    def _left_out(self, classes: str) -> str:
        return f"No picture shows {classes}, so the mean leaves that out."


def score(classes: Sequence[str], examples: Sequence[Example], label: Labelling) -> ClassesScore:
    """Raises UsageError, before anything is labelled, for a class that the task does not have."""
    ids = class_ids_of({each.label: each.name for each in reversed(examples)}, classes)
    tried = [(e, classes[ids[e.label]], result) for e, result in label(examples)]
    pairs = Counter((own, str(result.label)) for _, own, result in tried)
    has, was_given = Counter(own for _, own, _ in tried), Counter(r.label for *_, r in tried)
    wrong = [
        Wrong(
            source=example.name,
            label=own,
            taken_for=str(result.label),
            confidence=result.confidence or 0.0,
            unfamiliar=result.unfamiliar,
        )
        for example, own, result in tried
        if result.label != own
    ]
    return ClassesScore(
        pictures=len(tried),
        accuracy=round(fmean(pairs[name, name] / count for name, count in has.items()), 4),
        by_class=[
            ClassFigures(
                label=name,
                pictures=has[name],
                right=pairs[name, name],
                accuracy=_share(pairs[name, name], has[name]),
                precision=_share(pairs[name, name], was_given[name]),
            )
            for name in classes
        ],
        confusions=[
            Confused(label=own, taken_for=other, pictures=count, share=round(count / has[own], 4))
            for (own, other), count in pairs.most_common()
            if own != other
        ],
        wrong=sorted(wrong, key=lambda each: -each.confidence),
    )


def _share(part: int, whole: int) -> float | None:
    return round(part / whole, 4) if whole else None


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.0%}"
