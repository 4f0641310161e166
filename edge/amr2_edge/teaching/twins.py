"""Which examples are near twins: frames of one burst, or copies that are shifted a little.

An example that is left out while its twin stays in is no test at all, so twins are left out
together.
"""

import numpy as np

from amr2_edge.scheduling.problem import Indices
from amr2_edge.teaching.familiarity import squared_distances
from amr2_edge.teaching.table import FeatureTable, evenly
from amr2_shared.features import Floats32

_LEVELS = 2
_SHARE_OF_USUAL = 0.55
_FARTHEST = 0.27  # a squared distance; in a varied class, mere likeness is no twinship
_USUAL_QUANTILE = 0.6  # above the twins, even if each class has only two originals


def twin_groups(table: FeatureTable, class_ids: Indices) -> Indices:
    """A group's number for each example. Every class keeps at least two groups."""
    groups = np.empty(len(class_ids), np.intp)
    for class_id in range(int(class_ids.max()) + 1):
        rows = np.flatnonzero(class_ids == class_id)
        values = table.means(rows, _LEVELS)
        distances = squared_distances(values, values)
        some = evenly(np.arange(len(rows)), 300)
        pairs = distances[np.ix_(some, some)][np.triu_indices(len(some), 1)]
        limit = min(_SHARE_OF_USUAL * float(np.quantile(pairs, _USUAL_QUANTILE)) + 1e-4, _FARTHEST)
        groups[rows] = rows[_average_linkage(distances, limit)]
    return np.unique(groups, return_inverse=True)[1]


def _average_linkage(distances: Floats32, limit: float) -> Indices:
    """Join groups whose mean distance is within the limit, by the nearest-neighbour chain.

    Returns one member of each row's group. ``distances`` is used up.
    """
    count = len(distances)
    np.fill_diagonal(distances, np.inf)
    member, sizes = np.arange(count), np.ones(count, np.float32)
    unsettled, groups = set(range(count)), count
    chain: list[int] = []
    while unsettled and groups > 2:
        chain = chain or [min(unsettled)]
        last = chain[-1]
        nearest = int(distances[last].argmin())
        if distances[last, nearest] > limit:
            unsettled.discard(chain.pop())
        elif len(chain) > 1 and distances[last, chain[-2]] <= distances[last, nearest]:
            gone, kept = chain.pop(), chain.pop()
            total = sizes[kept] + sizes[gone]
            joined = (sizes[kept] * distances[kept] + sizes[gone] * distances[gone]) / total
            distances[kept] = distances[:, kept] = joined
            distances[gone] = distances[:, gone] = np.inf
            member[member == gone], sizes[kept] = kept, total
            unsettled.discard(gone)
            groups -= 1
        else:
            chain.append(nearest)
    return member
