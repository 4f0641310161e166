"""What an answer says besides its label: places, counts and numbers.

A head gives places as shares of the picture that it was shown, which may be one region. Everywhere
else they are shares of the whole upright frame. :meth:`Findings.within` is the only conversion.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

Box = tuple[float, float, float, float]
"""Left, top, right and bottom, as shares of the upright frame."""
WHOLE: Box = (0.0, 0.0, 1.0, 1.0)
KEYS = ("where", "things", "counts", "score", "value", "unit")
_DIGITS = 4


class Thing(NamedTuple):
    """One thing that was found, and the place of its middle."""

    label: str
    x: float
    y: float
    confidence: float = 1.0
    width: float = 0.0
    height: float = 0.0
    """Only a mark that was given as a box has these."""

    def as_json(self) -> dict[str, Any]:
        return dict(
            zip(self._fields, self if self.width or self.height else self[:4], strict=False)
        )


class Quantity(NamedTuple):
    """A number that every state of a task has. Home Assistant gets a sensor for each."""

    key: Literal["value", "score", "counts"]
    unit: str | None = None
    class_id: int | None = None
    """Of a count: the place of the counted class among the task's."""
    wraps_at: float | None = None
    """Of a value on a scale that goes round: where that is back at 0."""


@dataclass(frozen=True, slots=True)
class Findings:
    """Each kind of task fills in its own parts, and leaves the others at None."""

    where: Box | None = None
    """The part of the picture that decided the answer."""
    things: tuple[Thing, ...] | None = None
    counts: Mapping[str, int] | None = field(default=None, hash=False)
    """How many there are of every kind of thing, zeros included."""
    score: float | None = None
    """How unusual the picture is. Above 1, it counts as unusual."""
    value: float | None = None
    unit: str | None = None
    box: Box | None = field(default=None, compare=False, kw_only=True)
    """If it has places in a region: where that region was, and so what its kept picture shows."""

    @property
    def has_places(self) -> bool:
        return bool(self.where or self.things)

    def within(self, box: Box) -> Self:
        """Takes places as shares of ``box``, and gives them as shares of the whole frame."""
        left, top, right, bottom = box

        def placed(x: float, y: float) -> tuple[float, float]:
            across, down = left + x * (right - left), top + y * (bottom - top)
            return round(float(across), _DIGITS), round(float(down), _DIGITS)

        where, things = self.where, self.things
        if where:
            where = (*placed(*where[:2]), *placed(*where[2:]))
        if things:
            things = tuple(
                Thing(
                    each.label,
                    *placed(each.x, each.y),
                    round(float(each.confidence), _DIGITS),
                    round(each.width * (right - left), _DIGITS),
                    round(each.height * (bottom - top), _DIGITS),
                )
                for each in things
            )
        shown = box if self.has_places and box != WHOLE else None
        return replace(self, where=where, things=things, box=shown)

    def renamed(self, name_for: Callable[[str], str | None]) -> Self:
        """With other names for the classes. One that gets no name is left out."""
        things, counts = self.things, self.counts
        if things:
            things = tuple(e._replace(label=name) for e in things if (name := name_for(e.label)))
        if counts:
            counts = {name: count for old, count in counts.items() if (name := name_for(old))}
        return replace(self, things=things, counts=counts)

    def as_json(self) -> dict[str, Any]:
        """The public form. It always has ``where``, and the other keys only if they are set."""
        optional = {
            "things": None if self.things is None else [each.as_json() for each in self.things],
            "counts": None if self.counts is None else dict(self.counts),
            "score": self.score,
            "value": self.value,
            "unit": self.unit,
            "box": self.box and list(self.box),
        }
        present = {key: value for key, value in optional.items() if value is not None}
        return {"where": self.where and list(self.where), **present}

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        where, things = record.get("where"), record.get("things")
        return cls(
            where and tuple(where),
            None if things is None else tuple(Thing(**each) for each in things),
            *map(record.get, KEYS[2:]),
            box=tuple(record["box"]) if record.get("box") else None,
        )


NO_FINDINGS = Findings()


def to_column(findings: Findings | None) -> str | None:
    """As a database keeps them. A plain class has none, and so takes no room."""
    return json.dumps(findings.as_json(), separators=(",", ":")) if findings else None


def from_column(text: str | None) -> Findings | None:
    return Findings.from_json(json.loads(text)) if text else None
