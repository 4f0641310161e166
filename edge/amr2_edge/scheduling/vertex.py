"""From an optimal mixture of whole assignments to an optimal vertex.

The mixture splits every job on which its assignments disagree, and with ties that is thousands.
Treat those jobs as one block with one set of weights. Halve each split block; now there are more
free weights than lanes, so some change of weights leaves every lane's load as it is. Follow it, in
the direction that loses no value, until a weight reaches zero, and repeat. After log n halvings
each split block is one job, and there is at most one for each lane.
"""

from dataclasses import dataclass

import numpy as np

from amr2_edge.scheduling.problem import Floats, Indices, Problem
from amr2_edge.scheduling.relaxation import Relaxation

_NEGLIGIBLE = 1e-11
Vector = list[float]


@dataclass(slots=True)
class _Block:
    """Disputed jobs ``start`` to ``stop``, and the weight that they give each assignment."""

    start: int
    stop: int
    weights: dict[int, float]


def to_vertex(
    problem: Problem,
    times: Floats,
    assignments: list[Indices],
    weights: list[float],
    slack: dict[int, float],
) -> Relaxation:
    """``times`` and ``slack``, the lanes' unused time, are in the same unit."""
    options = np.array(assignments, np.intp)
    choice = options[0].copy()
    disputed = (options != choice).any(axis=0).nonzero()[0]
    options = options[:, disputed]
    totals = _running_totals(problem, times, disputed, options)

    whole = sum(weights)
    blocks = [_Block(0, len(disputed), {a: w / whole for a, w in enumerate(weights)})]
    while any(block.stop - block.start > 1 for block in blocks):
        halves = [half for block in blocks for half in _halve(block)]
        _eliminate(halves, slack, totals)
        blocks = [block for block in halves if len(block.weights) > 1]
        for block in halves:
            if len(block.weights) == 1:
                jobs = slice(block.start, block.stop)
                choice[disputed[jobs]] = options[next(iter(block.weights)), jobs]

    fractional, correction = {}, 0.0
    for block in blocks if len(disputed) else ():
        job = int(disputed[block.start])
        shares: dict[int, float] = {}
        for assignment, weight in block.weights.items():
            model = int(options[assignment, block.start])
            shares[model] = shares.get(model, 0.0) + weight
        choice[job] = largest = max(shares, key=shares.__getitem__)
        if shares[largest] < 1 - _NEGLIGIBLE:
            fractional[job] = shares
            row = problem.values[job].tolist()
            correction += sum(row[model] * share for model, share in shares.items()) - row[largest]
    return Relaxation(problem.value(choice) + correction, choice, fractional, "native")


def _running_totals(problem: Problem, times: Floats, jobs: Indices, options: Indices) -> Floats:
    """``[j, a]``: each lane's load, then the value, of the first j jobs under assignment a."""
    lanes = len(problem.lanes)
    totals = np.zeros((len(jobs) + 1, len(options), lanes + 1))
    on_lane = problem.lane_of[options.T, None] == np.arange(lanes)
    totals[1:, :, :lanes] = on_lane * times[jobs, options].T[:, :, None]
    totals[1:, :, lanes] = problem.values[jobs, options].T
    return totals.cumsum(axis=0, out=totals)


def _halve(block: _Block) -> list[_Block]:
    if block.stop - block.start == 1:
        return [block]
    middle = (block.start + block.stop) // 2
    return [
        _Block(block.start, middle, block.weights),
        _Block(middle, block.stop, {**block.weights}),
    ]


def _eliminate(blocks: list[_Block], slack: dict[int, float], totals: Floats) -> None:
    """Drive weights to zero until the moves that remain are linearly independent."""
    lanes = totals.shape[2] - 1
    sums = [(totals[block.stop] - totals[block.start]).tolist() for block in blocks]
    while True:
        # A move shifts weight within one block from its first assignment to another, or adds slack.
        moves: list[tuple[dict[int, float], int | None, int]] = []
        effects: list[Vector] = []
        for lane in slack:
            moves.append((slack, None, lane))
            effects.append([float(lane == other) for other in range(lanes + 1)])
        for block, rows in zip(blocks, sums, strict=True):
            first, *others = block.weights
            for other in others:
                moves.append((block.weights, first, other))
                effects.append([a - b for a, b in zip(rows[other], rows[first], strict=True)])
        rates = _dependency(effects, lanes)
        if rates is None:
            return
        changes: dict[tuple[int, int], tuple[dict[int, float], float]] = {}
        for (levels, source, target), rate in zip(moves, rates, strict=False):
            changes[id(levels), target] = (levels, rate)
            if source is not None:
                so_far = changes.get((id(levels), source), (levels, 0.0))[1]
                changes[id(levels), source] = (levels, so_far - rate)
        step = min(ls[key] / -rate for (_, key), (ls, rate) in changes.items() if rate < 0)
        for (_, key), (levels, rate) in changes.items():
            before = levels[key]
            levels[key] = before + step * rate
            if levels[key] <= before * _NEGLIGIBLE:
                del levels[key]


def _dependency(effects: list[Vector], lanes: int) -> Vector | None:
    """Rates for the first few moves that together change no load and lose no value, if any exist.

    Gaussian elimination on plain lists: at this size NumPy's call overhead would dominate.
    """
    count = min(len(effects), lanes + 1)
    reduced: list[tuple[int, Vector]] = []
    for index in range(count):
        row = effects[index] + [0.0] * count
        row[lanes + 1 + index] = 1.0
        noise = 1e-13 * max(map(abs, row[:lanes]))
        for lane, earlier in reduced:
            if factor := row[lane] / earlier[lane]:
                row = [a - factor * b for a, b in zip(row, earlier, strict=True)]
                row[lane] = 0.0
        sizes = list(map(abs, row[:lanes]))
        if (largest := max(sizes)) <= noise:
            rates = row[lanes + 1 :]
            return rates if row[lanes] >= 0 else [-rate for rate in rates]
        reduced.append((sizes.index(largest), row))
    return None
