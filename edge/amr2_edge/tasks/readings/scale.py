"""A reading's scale: how far apart two values are, and which parts of it lack examples."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import BaseModel, Field, FiniteFloat

_STEPS = 50  # a value is rounded so that the scale has at least this many
_WIDEST_GAP = 0.125  # of the scale


class Gap(NamedTuple):
    """A part of the scale without examples. On a scale that goes round, it may cross 0."""

    start: float
    end: float


class Scale(BaseModel, frozen=True):
    values: Annotated[tuple[FiniteFloat, ...], Field(min_length=2)]
    """The different ones among the examples, in order."""
    unit: str | None = None
    wraps_at: Annotated[FiniteFloat, Field(gt=0)] | None = None

    @property
    def length(self) -> float:
        return self.wraps_at or self.values[-1] - self.values[0]

    @property
    def decimals(self) -> int:
        return max(0, -math.floor(math.log10(self.length / _STEPS)))

    def apart(self, value: float, other: float) -> float:
        """How far ``value`` lies above ``other``. On a scale that goes round, 0.1 is above 9.9."""
        if not self.wraps_at:
            return value - other
        return (value - other + self.wraps_at / 2) % self.wraps_at - self.wraps_at / 2

    def middle_of(self, values: Sequence[float]) -> float:
        """The one that is nearest to the others, and of two such the later one."""
        return min(reversed(values), key=lambda v: sum(abs(self.apart(v, e)) for e in values))

    def rounded(self, value: float) -> float:
        value = round(value % self.wraps_at if self.wraps_at else value, self.decimals)
        return 0.0 if self.wraps_at and value >= self.wraps_at else value + 0.0  # never -0.0

    def text(self, value: float) -> str:
        return f"{value:.{self.decimals}f}"

    def amount(self, value: float) -> str:
        """An error or a difference, with two digits and the unit."""
        return f"{float(f'{value:.2g}'):.10g} {self.unit or ''}".rstrip()

    def from_an_example(self, value: float) -> float:
        return min(abs(self.apart(value, each)) for each in self.values)

    @property
    def gaps(self) -> list[Gap]:
        """The widest come first."""
        ends = [*self.values, *([self.values[0]] if self.wraps_at else [])]
        wide = (Gap(*pair) for pair in itertools.pairwise(ends))
        wide = (gap for gap in wide if self.width_of(gap) > _WIDEST_GAP * self.length)
        return sorted(wide, key=self.width_of, reverse=True)

    def width_of(self, gap: Gap) -> float:
        return (gap.end - gap.start) % self.wraps_at if self.wraps_at else gap.end - gap.start

    def is_in_a_gap(self, value: float) -> bool:
        return self.from_an_example(value) > _WIDEST_GAP / 2 * self.length
