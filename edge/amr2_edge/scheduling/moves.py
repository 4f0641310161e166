"""Improving an assignment by moving single jobs, best rate of value for time first."""

import numpy as np

from amr2_edge.scheduling.problem import Floats, Indices, Problem


def upgrade(problem: Problem, choice: Indices) -> Indices:
    """Spend unused time until no job can move to a better model. What fits goes on fitting."""
    choice = choice.copy()
    while True:
        room = problem.limits - problem.loads(choice)
        extra, gain = _effects(problem, choice)
        models, jobs = ((gain > 0) & (extra <= room[problem.lane_of, None])).nonzero()
        if not len(jobs):
            return choice
        order = (extra[models, jobs] / gain[models, jobs]).argsort(kind="stable")
        if not _apply(problem, choice, room, jobs[order], models[order]):
            return choice


def relieve(problem: Problem, choice: Indices) -> Indices | None:
    """Move jobs off overfull lanes at the least loss until all fit; None if that gets stuck."""
    choice = choice.copy()
    while (room := problem.limits - problem.loads(choice)).min() < 0:
        lane = int(room.argmin())
        extra, gain = _effects(problem, choice)
        stays = (problem.lane_of == lane)[:, None]
        freed = np.where(stays, -extra, problem.chosen(problem.times, choice))
        possible = (problem.lane_of[choice] == lane) & (freed > 0)
        models, jobs = (possible & (stays | (extra <= room[problem.lane_of, None]))).nonzero()
        # Time freed beyond the excess is worth nothing.
        loss_rate = -gain[models, jobs] / np.minimum(freed[models, jobs], -room[lane])
        order = loss_rate.argsort(kind="stable")
        if not _apply(problem, choice, room, jobs[order], models[order], until_fits=lane):
            return None
    return choice


def _effects(problem: Problem, choice: Indices) -> tuple[Floats, Floats]:
    """``[model, job]``: the time that a move adds to the model's lane, and the value it adds."""
    stays = problem.lane_of[:, None] == problem.lane_of[choice]
    extra = problem.times.T - stays * problem.chosen(problem.times, choice)
    return extra, problem.values.T - problem.chosen(problem.values, choice)


def _apply(
    problem: Problem,
    choice: Indices,
    room: Floats,
    jobs: Indices,
    models: Indices,
    until_fits: int | None = None,
) -> bool:
    """Make each move that still fits, one for each job. Returns whether any was made."""
    left = room.tolist()
    moves = zip(
        jobs.tolist(),
        models.tolist(),
        problem.lane_of[choice[jobs]].tolist(),
        problem.lane_of[models].tolist(),
        problem.times[jobs, choice[jobs]].tolist(),
        problem.times[jobs, models].tolist(),
        strict=True,
    )
    moved = set()
    for job, model, source, target, old_s, new_s in moves:
        fits = new_s - old_s * (source == target) <= left[target] or target == until_fits
        if fits and job not in moved:
            moved.add(job)
            choice[job] = model
            left[source] += old_s
            left[target] -= new_s
            if until_fits is not None and left[until_fits] >= 0:
                break
    return bool(moved)
