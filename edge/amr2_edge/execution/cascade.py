"""The policy ``cascade``: label cheaply first, then spend what is left on the doubtful images.

AMR² gives every image the same value on a model. Here an image that has an answer is worth its
calibrated confidence c, and a better model would mend a fixed share of what is still wrong:

    value = c + (1 − c) · (a_better − a_seen) / (1 − a_seen)

which averages to the better model's accuracy. Those values go through the same solver, again each
time that a lane is free and new confidences have come in.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np

from amr2_edge.execution.planner import Plan, Planner, WorkLeft
from amr2_edge.execution.ratings import Rated
from amr2_edge.scheduling import EDGE, InfeasibleError, plan, relax
from amr2_edge.scheduling.problem import Floats
from amr2_edge.scheduling.solvers import Solver
from amr2_shared.calibration import Calibration

_AS_CLAIMED = Calibration()
_LEAST_GAIN = 1e-3


class CascadePlanner(Planner):
    revisits = True
    _first_model = 0

    def plan(self, situation: WorkLeft) -> Plan:
        outlook = _Outlook(situation)
        if situation.is_first:
            self._first_model = outlook.best_first_model()
        times, values, held = outlook.choices(self._first_model)
        solver: Solver = (
            "cbc" if self._strategy.solver == "cbc" and situation.is_first else "native"
        )
        schedule = plan(replace(situation, times=times).problem(values, held), solver=solver)

        choice = situation.choice(schedule)
        rows, unseen = np.arange(len(choice)), np.isnan(outlook.chance)
        gain = values[rows, choice] - np.where(unseen, values[:, self._first_model], held)
        # The edge finishes its first pass, cheapest model first. All else goes by gain.
        first_pass = unseen & outlook.is_local[choice]
        order = np.where(first_pass, outlook.accuracy[rows, choice] - 3, -gain).argsort(
            kind="stable"
        )
        return Plan(order, choice[order], schedule.solver)


def _comparable_accuracies(models: Rated) -> list[float]:
    """Those that go with the calibrations if every model has one, else the published ones."""
    fitted = [
        model.calibration and model.calibration.accuracy if model else 0.0 for model in models
    ]
    if None in fitted:
        return [model.accuracy if model else 0.0 for model in models]
    return [accuracy or 0.0 for accuracy in fitted]


class _Outlook:
    """What each further look at each image is expected to be worth."""

    def __init__(self, situation: WorkLeft) -> None:
        self._situation = situation
        self.accuracy = situation.rated.table(_comparable_accuracies)
        """Of each model on each image."""
        self.is_local = np.array([model.device == EDGE for model in situation.models])
        """Whether the edge's time pays for it, as for a server on the same cores."""
        run_by = situation.run_by or [model.device for model in situation.models]
        columns = {(run_by[column], m.name): column for column, m in enumerate(situation.infos)}
        chances, best_seen = [math.nan] * len(situation.answers), [0.0] * len(situation.answers)
        for row, answers in enumerate(situation.answers):
            for model, device, guess in answers:
                if (accuracy := self.accuracy.item(row, columns[device, model.name])) >= best_seen[
                    row
                ]:
                    best_seen[row] = accuracy
                    chances[row] = (model.calibration or _AS_CLAIMED).chance(guess.confidence)
        self.chance = np.array(chances)
        """That the image's answer is right; NaN if it has none."""
        self._best_seen = np.array(best_seen)

    def choices(self, first_model: int) -> tuple[Floats, Floats, Floats]:
        """Times, values, and the value of keeping the present answer."""
        unseen = np.isnan(self.chance)
        held = np.where(unseen, 0.0, self.chance)
        values = self._after_another_look(held, self._best_seen)
        useless = values < held[:, None] + _LEAST_GAIN
        values[unseen] = accuracy = self.accuracy[unseen]
        # Going straight to a slower local model always looks cheaper, and would undo the pass.
        useless[unseen] = self.is_local & (accuracy > accuracy[:, [first_model]])
        useless[unseen & np.isinf(self._situation.times[:, first_model])] = False
        return np.where(useless, np.inf, self._situation.times), values, held

    def best_first_model(self) -> int:
        """The local model whose pass, and the upgrades that it leaves time for, promise the most.

        If no pass pays, it is the most accurate one, and then any faster one may be mixed in.
        """
        local = np.flatnonzero(self.is_local).tolist()
        mean = self.accuracy.mean(axis=0)
        best = int(np.where(self.is_local, mean, -1).argmax())
        if len(local) == 1:
            return best
        try:
            promise = {best: relax(self._situation.problem(self.accuracy), "native").bound}
        except InfeasibleError:  # an overload leaves no time for second looks
            return best
        for column in local:
            with contextlib.suppress(InfeasibleError):
                promise[column] = max(promise.get(column, 0.0), self._promise_of_a_pass(column))
        return max(promise, key=lambda column: round(promise[column], 6) + 1e-7 * mean[column])

    def _promise_of_a_pass(self, column: int) -> float:
        situation, count, accuracy = self._situation, len(self.chance), self.accuracy[:, column]
        left_s = situation.budgets[EDGE] - situation.times[:, column].sum()
        if left_s < 0:
            raise InfeasibleError
        # Confidences spread from 0 to 1 in such a way that their mean is the model's accuracy.
        held = ((np.arange(count) + 0.5) / count) ** ((1 - accuracy) / np.maximum(accuracy, 0.01))
        values = self._after_another_look(held, accuracy)
        after = replace(
            situation,
            times=np.minimum(situation.times, situation.again_s),
            budgets={**situation.budgets, EDGE: left_s},
        )
        return relax(after.problem(values, held, keepable=np.arange(count)), "native").bound

    def _after_another_look(self, held: Floats, best_seen: Floats) -> Floats:
        mended = (self.accuracy - best_seen[:, None]) / np.maximum(1 - best_seen[:, None], 1e-9)
        values: Floats = held[:, None] + (1 - held[:, None]) * np.maximum(mended, 0)
        return values
