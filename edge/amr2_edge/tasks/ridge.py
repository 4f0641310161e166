"""Ridge regression in dual form, which also tells what it would say of examples it had not seen.

With K the examples' inner products, Y their targets and A = (K + 1 + penalties)⁻¹, the solution is
α = AY. Leaving out a group g of examples changes their fitted values to Y_g − (A_gg)⁻¹ α_g, so one
inversion gives every held-out prediction.
"""

from collections.abc import Sequence

import numpy as np

from amr2_edge.scheduling.problem import Floats, Indices
from amr2_edge.tasks.table import FeatureTable, evenly
from amr2_shared.features import Block, Floats32, places

_PENALTY = 0.1
_MOST_SAMPLED = 200
_TRUST_IN_EVIDENCE = 0.5
_EXAMPLES_AGAINST_MEANING = 100
_PIVOT_ROWS = 256
# Kinds of question, as weights on the levels and on the kinds of block: which object; a bit of
# everything; which texture; what and where; which shape.
_MIXES: tuple[tuple[tuple[float, ...], dict[str, float]], ...] = (
    ((1, 0.3, 0, 0), {"mean": 2, "deviation": 1}),
    ((1, 1, 1, 0), {"mean": 2, "deviation": 1}),
    ((0.3, 1, 1, 1), {"mean": 2, "deviation": 1}),
    ((1, 1, 1, 0), {"mean": 1, "deviation": 1, "grid": 1}),
    ((1, 1, 0.5, 0), {"grid": 1}),
)


class Space:
    """The features, centred, with each block weighted by how well it explains the classes."""

    def __init__(
        self, table: FeatureTable, sample: Indices, targets: Floats, knows_words: bool = False
    ) -> None:
        """``sample`` names rows that are no twins of each other; ``targets`` are theirs.

        A model that ``knows_words`` has meaning in its last layers, and it takes many examples to
        show that any others are better.
        """
        kept = evenly(np.arange(len(sample)), _MOST_SAMPLED)
        values = table.read(sample[kept])
        self.table = table
        self.centre: Floats32 = values.mean(axis=0)
        values -= self.centre
        products = np.array([values[:, at] @ values[:, at].T for at in places(table.blocks)], float)
        spreads = np.einsum("bii->b", products) / len(values) + 1e-9
        weights = _block_weights(table.blocks, products / spreads[:, None, None], targets[kept])
        if knows_words:
            share = len(kept) / (len(kept) + _EXAMPLES_AGAINST_MEANING)
            weights = share * weights + (1 - share) * _mixes(table.blocks)[0]
        sizes = [block.size for block in table.blocks]
        self.scale: Floats32 = np.sqrt(weights / spreads).repeat(sizes).astype(np.float32)

    def read(self, rows: slice) -> Floats32:
        values = self.table.read(range(rows.start, rows.stop))
        values -= self.centre
        values *= self.scale
        return values


def _mixes(blocks: Sequence[Block]) -> Floats:
    """A row for each mix, with a weight for each block."""
    mixes = np.array(
        [
            [levels[min(b.level, len(levels) - 1)] * kinds.get(b.kind, 0) for b in blocks]
            for levels, kinds in _MIXES
        ],
        float,
    )
    mixes = mixes[mixes.any(axis=1)]
    return np.asarray(mixes / mixes.sum(axis=1, keepdims=True))


def _block_weights(blocks: Sequence[Block], products: Floats, targets: Floats) -> Floats:
    """An average of the mixes, each weighted by its marginal likelihood as a Gaussian process."""
    mixes, costs = _mixes(blocks), []
    for mix in mixes:
        system = np.tensordot(mix, products, 1) + 1 + _PENALTY * np.eye(len(targets))
        misfit = (np.linalg.solve(system, targets) * targets).sum() + 1e-12
        costs.append(len(targets) * np.log(misfit) + np.linalg.slogdet(system)[1])
    shares = np.exp(-_TRUST_IN_EVIDENCE * (np.array(costs) - min(costs)))
    return np.asarray(shares @ mixes / shares.sum())


class Ridge:
    """On the first rows of a space, one for each of ``weights``, which average about 1."""

    def __init__(self, space: Space, weights: Floats) -> None:
        self.space, count = space, len(weights)
        self._parts = list(space.table.parts(count))
        system = np.empty((count, count), np.float32)
        for number, rows in enumerate(self._parts):
            values = space.read(rows)
            system[rows, rows] = values @ values.T
            for earlier in self._parts[:number]:
                system[rows, earlier] = product = values @ space.read(earlier).T
                system[earlier, rows] = product.T
        system += 1  # the intercept
        system[np.diag_indices(count)] += _PENALTY / weights
        self.inverse = _invert_in_place(system)

    def solve(self, targets: Floats) -> Floats:
        """α, a row for each example."""
        return np.asarray(self.inverse @ targets.astype(np.float32), float)

    def shortfall(self, group: Indices, solution: Floats) -> Floats:
        """How far a group's predictions fall short of its targets once it is left out.

        ``solution`` is the group's part of α.
        """
        return np.asarray(np.linalg.solve(self.inverse[np.ix_(group, group)], solution), float)

    def influence_on(self, rows: range) -> Floats32:
        """The predictions for other rows of the space are this matrix times the targets."""
        products = np.empty((len(rows), len(self.inverse)), np.float32)
        for part in self.space.table.parts(len(rows)):
            values = self.space.read(slice(rows.start + part.start, rows.start + part.stop))
            for own in self._parts:
                products[part, own] = values @ self.space.read(own).T + 1
        return products @ self.inverse

    def as_layer(self, solution: Floats) -> tuple[Floats32, Floats32]:
        """Weights and bias that give the same predictions from plain features."""
        space, alpha = self.space, solution.astype(np.float32)
        weights = np.zeros((alpha.shape[1], space.table.width), np.float32)
        for rows in self._parts:
            weights += alpha[rows].T @ space.read(rows)
        weights *= space.scale
        return weights, alpha.sum(axis=0) - weights @ space.centre


def softmax(logits: Floats) -> Floats:
    powers = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return np.asarray(powers / powers.sum(axis=-1, keepdims=True))


def _invert_in_place(matrix: Floats32) -> Floats32:
    """Gauss-Jordan by blocks, for a positive definite matrix. NumPy's ``inv`` would hold three more
    copies, in double precision."""
    parts = [slice(start, start + _PIVOT_ROWS) for start in range(0, len(matrix), _PIVOT_ROWS)]
    for pivot in parts:
        inverse = np.linalg.inv(matrix[pivot, pivot].astype(float))
        row = (inverse @ matrix[pivot]).astype(np.float32)
        row[:, pivot] = inverse
        for other in (part for part in parts if part != pivot):
            factor = matrix[other, pivot].copy()
            matrix[other, pivot] = 0
            matrix[other] -= factor @ row
        matrix[pivot] = row
    return matrix
