"""Named tuples of the first release, which the second replaced by longer ones with other names.

Each unpacks into its first fields. It also takes the later ones, and has them as plain attributes.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from amr2_edge.lanes.shrinking import Shrinker
from amr2_shared.wire import ModelInfo


class _Terms(NamedTuple):
    started_at: float
    deadline_s: float
    cutoff_s: float
    keeps_deadline: bool
    keeps_margins: bool
    learns: bool


class Terms(_Terms):
    """Serves as ``BatchRules``."""

    longest_patience_s = math.inf
    best_only = False

    def __new__(
        cls,
        started_at: float,
        deadline_s: float,
        cutoff_s: float,
        keeps_deadline: bool,
        keeps_margins: bool,
        learns: bool,
        longest_patience_s: float = math.inf,
        best_only: bool = False,
    ) -> Self:
        first = started_at, deadline_s, cutoff_s, keeps_deadline, keeps_margins, learns
        made = super().__new__(cls, *first)
        made.longest_patience_s, made.best_only = longest_patience_s, best_only
        return made

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)


class _Manner(NamedTuple):
    slots: int
    wanted: Sequence[str]
    adaptive: bool
    shrinker: Shrinker | None
    revise: Callable[[ModelInfo], ModelInfo]


class Manner(_Manner):
    """Serves as ``ServerOptions``."""

    for_tasks = False

    def __new__(
        cls,
        slots: int,
        wanted: Sequence[str],
        adaptive: bool,
        shrinker: Shrinker | None,
        revise: Callable[[ModelInfo], ModelInfo],
        for_tasks: bool = False,
    ) -> Self:
        made = super().__new__(cls, slots, wanted, adaptive, shrinker, revise)
        made.for_tasks = for_tasks
        return made

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)
