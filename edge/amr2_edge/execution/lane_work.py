"""One lane's part in one batch: its queue, its running attempts and the time it has left."""

from collections import deque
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


class LaneWork:
    """``floor_s`` is the least margin before ``ends_at``; None means no margin at all."""

    def __init__(self, lane: Lane, ends_at: float, floor_s: float | None) -> None:
        self.lane = lane
        self.models = lane.models  # a server's may change while the batch runs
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

    def busy_s(self, now: float) -> float:
        """What the running attempts should still take. An overdue one is not about to end."""
        ends = [(attempt.started_at + attempt.estimate_s - now) for attempt in self.running]
        return sum(map(abs, ends))

    def wall_s(self, now: float) -> float:
        return max(0.0, self.last_moment - max(now, self.lane.health.ready_at))

    def budget_s(self, now: float) -> float:
        """The work that can still be planned, summed over the slots."""
        work_s = max(0.0, self.wall_s(now) * self.lane.slots - self.busy_s(now))
        return work_s / (1 + self.lane.timing.spread / 4) if self.keeps_margin else work_s

    def assign(self, steps: list[Step], now: float) -> None:
        self.queue = deque(steps)
        self.queued_s = sum(step.estimate_s for step in steps)
        self._planned_pace = self.lane.timing.pace
        self._planned_slack_s = self._slack_s(now)

    def pop(self) -> Step:
        step = self.queue.popleft()
        self.queued_s -= step.estimate_s
        return step

    def has_time_for(self, step: Step, now: float) -> bool:
        """An attempt may eat into half of the margin that the plan left."""
        return now + step.estimate_s * self.drift <= self.last_moment + self.margin_s / 2

    def is_behind(self, now: float) -> bool:
        return bool(self.queue) and self._slack_s(now) < -self.margin_s / 2 - 1e-9

    def is_ahead(self, now: float) -> bool:
        return self._slack_s(now) - self._planned_slack_s > 0.1 * self.budget_s(now) + 1e-9

    def _slack_s(self, now: float) -> float:
        return self.budget_s(now) - self.queued_s * self.drift
