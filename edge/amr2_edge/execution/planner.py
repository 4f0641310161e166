"""From where a batch stands to what each lane should do next, through the scheduler."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, ValidationInfo

from amr2_edge.execution.ratings import Ratings
from amr2_edge.lanes.lane import Clock
from amr2_edge.scheduling import EDGE, POLICIES, InfeasibleError, Model, Problem, Schedule, plan
from amr2_edge.scheduling.own import PolicyFunction, PolicyName, is_own
from amr2_edge.scheduling.problem import Floats, Indices
from amr2_edge.scheduling.rounding import Rounding
from amr2_edge.scheduling.solvers import Solver, cbc_seconds, choose_solver
from amr2_shared.classifier import Guess
from amr2_shared.wire import ModelInfo


def _known_policy(name: str, info: ValidationInfo) -> str:
    """A user's own is not imported here: reading a file, such as a backup's, must run no code."""
    if is_own(name):
        own = PolicyName(name)
        own.folder = (info.context or {}).get("folder", own.folder).absolute()
        return own
    names = [*POLICIES, "cascade"]  # cascade needs answers, so the scheduler alone cannot run it
    if name not in names:
        raise ValueError(
            f"must be {' or '.join(map(repr, names))}, or your own as module:function, "
            f"got {name[:60]!r}"
        )
    return name


Policy = Annotated[str, AfterValidator(_known_policy)]
KEEP = -1
"""In place of a model: the answer that the job already has is good enough."""
_EXACT_SHARE_OF_DEADLINE = 0.1
_LEAD_OF_THE_CHEAP = 0.4
_ROOMY = 0.8


@dataclass(frozen=True)
class Strategy:
    """How batches are planned and run."""

    policy: Policy | PolicyFunction = "amr2"
    rounding: Rounding = "fit"
    solver: Solver = "auto"
    adaptive: bool = True
    """Learn times, keep a margin, re-plan and rescue. Off: the paper's fixed estimates."""

    @property
    def keeps_deadline(self) -> bool:
        """Otherwise the first plan is followed to its end, as the paper's are."""
        overruns = self.policy == "greedy-rra" or (self.policy, self.rounding) == ("amr2", "paper")
        return (self.adaptive or self.policy == "cascade") and not overruns


class Answer(NamedTuple):
    """What one model said of an image."""

    model: ModelInfo
    device: str
    guess: Guess


@dataclass(frozen=True)
class WorkLeft:
    """The jobs that may still be planned, oldest first, and the time that is left for them."""

    deadline_s: float
    """Of the whole batch."""
    models: Sequence[Model]
    times: Floats
    """A row for each job; infinite where a model must not be used."""
    answers: Sequence[Sequence[Answer]]
    """What each job has so far. A job with an answer needs no more."""
    budgets: Mapping[str, float]
    is_first: bool
    infos: Sequence[ModelInfo]
    """More about each of ``models``."""
    again_s: Floats
    """Each model's time for an image that its lane has decoded already."""
    edge_s: Floats
    """What each choice in ``times`` costs the edge besides."""
    ratings: Ratings | None = None
    """None: every job goes by ``infos``."""
    run_by: Sequence[str] = ()
    """Each model's lane. For a server on the edge's cores, that is not the ``device`` that pays."""

    def only(self, rows: Indices) -> "WorkLeft":
        answers = [self.answers[row] for row in rows]
        times, edge_s, ratings = self.times[rows], self.edge_s[rows], self.rated.only(rows)
        return replace(self, times=times, edge_s=edge_s, answers=answers, ratings=ratings)

    @property
    def rated(self) -> Ratings:
        return self.ratings or Ratings([self.infos], np.zeros(len(self.times), np.intp))

    @cached_property
    def accuracies(self) -> Floats:
        """Of each model on each job."""
        if self.ratings:
            return self.ratings.accuracies
        return np.tile([model.accuracy for model in self.models], (len(self.times), 1))

    @cached_property
    def answered(self) -> Indices:
        return np.flatnonzero([bool(answers) for answers in self.answers])

    def problem(
        self,
        values: Floats | None = None,
        held: Floats | None = None,
        keepable: Indices | None = None,
    ) -> Problem:
        """With ``held``, the worth of each job's answer, a last column stands for keeping it."""
        forbidden = 1e4 * max(self.deadline_s, *self.budgets.values())
        models, times = self.models, self.times
        values = self.accuracies if values is None else values
        if held is not None:
            keep_s = np.full(len(times), np.inf)
            keep_s[self.answered if keepable is None else keepable] = 0
            models = [*models, Model("", 0.0, EDGE)]
            times, values = np.column_stack([times, keep_s]), np.column_stack([values, held])
        return Problem(self.deadline_s, models, np.minimum(times, forbidden), values, self.budgets)

    def choice(self, schedule: Schedule) -> Indices:
        """Each job's model in a schedule for :meth:`problem`, or KEEP."""
        return np.where(schedule.choice == len(self.models), KEEP, schedule.choice)


class Plan(NamedTuple):
    """A model, or KEEP, for each row in ``order``. Each lane takes its own in that order."""

    order: Indices
    choice: Indices
    solver: str
    lp_bound: float | None = None


class Planner:
    """Plans one look at each image. Raises InfeasibleError if they do not all fit."""

    revisits = False
    """Whether every new answer may change the plan for its own image."""
    upgrades = True
    """Whether time that turns out to be spare is a reason to plan again."""
    failures = 0
    """How many plans AMR² has made in the place of a user's own policy."""
    last_cause: str | None = None
    """Why, the last time. It stays when the policy works again, so a rare failure is still seen."""

    def __init__(self, strategy: Strategy, clock: Clock) -> None:
        self._strategy = strategy
        self._clock = clock
        self._cbc_pace = 1.0

    def plan(self, situation: WorkLeft) -> Plan:
        if situation.is_first:
            return self._first(situation)
        # Corrections must be quick, whatever made the first plan.
        held = None
        if len(situation.answered):
            held = np.array(
                [
                    max((a.model.accuracy for a in so_far), default=0.0)
                    for so_far in situation.answers
                ]
            )
        return self._in_order(plan(situation.problem(held=held), solver="native"), situation)

    def close(self) -> None:
        """Let go of what it has started."""

    def _first(self, situation: WorkLeft) -> Plan:
        strategy = self._strategy
        if strategy.policy in ("amdp", "greedy-rra"):
            return self._in_order(_in_groups(situation, str(strategy.policy)), situation)
        problem = situation.problem()
        started = self._clock()
        schedule = plan(
            problem,
            strategy.policy,
            rounding=strategy.rounding,
            solver=self._solver_for(problem),
            time_limit_s=_EXACT_SHARE_OF_DEADLINE * situation.deadline_s
            if strategy.adaptive
            else 10,
        )
        if schedule.solver == "cbc" and strategy.policy == "amr2":
            measured = (self._clock() - started) / cbc_seconds(problem)
            self._cbc_pace = max(1.0, (self._cbc_pace + measured) / 2)
        return self._in_order(schedule, situation)

    def _solver_for(self, problem: Problem) -> Solver:
        """Every lane waits while CBC starts, so ``auto`` spares it a choice of one model."""
        asked = self._strategy.solver
        if asked == "auto" and len(problem.models) == 1:
            return "native"
        # Where CBC is cheap enough, ``auto`` stays, for it falls back if CBC will not run.
        return "native" if choose_solver(problem, asked, self._cbc_pace) == "native" else asked

    def _in_order(self, schedule: Schedule, situation: WorkLeft) -> Plan:
        """The costly work ends last, where it can still be given up if time runs short.

        Where the fastest model could easily rescue all, the models take turns until near the end.
        Then there are cheap jobs left to upgrade if time turns out to be spare.
        """
        choice = schedule.choice
        places = np.array([model.accuracy for model in schedule.problem.models])[choice]
        local = [model.device == EDGE for model in situation.models]
        rescue_s = situation.times[:, local].min(axis=1).sum()
        if self._strategy.keeps_deadline and rescue_s < _ROOMY * situation.budgets[EDGE]:
            worth, places = places, np.empty(len(choice))
            for model in np.unique(choice):
                own = choice == model
                places[own] = (
                    np.arange(own.sum()) / own.sum() * (1 + _LEAD_OF_THE_CHEAP * worth[own])
                )
            places += 1e-9 * worth
        order = places.argsort(kind="stable")
        return Plan(order, situation.choice(schedule)[order], schedule.solver, schedule.lp_bound)


def _in_groups(situation: WorkLeft, policy: str) -> Schedule:
    """For a policy that takes every job to suit every model of the edge.

    Tasks may have heads at different sizes. The jobs that can use the same models are then planned
    together, with a share of each lane that is in proportion to the least time that they need.
    """
    local = np.array(
        [lane == EDGE for lane in situation.run_by or [m.device for m in situation.models]]
    )
    barred = situation.rated.is_barred[:, local]
    if not barred.any():
        return _with_the_best_models(situation, policy)
    groups = np.unique(barred, axis=0, return_inverse=True)[1].ravel()
    least_s = situation.problem().times[:, local].min(axis=1)
    choice, solver = np.empty(len(groups), np.intp), ""
    for group in np.unique(groups):
        part = situation.only(rows := np.flatnonzero(groups == group))
        share, means = least_s[rows].sum() / least_s.sum(), part.rated.mean_accuracies.tolist()
        found = _with_the_best_models(
            replace(
                part,
                models=[
                    Model(m.name, min(mean, 1.0), m.device)
                    for m, mean in zip(part.models, means, strict=True)
                ],
                budgets={lane: float(share * budget) for lane, budget in part.budgets.items()},
            ),
            policy,
        )
        choice[rows], solver = found.choice, found.solver
    return Schedule(situation.problem(), choice, solver)


def _with_the_best_models(situation: WorkLeft, policy: str) -> Schedule:
    """For a policy that knows one model on each server. The most accurate may be far too slow."""
    whole = situation.problem()
    if policy == "amdp":  # its form: each model's slowest time and mean worth, for all jobs
        slowest = np.tile(situation.times.max(axis=0), (len(situation.times), 1))
        whole = replace(situation, times=slowest, ratings=None).problem()
    found = []
    for columns in _selections(situation, policy):
        models = [whole.models[column] for column in columns]
        budgets = {model.device: situation.budgets[model.device] for model in models}
        times, values = whole.times[:, columns], whole.values[:, columns]
        with contextlib.suppress(InfeasibleError):
            part = plan(Problem(whole.deadline, models, times, values, budgets), policy)
            found.append(Schedule(whole, np.array(columns)[part.choice], part.solver))
    if not found:
        raise InfeasibleError
    return max(found, key=lambda schedule: (schedule.on_time, schedule.accuracy))


def _selections(situation: WorkLeft, policy: str) -> Iterator[list[int]]:
    """The edge's models with one of each server's, in every way."""
    by_lane: dict[str, list[list[int]]] = {}
    is_barred = situation.rated.is_barred
    for column, model in enumerate(situation.models):
        lane = situation.run_by[column] if situation.run_by else model.device
        if lane == EDGE and len(is_barred) and is_barred[:, column].all():
            continue
        # AMDP weighs all that the edge pays for. Greedy-RRA would use each in turn, at any loss.
        is_guest = model.device == EDGE != lane
        if lane == EDGE or (is_guest and policy == "amdp"):
            by_lane.setdefault(EDGE, [[]])[0].append(column)
        else:
            by_lane.setdefault(lane, [[]] * is_guest).append([column])
    for parts in itertools.product(*by_lane.values()):
        yield [column for part in parts for column in part]


def plan_what_fits(planner: Planner, situation: WorkLeft, may_overrun: bool) -> Plan:
    """The planner's plan; under overload, only as many jobs as fit, oldest first.

    If its offloads cost the edge time too, it is made again with that much less for the edge.
    """
    found = _plan_or_ration(planner, situation, may_overrun)
    charge_s = float(situation.edge_s[found.order, found.choice][found.choice != KEEP].sum())
    if not charge_s:
        return found
    budgets = {**situation.budgets, EDGE: max(0.0, situation.budgets[EDGE] - charge_s)}
    return _plan_or_ration(planner, replace(situation, budgets=budgets), may_overrun)


def _plan_or_ration(planner: Planner, situation: WorkLeft, may_overrun: bool) -> Plan:
    budgets = np.array([situation.budgets[model.device] for model in situation.models])
    least_s = np.where(situation.times <= budgets * (1 + 1e-9), situation.times, np.inf).min(axis=1)
    least_s[situation.answered] = 0
    # One image that fits nowhere must not make all the others count as an overload.
    rows = np.flatnonzero(np.isfinite(least_s) | may_overrun)
    if not len(rows):
        return Plan(rows, rows, "greedy")
    if may_overrun or least_s[rows].sum() <= sum(situation.budgets.values()) * (1 + 1e-9):
        try:
            found = planner.plan(situation if len(rows) == len(least_s) else situation.only(rows))
            return found._replace(order=rows[found.order])
        except InfeasibleError:
            pass
    return _oldest_first(situation, rows)


def _oldest_first(situation: WorkLeft, rows: Indices) -> Plan:
    """Each job in turn takes the fastest model of the lane that it leaves the least full."""
    lanes = [lane for lane, budget in situation.budgets.items() if budget > 0]
    if not lanes:
        return Plan(rows[:0], rows[:0], "greedy")
    on_lane = np.array([[model.device == lane for model in situation.models] for lane in lanes])
    times = np.where(on_lane[:, None, :], situation.times[rows], np.inf)
    fastest = times.argmin(axis=2)
    shares = times.min(axis=2).T / [situation.budgets[lane] for lane in lanes]
    used = [0.0] * len(lanes)
    order, choice = [], []
    for place, row in enumerate(rows.tolist()):
        if situation.answers[row]:
            continue
        after = [so_far + share for so_far, share in zip(used, shares[place].tolist(), strict=True)]
        lane = after.index(min(after))
        if after[lane] > 1 + 1e-10:
            break
        used[lane] = after[lane]
        order.append(row)
        choice.append(fastest[lane, place])
    return Plan(np.array(order, np.intp), np.array(choice, np.intp), "greedy")
