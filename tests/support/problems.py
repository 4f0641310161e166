"""Seeded awkward problems, and their optimum by brute force."""

import itertools

import numpy as np

from amr2_edge.scheduling import InfeasibleError, Model, Problem, plan

PAPER_MODELS = [Model("small", 0.395), Model("medium", 0.559), Model("large", 0.771, "server")]
KINDS = ("smooth", "ties", "identical", "zeros", "unequal", "too-long")


def random_problem(seed, kind, jobs, lanes, own_values=False):
    rng = np.random.default_rng(seed)
    devices = ["edge", *(f"server{k}" for k in range(1, lanes))]
    devices += list(rng.choice(devices, rng.integers(0, 3 if lanes < 3 else 2)))
    width = len(devices)
    accuracies = rng.integers(1, 10, width) / 10 if kind == "ties" else rng.random(width)
    models = [Model(f"m{i}", float(accuracies[i]), str(devices[i])) for i in range(width)]
    times = rng.random((jobs, width)) * (0.2 + accuracies)
    if kind == "ties":
        times = (rng.integers(1, 5, (3, width)) / 10)[rng.integers(3, size=jobs)]
    elif kind == "identical":
        times = np.tile(times[0].round(2) + 0.01, (jobs, 1))
    elif kind == "zeros":
        times *= rng.random(times.shape) < 0.7
    elif kind == "unequal":
        times = 10 ** rng.uniform(-4, 2, times.shape)
    shortest = max(times.min(axis=1).sum() / lanes, 0.05)
    deadline = max(0.1, round(shortest * rng.uniform(0.9, 3.5), 1))
    if kind == "too-long":
        times[rng.integers(jobs), rng.integers(width)] = deadline * rng.uniform(1.01, 5)
    values = rng.random((jobs, width)).round(2) if own_values else None
    return Problem(deadline, models, times, values)


def brute_force(problem):
    """The best total value within the deadline, or None. Shares no code with the scheduler."""
    width = len(problem.models)
    choices = np.array(list(itertools.product(range(width), repeat=problem.jobs)))
    rows = np.arange(problem.jobs)
    seconds, fits = problem.times[rows, choices], np.ones(len(choices), bool)
    for device in {model.device for model in problem.models}:
        on_device = np.array([model.device == device for model in problem.models])[choices]
        fits &= (seconds * on_device).sum(axis=1) <= problem.deadline * (1 + 1e-10)
    return problem.values[rows, choices].sum(axis=1)[fits].max() if fits.any() else None


def makespan(schedule):
    loads = {}
    for job, index in enumerate(schedule.choice):
        device = schedule.problem.models[index].device
        loads[device] = loads.get(device, 0) + schedule.problem.times[job, index]
    return max(loads.values(), default=0)


def try_plan(problem, policy="amr2", **options):
    try:
        return plan(problem, policy, **options)
    except InfeasibleError:
        return None
