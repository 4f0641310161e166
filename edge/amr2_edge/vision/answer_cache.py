"""A region's standing answer, and when it may be repeated in place of running a model."""

from dataclasses import dataclass, field

from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job, Result
from amr2_edge.records.sureness import classes_of, sure_from
from amr2_edge.vision.change import has_changed
from amr2_shared.features import Floats32

_MOST_REPEATS = 200
_MUCH_MORE_LIGHT = 1.4
_MOST_REPEATS_IF_DOUBTFUL = 8
_MORE_LIGHT = 1.15


@dataclass(eq=False)
class Look:
    """A frame that a model labels, and later ones that look the same and wait for its result."""

    cells: Floats32
    heads: Heads | None
    at: float
    result: Result | None = None
    followers: list[Job] = field(default_factory=list)
    repeats: int = 0
    brightest: tuple[float, Result] | None = None
    """The light and the trusted answer of the brightest look since the scene last changed."""

    def follow(self, before: "Look") -> None:
        """``before`` is the look before this one, and its answer was trusted."""
        if before.result and before.heads is self.heads:
            own = _light_in(before.cells), before.result
            if not has_changed(before.cells, self.cells):
                self.brightest = max(own, before.brightest or own, key=lambda each: each[0])

    def better_than(self, job: Job, result: Result) -> Result | None:
        """An unsure answer does not replace a surer one that the same scene got in more light."""
        if self.brightest is None or result.error or job.heads is not self.heads:
            return None
        light, earlier = self.brightest
        enough = min(earlier.confidence or 0, sure_from(classes_of(job)))
        is_weaker = (result.confidence or 0) < enough
        return earlier if is_weaker and light > _MORE_LIGHT * _light_in(self.cells) else None


class CachedAnswer:
    """Frames are compared with the last one that was labelled, so a slow change adds up."""

    def __init__(self, confirm: int, refresh_s: float) -> None:
        self.look: Look | None = None
        self._confirm, self._refresh_s = confirm, refresh_s
        self._owed = 0
        self._upgrades = self._second_looks = 0

    def may_repeat(
        self,
        cells: Floats32,
        heads: Heads | None,
        now: float,
        is_pending: bool,
        can_do_better: bool,
        is_doubtful: bool = False,
    ) -> bool:
        """If not, this frame is ``look`` from now on. ``is_pending``: a change needs proof."""
        look = self.look
        if look is None or look.heads is not heads or _looks_otherwise(look.cells, cells):
            self._owed, self._upgrades, self._second_looks = self._confirm - 1, 0, 0
        elif look.result is None and self._owed > 0:
            self._owed -= 1  # the answer is not in yet, and it may need confirming
        elif look.result and is_pending:
            self._owed = self._confirm - 2
        elif look.repeats >= _MOST_REPEATS or now - look.at >= self._refresh_s:
            self._owed = 0
        elif is_doubtful and look.repeats >= min(self._second_looks, _MOST_REPEATS_IF_DOUBTFUL):
            self._owed, self._second_looks = 0, self._second_looks + 1
        elif look.result and can_do_better and look.repeats >= 4**self._upgrades - 1:
            self._owed, self._upgrades = 0, self._upgrades + 1  # ever more rarely, if it fails
        else:
            look.repeats += 1
            return True
        self.look = Look(cells, heads, now)
        return False


def _light_in(cells: Floats32) -> float:
    return float(cells.mean()) + 8


def _looks_otherwise(before: Floats32, now: Floats32) -> bool:
    """The same scene in much more or much less light may well get another answer."""
    darker, brighter = sorted((_light_in(before), _light_in(now)))
    return brighter > _MUCH_MORE_LIGHT * darker or has_changed(before, now)
