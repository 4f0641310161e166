"""One lane's part in one batch: its queue, its running attempts and the time it has left.

A server on the edge's own cores has no part of its own. It is a *guest* in the edge's: its attempts
wait in the edge's queue, hold the edge's slots, and are paid from the edge's budget. So no core is
ever promised twice, and the solver weighs the server's models against the edge's directly.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from amr2_edge.lanes.lane import Attempt, Lane
from amr2_shared.wire import ModelInfo

_DEVIATIONS = 4  # as in TCP's retransmission timer


@dataclass(frozen=True, slots=True)
class Step:
    """A planned attempt. Its estimate is as of the plan."""

    index: int
    model: ModelInfo
    estimate_s: float
    guest: Lane | None = None
    """The lane that runs it, if that is not the one in whose queue it waits."""


class LaneWork:
    """``floor_s`` is the least margin before ``ends_at``; None means no margin at all."""

    def __init__(
        self, lane: Lane, ends_at: float, floor_s: float | None, guests: Sequence[Lane] = ()
    ) -> None:
        self.lane, self.guests = lane, guests
        # A server's models may change while the batch runs.
        self.offers = [(own, model) for own in (lane, *guests) for model in own.models]
        self.models = tuple(model for own, model in self.offers if own is lane)
        self.queue: deque[Step] = deque()
        self.running: set[Attempt] = set()
        self.refused: set[int] = set()
        """Jobs that this lane has failed; they fall back to a local model."""
        self.reserve_s = 0.0
        """Time kept free at the end, to rescue the last offloads."""
        self.quickest_s = 0.0
        """The shortest attempt that the last plan could have given it."""
        self.ends_at = ends_at
        self._floor_s = floor_s
        self.queued_s = 0.0
        """Summed over the slots."""
        self._queued_slow_s = 0.0
        self._planned_pace = lane.timing.pace
        self._planned_slack_s = 0.0

    @property
    def drift(self) -> float:
        """How much slower the lane has become since the plan."""
        return self.lane.timing.pace / self._planned_pace

    @property
    def keeps_margin(self) -> bool:
        return self._floor_s is not None

    @property
    def margin_s(self) -> float:
        if self._floor_s is None:
            return 0.0
        return self._floor_s + min(_DEVIATIONS * self.lane.timing.spread_s, 4 * self._floor_s)

    @property
    def last_moment(self) -> float:
        """When the lane's work should be over."""
        return self.ends_at - self.margin_s - self.reserve_s

    @property
    def own_running(self) -> list[Attempt]:
        """Without the guests'."""
        return [attempt for attempt in self.running if attempt.lane is self.lane]

    def is_slow(self, step: Step) -> bool:
        return step.model.name in (step.guest or self.lane).slow

    def width(self, lane: Lane, model: ModelInfo) -> int:
        """The slots that one attempt takes."""
        return self.lane.slots if model.name in lane.slow else 1

    def seconds(self, step: Step) -> float:
        """The step's estimate as of now."""
        if slow := (step.guest or self.lane).slow.get(step.model.name):
            return max(step.estimate_s, slow.seconds)
        return step.estimate_s * self.drift

    def work_s(self, step: Step) -> float:
        """As of the plan, and summed over the slots."""
        return step.estimate_s * self.width(step.guest or self.lane, step.model)

    def must_wait(self, now: float) -> bool:
        """The next step cannot start yet: a slow model runs alone, and a guest may be paused."""
        step = self.queue[0]
        if step.guest and now < step.guest.health.ready_at < math.inf:
            return True
        return any(self.is_slow(step) or a.model.name in a.lane.slow for a in self.running)

    def busy_s(self, now: float) -> float:
        """What the running attempts should still take. An overdue one is not about to end."""
        return sum(
            abs(each.started_at + each.estimate_s - now) * self.width(each.lane, each.model)
            for each in self.running
        )

    def wall_s(self, now: float) -> float:
        return max(0.0, self.last_moment - max(now, self.lane.health.ready_at))

    def budget_s(self, now: float) -> float:
        """The work that can still be planned, summed over the slots."""
        work_s = max(0.0, self.wall_s(now) * self.lane.slots - self.busy_s(now))
        return work_s / (1 + self.lane.timing.spread / 4) if self.keeps_margin else work_s

    def assign(self, steps: list[Step], now: float) -> None:
        self.queue = deque(steps)
        self.queued_s = sum(map(self.work_s, steps))
        self._queued_slow_s = sum(map(self.work_s, filter(self.is_slow, steps)))
        self._planned_pace = self.lane.timing.pace
        self._planned_slack_s = self.slack_s(now)

    def pop(self) -> Step:
        step = self.queue.popleft()
        self.queued_s -= self.work_s(step)
        self._queued_slow_s -= self.work_s(step) * self.is_slow(step)
        return step

    def has_time_for(self, step: Step, now: float) -> bool:
        """An attempt may eat into half of the margin that the plan left."""
        return now + self.seconds(step) <= self.last_moment + self.margin_s / 2

    def is_behind(self, now: float) -> bool:
        return bool(self.queue) and self.slack_s(now) < -self.margin_s / 2 - 1e-9

    def is_ahead(self, now: float) -> bool:
        return self.slack_s(now) - self._planned_slack_s > 0.1 * self.budget_s(now) + 1e-9

    def slack_s(self, now: float) -> float:
        """What the queue leaves of the budget."""
        quick_s = self.queued_s - self._queued_slow_s
        return self.budget_s(now) - quick_s * self.drift - self._queued_slow_s
