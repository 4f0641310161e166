"""Planning with a policy of the user's own. Where it fails, AMR² plans that batch, and says so."""

import logging
import math

from amr2_edge.backoff import Backoff
from amr2_edge.execution.planner import Plan, Planner, Strategy, WorkLeft
from amr2_edge.execution.policy_hosts import host_for
from amr2_edge.lanes.lane import Clock
from amr2_edge.scheduling import InfeasibleError, Problem, Schedule, plan
from amr2_edge.scheduling.own import PolicyError, name_of
from amr2_edge.scheduling.policies import Options
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
_SHARE_OF_DEADLINE, _LEAST_S, _MOST_S = 0.1, 0.05, 10.0
_LONGEST_REST_S = 300.0


class OwnPlanner(Planner):
    """The policy makes each batch's first plan. Raises UsageError if it cannot be imported."""

    upgrades = False

    def __init__(self, strategy: Strategy, clock: Clock) -> None:
        super().__init__(strategy, clock)
        self.name = name_of(strategy.policy)
        self.fault = LastingFault(log, f"policy {self.name}")
        self._host = host_for(strategy.policy)
        self._rests, self._rests_until = Backoff(1.0, _LONGEST_REST_S), -math.inf

    def close(self) -> None:
        self._host.close()

    def _first(self, situation: WorkLeft) -> Plan:
        problem = situation.problem()
        try:
            schedule = self._ask(problem)
        except PolicyError as error:
            self._fail(str(error))
            return self._in_order(plan(problem, solver="native"), situation)
        except InfeasibleError:
            if not self._strategy.keeps_deadline:
                raise
            return self._instead(situation, "it found no schedule, although one fits; mend it")
        if cause := self._why_not(schedule, situation):
            return self._instead(situation, cause)
        self.fault.clear()
        return self._in_order(schedule, situation)

    def _ask(self, problem: Problem) -> Schedule:
        """After a call with no answer it rests, so that one that always hangs costs little."""
        strategy = self._strategy
        limit_s = _SHARE_OF_DEADLINE * problem.deadline if strategy.adaptive else _MOST_S
        options = Options(strategy.rounding, strategy.solver, min(max(limit_s, _LEAST_S), _MOST_S))
        try:
            if self._clock() < self._rests_until or not self._host.is_ready():
                raise PolicyError(self.last_cause)
            schedule = self._host.plan(problem, options)
        except PolicyError as error:
            if error.code == "no_answer":
                self._rests_until = self._clock() + self._rests.next_wait_s()
            raise
        self._rests.reset()
        return schedule

    def _why_not(self, schedule: Schedule, situation: WorkLeft) -> str | None:
        problem, choice = schedule.problem, schedule.choice
        for model in choice[problem.chosen(situation.times, choice) == math.inf][:1]:
            return (
                f"it chose {problem.models[model].name}, which cannot take that job now; "
                "choose only models whose time is within their lane's budget"
            )
        if self._strategy.keeps_deadline and not schedule.on_time:
            lane = problem.lanes[(problem.loads(choice) - problem.limits).argmax()]
            return (
                f"its schedule overruns the budget of {lane}; keep within problem.budgets, "
                "or let it overrun with adaptive = false"
            )
        return None

    def _instead(self, situation: WorkLeft, cause: str) -> Plan:
        """If nothing fits at all, that is an overload, and no fault of the policy."""
        schedule = plan(situation.problem(), solver="native")
        self._fail(cause)
        return self._in_order(schedule, situation)

    def _fail(self, cause: str) -> None:
        self.failures += 1
        self.last_cause = cause
        self.fault.report(f"{cause}. amr2 plans in its place")
