"""Named tuples of the first release, which the second replaced by longer ones with other names.

Each has its released fields, and the defaults of the later ones as plain attributes.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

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


class _Manner(NamedTuple):
    slots: int
    wanted: Sequence[str]
    adaptive: bool
    shrinker: Shrinker | None
    revise: Callable[[ModelInfo], ModelInfo]


class Manner(_Manner):
    """Serves as ``ServerOptions``."""

    for_tasks = False
