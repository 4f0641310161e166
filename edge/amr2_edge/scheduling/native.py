"""The LP relaxation, solved exactly by column generation.

Only the K lane budgets tie the jobs together. Given a price for a second on each lane, every job
simply takes the model with the best value less cost: one vectorised sweep. The optimum is a mixture
of at most K + 1 such whole assignments, which a simplex method with K + 1 rows finds; its duals are
the next prices. When no assignment beats the mixture at its own prices, the mixture is optimal.
"""

import numpy as np

from amr2_edge.scheduling.problem import Floats, Indices, InfeasibleError, Problem
from amr2_edge.scheduling.relaxation import Relaxation, SolverError, in_deadlines
from amr2_edge.scheduling.vertex import to_vertex

_GAP = 1e-12  # values are means over the jobs, so this scales with their number
_PIVOT = 1e-11
_MAX_PIVOTS = 50_000
_FEASIBILITY, _VALUE = -1, -2  # the two objectives' rows in the tableau


def relax(problem: Problem) -> Relaxation:
    """An optimal vertex; raises InfeasibleError if the jobs do not fit even when split."""
    times, budgets = in_deadlines(problem)
    pricing = _Pricing(problem, times)
    master = _Master(budgets)
    master.add(*pricing.best(np.ones(len(budgets)), use_values=False))
    _generate(master, pricing, _FEASIBILITY)
    if master.share_done < 1 - 1e-9:
        raise InfeasibleError
    _generate(master, pricing, _VALUE)
    return to_vertex(problem, times, *master.mixture())


def _generate(master: "_Master", pricing: "_Pricing", objective: int) -> None:
    while True:
        master.optimise(objective)
        if objective == _FEASIBILITY and master.share_done > 1 - _GAP:
            return
        master.add(*pricing.best(master.prices(objective), use_values=objective == _VALUE))
        if not master.newest_improves(objective):
            return


class _Pricing:
    """Finds the best whole assignment at given prices."""

    def __init__(self, problem: Problem, times: Floats) -> None:
        self._times = times.T
        self._values = problem.values.T / (problem.jobs * (problem.values.max() or 1.0))
        self._lane_of = problem.lane_of[:, None]
        self._lanes = np.equal(np.arange(len(problem.lanes))[:, None], problem.lane_of) * 1.0
        self._cost = np.empty_like(self._values)
        # Ranks from m down to 1: the largest among a job's cheapest models names the first of them.
        count = len(problem.models)
        self._ranks = np.arange(count, 0, -1, dtype=np.min_scalar_type(count))[:, None]

    def best(self, prices: Floats, use_values: bool) -> tuple[Indices, Floats, float]:
        """The assignment, its load on each lane and its value."""
        cost = np.multiply(self._times, prices[self._lane_of], out=self._cost)
        if use_values:
            cost -= self._values
        # argmin(axis=0) would do, but it walks job by job and is several times slower.
        rank = np.maximum.reduce((cost == np.minimum.reduce(cost)) * self._ranks)
        taken = np.equal(rank, self._ranks, out=cost)
        loads = self._lanes @ np.einsum("ij,ij->i", taken, self._times)
        return len(self._ranks) - rank, loads, float(np.einsum("ij,ij->", taken, self._values))


class _Master:
    """A simplex tableau that mixes whole assignments.

    Rows: each lane's budget, "the weights sum to one", then the two objectives. Columns: each
    lane's slack, "do nothing" (the start, barred once all jobs are done), the right-hand side, then
    the assignments. The first K + 1 columns always hold the basis's inverse and the duals.
    """

    def __init__(self, budgets: Floats) -> None:
        self._lanes = lanes = len(budgets)
        self._rhs = lanes + 1
        self._width = lanes + 2
        self._tableau = np.eye(lanes + 3, lanes + 32)
        self._tableau[lanes + 1 :] = 0
        self._tableau[:lanes, self._rhs] = budgets
        self._tableau[lanes, self._rhs] = 1
        self._basis = list(range(lanes + 1))
        self._assignments: list[Indices] = []
        self._pivots = 0

    @property
    def share_done(self) -> float:
        return float(self._tableau[_FEASIBILITY, self._rhs])

    def prices(self, objective: int) -> Floats:
        return self._tableau[objective, : self._lanes]

    def add(self, assignment: Indices, loads: Floats, value: float) -> None:
        if self._width == self._tableau.shape[1]:
            self._tableau = np.hstack([self._tableau, np.zeros_like(self._tableau)])
        column = self._tableau[:, : self._lanes] @ loads + self._tableau[:, self._lanes]
        column[_VALUE] -= value
        column[_FEASIBILITY] -= 1
        self._tableau[:, self._width] = column
        self._assignments.append(assignment)
        self._width += 1

    def newest_improves(self, objective: int) -> bool:
        # Rounding error in a reduced cost grows with the duals that make it up.
        noise = _GAP * max(1.0, float(self._tableau[objective, self._lanes]))
        return bool(self._tableau[objective, self._width - 1] < -2 * noise)

    def optimise(self, objective: int) -> None:
        while True:
            costs = self._tableau[objective, : self._width].tolist()
            costs[self._rhs] = 0.0
            if objective == _VALUE:
                costs[self._lanes] = 0.0
            lowest = min(costs)
            if lowest >= -_GAP:
                return
            self._pivot(costs.index(lowest), hold_idle_at_zero=objective == _VALUE)

    def _pivot(self, entering: int, hold_idle_at_zero: bool) -> None:
        column = self._tableau[:, entering].copy()
        steps = column.tolist()
        levels = self._tableau[:, self._rhs].tolist()
        ratios = []
        for row, variable in enumerate(self._basis):
            if hold_idle_at_zero and variable == self._lanes and abs(steps[row]) > _PIVOT:
                self._tableau[row, self._rhs] = 0
                ratios.append((-1.0, 0.0, row))
            elif steps[row] > _PIVOT:
                ratios.append((max(levels[row], 0.0) / steps[row], -steps[row], row))
        self._pivots += 1
        if not ratios or self._pivots > _MAX_PIVOTS:
            raise SolverError("the native solver lost precision on this problem; use CBC")
        row = min(ratios)[2]
        pivot_row = self._tableau[row] / steps[row]
        self._tableau -= column[:, None] * pivot_row
        self._tableau[row] = pivot_row
        self._basis[row] = entering

    def mixture(self) -> tuple[list[Indices], list[float], dict[int, float]]:
        """The assignments in use, their weights, and the unused time of lanes that have any."""
        levels = self._tableau[:, self._rhs].tolist()
        used = [(v, level) for v, level in zip(self._basis, levels, strict=False) if level > 0]
        mixed = [(v - self._rhs - 1, level) for v, level in used if v > self._rhs]
        slack = {v: level for v, level in used if v < self._lanes}
        return [self._assignments[i] for i, _ in mixed], [level for _, level in mixed], slack
