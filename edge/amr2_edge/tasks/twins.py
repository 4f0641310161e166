"""Which examples are near twins: frames of one burst, or shifted, mirrored or rotated copies.

An example that is left out while its twin stays in is no test at all, so twins are left out
together. Pictures from different occasions must be much more alike to count as twins.
"""

import numpy as np

from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.familiarity import squared_distances
from amr2_edge.tasks.occasions import OCCASION_S, Times
from amr2_edge.tasks.table import FeatureTable, evenly
from amr2_shared.features import Floats32

_LEVELS = 2
_SHARE_OF_USUAL = 0.4
_FARTHEST = 0.27  # a squared distance; in a varied class, mere likeness is no twinship
_SAME_SCENE = 0.03  # within one occasion this is only noise, however alike the whole class is
_ACROSS_OCCASIONS = 2.0
_USUAL_QUANTILE = 0.6  # above the twins, even if each class has only two originals


def twin_groups(
    table: FeatureTable, class_ids: Indices, photos: Indices | None = None, times: Times = ()
) -> Indices:
    """A group's number for each example. Every class keeps at least two groups.

    Examples with the same number in ``photos`` are known to be copies of one photo. ``times`` says
    when each was taken. For a task without classes, give every example the class 0.
    """
    groups = np.empty(len(class_ids), np.intp)
    for class_id in range(int(class_ids.max()) + 1):
        rows = np.flatnonzero(class_ids == class_id)
        values = table.means(rows, _LEVELS)
        distances = squared_distances(values, values)
        own = np.arange(len(rows))
        if photos is not None and 1 < len(np.unique(photos[rows])) < len(rows):
            own = np.unique(photos[rows], return_inverse=True)[1]
            distances = _between_photos(distances, own)
        some = evenly(np.arange(len(distances)), 300)
        pairs = distances[np.ix_(some, some)][np.triu_indices(len(some), 1)]
        limit = min(_SHARE_OF_USUAL * float(np.quantile(pairs, _USUAL_QUANTILE)) + 1e-4, _FARTHEST)
        if times:
            firsts = rows[np.unique(own, return_index=True)[1]]
            _weigh_by_time(distances, [times[row] for row in firsts.tolist()], limit)
        groups[rows] = rows[_average_linkage(distances, limit)[own]]
    return np.unique(groups, return_inverse=True)[1]


def _weigh_by_time(distances: Floats32, times: Times, limit: float) -> None:
    known = np.array([np.nan if time is None else time for time in times])
    for row, time in zip(distances, known, strict=True):
        apart_s = np.abs(known - time)
        row[apart_s <= OCCASION_S] *= min(1.0, limit / _SAME_SCENE)
        row[apart_s > OCCASION_S] *= _ACROSS_OCCASIONS


def _between_photos(distances: Floats32, photos: Indices) -> Floats32:
    """How far one photo's copies are, on average, from the nearest copy of another photo.

    That compares like with like, so copies leave two photos about as far apart as they were.
    """
    order, sizes = photos.argsort(kind="stable"), np.bincount(photos)
    starts = np.cumsum(sizes) - sizes
    nearest = np.minimum.reduceat(distances[:, order], starts, axis=1)
    means = np.add.reduceat(nearest[order], starts) / sizes[:, None].astype(np.float32)
    return np.asarray(np.minimum(means, means.T))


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
