"""Sorting pictures by descriptions.

Words rank pictures well, but draw the line between two classes badly. So the line is drawn between
the groups that the pictures themselves form: k-means, with each centre tied to a description. That
would also halve the pictures of a door that is always shut. So two groups stay only if they are
truly apart. A class with no group gets a line just beyond the pictures that were seen, where a
rare or a later picture of it can still cross.

All distances here are differences of cosines, in which two classes are usually 0.01 to 0.1 apart.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from amr2_edge.records.sureness import sure_from
from amr2_edge.scheduling.problem import Floats, Indices
from amr2_edge.tasks.ridge import softmax
from amr2_edge.tasks.words import Words
from amr2_shared.features import Floats32

Members = NDArray[np.bool_]
_WEIGHT_OF_CENTRES, _ROUNDS = 0.5, 4
_SHARPNESS = 60.0
_HALF_A_GAP, _WIDEST_GAP = 0.018, 0.1
_NEIGHBOURS = 5
_ALIGNED, _LEAST_ALIGNED = 0.25, 0.1
_SHARE_OF_A_CLASS = 0.5  # of an even share
_WORDS_IN_EXAMPLES = 2  # what the words' own line is worth
_FEW_CROSSINGS, _DEEP_VALLEY = 0.5, 4.5


@dataclass(frozen=True, eq=False)
class Sorting:
    """A class for each picture, and a linear layer that sorts further pictures in the same way."""

    classes: Sequence[str]
    chances: Floats
    """A row for each picture. Nothing has calibrated them."""
    weights: Floats32
    bias: Floats32
    seen: Sequence[str]
    """The classes that have a group of pictures, or examples."""

    @cached_property
    def class_ids(self) -> Indices:
        return np.asarray(self.chances.argmax(axis=1))

    @cached_property
    def is_sure(self) -> Members:
        return np.asarray(self.chances.max(axis=1) >= sure_from(self.chances.shape[1]))

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """Each class's pictures, the likeliest first. The rarest class comes first."""
        found = {
            label: [row for row in self.likeliest(label) if self.class_ids[row] == class_id]
            for class_id, label in enumerate(self.classes)
        }
        return dict(sorted(found.items(), key=lambda pair: len(pair[1])))

    @property
    def tells_apart(self) -> bool:
        return len(set(self.class_ids.tolist())) > 1 and (
            len(self.seen) > 1 or bool(self.is_sure[self._strays].any())
        )

    def likeliest(self, label: str) -> list[int]:
        """All the pictures, from the one that is most like this class to the least."""
        order: list[int] = np.argsort(
            -self.chances[:, self.classes.index(label)], kind="stable"
        ).tolist()
        return order

    @property
    def _strays(self) -> Members:
        return ~np.isin(self.class_ids, [self.classes.index(label) for label in self.seen])


def sort_by_words(
    words: Words, embeddings: Floats32, known: Mapping[int, int] | None = None
) -> Sorting:
    """``embeddings`` has a row for each picture, which may go on with further features.

    ``known`` gives the class of the rows that the user has labelled. Those stay in their class.
    """
    pictures = np.asarray(embeddings, float)[:, : words.width]
    given = np.array([(known or {}).get(row, -1) for row in range(len(pictures))], np.intp)
    texts = words.vectors.astype(float)
    weights, bias, seen = texts, np.zeros(len(texts)), []
    if len(pictures):
        groups = _Groups(texts, pictures, given)
        weights, bias = groups.layer()
        seen = sorted(set(groups.class_ids.tolist()))
    weights, bias = _SHARPNESS * (weights - weights.mean(axis=0)), _SHARPNESS * (bias - bias.mean())
    chances = softmax(pictures @ weights.T + bias)
    chances[given >= 0] = np.eye(len(texts))[given[given >= 0]]
    layer = weights.astype(np.float32), bias.astype(np.float32)
    return Sorting(words.classes, chances, *layer, [words.classes[each] for each in seen])


class _Groups:
    """Creating it groups the pictures, and joins the groups that are not apart."""

    def __init__(self, texts: Floats, pictures: Floats, given: Indices) -> None:
        self._texts, self._pictures, self._given = texts, pictures, given
        self._is_free = given < 0
        self._cosines = pictures @ texts.T
        self._takes_more = np.ones(len(texts), bool)
        self._members: dict[int, tuple[bytes, Floats]] = {}
        self._pairs: dict[tuple[int, int], _Pair] = {}
        self.class_ids = self._best_of(self._cosines - self._cosines.mean(axis=0))
        self._settle()
        tried: set[tuple[int, int]] = set()
        while pair := self._least_apart():
            if pair not in tried and self._split_at_a_valley(*pair):
                tried.add(pair)
                continue
            kept, dropped = pair if self._leans_to_first(*pair) else pair[::-1]
            self._takes_more[dropped] = False
            self.class_ids[self._is_free & (self.class_ids == dropped)] = kept
            self._settle()

    def layer(self) -> tuple[Floats, Floats]:
        weights, bias = self._layer_of_groups()
        scores = self._pictures @ weights.T + bias
        best, empty = scores.max(axis=1), np.flatnonzero(np.isinf(bias))
        for class_id in empty:
            near = self.class_ids[(self._cosines[:, class_id] - self._own_cosines()).argmax()]
            weights[class_id] = weights[near] + self._texts[class_id] - self._texts[near]
            lead = self._pictures @ weights[class_id] + bias[near] - best
            bias[class_id] = bias[near] - _line_beyond(lead)
        return weights, bias

    def _own_cosines(self) -> Floats:
        return np.asarray(self._cosines[np.arange(len(self.class_ids)), self.class_ids])

    def _layer_of_groups(self) -> tuple[Floats, Floats]:
        """A class with no group has a bias of minus infinity."""
        present = np.unique(self.class_ids)
        centres = np.array(
            [self._pictures[self.class_ids == each].mean(axis=0) for each in present]
        )
        middle = centres.mean(axis=0)
        centres -= middle
        weights, bias = self._texts.copy(), np.full(len(self._texts), -np.inf)
        weights[present] += _WEIGHT_OF_CENTRES * centres
        bias[present] = -weights[present] @ middle - _WEIGHT_OF_CENTRES / 2 * (centres**2).sum(1)
        return weights, bias

    def _settle(self) -> None:
        for _ in range(_ROUNDS):
            weights, bias = self._layer_of_groups()
            self.class_ids = self._best_of(self._pictures @ weights.T + bias)

    def _best_of(self, scores: Floats) -> Indices:
        best = np.where(self._takes_more, scores, -np.inf).argmax(axis=1)
        return np.where(self._is_free, best, self._given)

    def _least_apart(self) -> tuple[int, int] | None:
        """Two groups that may show the same thing."""
        present = np.unique(self.class_ids[self._is_free | self._takes_more[self._given]]).tolist()
        pairs = self._pairs_of(present)
        doubtful = [pair for pair in pairs if not pairs[pair].is_apart]
        least = _SHARE_OF_A_CLASS * len(self._pictures) / len(self._texts)
        if any(pair.is_far_apart and pair.smaller >= least for pair in pairs.values()):
            # This is a mixed collection, in which classes that are close are likely to occur too.
            doubtful = [pair for pair in doubtful if not pairs[pair].words_agree]
        has_free = set(self.class_ids[self._is_free].tolist())
        doubtful = [pair for pair in doubtful if not has_free.isdisjoint(pair)]
        return min(doubtful, key=lambda pair: pairs[pair].gap, default=None)

    def _split_at_a_valley(self, a: int, b: int) -> bool:
        """K-means would rather halve a large group than find a very small one beside it."""
        leads = self._cosines[:, a] - self._cosines[:, b]
        ranked, before = np.sort(leads), self.class_ids
        if not self._of(a, b).all() or np.diff(ranked).max() < _HALF_A_GAP:
            return False
        is_above = leads > ranked[np.diff(ranked).argmax()]
        self.class_ids = np.where(self._is_free, np.where(is_above, a, b), before)
        larger = max(a, b, key=lambda class_id: self._of(class_id).sum())
        own_lead = np.median(leads[self._of(larger)]) * (1 if larger == a else -1)
        is_split = self._of(a).any() and self._of(b).any() and self._takes_more[[a, b]].all()
        if is_split and own_lead > -_HALF_A_GAP and self._pair(a, b).is_far_apart:
            return True
        self.class_ids = before
        return False

    def _pair(self, a: int, b: int) -> "_Pair":
        groups = self._pictures[self._of(a)], self._pictures[self._of(b)]
        return _Pair(groups, (self._texts[a], self._texts[b]))

    def _pairs_of(self, class_ids: list[int]) -> dict[tuple[int, int], "_Pair"]:
        """200 classes make 20,000 pairs. So they share their pictures, and last while unchanged."""
        changed = set()
        for each in class_ids:
            key = (members := self._of(each)).tobytes()
            if each not in self._members or self._members[each][0] != key:
                self._members[each] = key, self._pictures[members]
                changed.add(each)
        self._pairs = {
            (a, b): (changed.isdisjoint((a, b)) and self._pairs.get((a, b)))
            or _Pair((self._members[a][1], self._members[b][1]), (self._texts[a], self._texts[b]))
            for a, b in itertools.combinations(class_ids, 2)
        }
        return self._pairs

    def _of(self, *class_ids: int) -> Members:
        return np.isin(self.class_ids, class_ids)

    def _leans_to_first(self, a: int, b: int) -> bool:
        """Examples show where a class lies. Without any, the words' own line must do."""
        leads = self._cosines[:, a] - self._cosines[:, b]
        steps = np.where(self._given == a, -_HALF_A_GAP, _HALF_A_GAP)
        lines = (leads + steps)[~self._is_free & self._of(a, b)]
        line = lines.sum() / (len(lines) + _WORDS_IN_EXAMPLES)
        return bool(np.median(leads[self._is_free & self._of(a, b)]) >= line)


class _Pair:
    """The evidence that two groups show two things, and not one thing in changing light."""

    def __init__(self, groups: tuple[Floats, Floats], texts: tuple[Floats, Floats]) -> None:
        self._groups, direction = groups, texts[0] - texts[1]
        self._length = np.linalg.norm(direction)
        self._leads = [group @ direction for group in self._groups]
        self.smaller = min(map(len, self._groups))
        self.gap = float(self._leads[0].mean() - self._leads[1].mean())
        self._agreement = float(min(self._leads[0].mean(), -self._leads[1].mean()))
        self.words_agree = self._agreement > 0
        """Each group is nearer to its own description than to the other's."""

    @cached_property
    def is_far_apart(self) -> bool:
        if self._agreement < -_WIDEST_GAP:  # one group plainly fits the other's description
            return False
        spread = np.concatenate([own - own.mean() for own in self._leads]).std()
        has_a_valley = self.gap > max(_HALF_A_GAP, _DEEP_VALLEY * spread)
        return self._agreement > _HALF_A_GAP or (has_a_valley and self._alignment >= _LEAST_ALIGNED)

    @cached_property
    def is_apart(self) -> bool:
        if self.is_far_apart or not self.words_agree or self._alignment < _LEAST_ALIGNED:
            return self.is_far_apart
        share = self.smaller / sum(map(len, self._groups))  # a small group needs more evidence
        is_what_is_named = self.gap > _HALF_A_GAP and self._alignment >= _ALIGNED
        return is_what_is_named or self._crossings() <= _FEW_CROSSINGS * share

    @cached_property
    def _alignment(self) -> float:
        """How much of the difference between the groups is the one that the words name."""
        between = self._groups[0].mean(axis=0) - self._groups[1].mean(axis=0)
        return self.gap / float(np.linalg.norm(between) * self._length + 1e-12)

    def _crossings(self) -> float:
        """How often a picture's nearest neighbours are in the other group. By chance it is 1."""
        sizes = [len(group) for group in self._groups]
        if not (count := min(_NEIGHBOURS, self.smaller - 1)):
            return 1.0
        both = np.vstack(self._groups)
        both -= both.mean(axis=0)
        both /= np.linalg.norm(both, axis=1, keepdims=True) + 1e-12
        likeness = both @ both.T
        np.fill_diagonal(likeness, -np.inf)
        nearest = np.argpartition(-likeness, count, axis=1)[:, :count]
        side, share = np.repeat([0, 1], sizes), sizes[0] / sum(sizes)
        return float((side[nearest] != side[:, None]).mean() / (2 * share * (1 - share)))


def _line_beyond(leads: Floats) -> float:
    """Where a class begins that these pictures lack. ``leads`` are 0 at the words' own line."""
    middle = float(np.median(leads))
    spread = 1.5 * float(np.median(np.abs(leads - middle)))
    most = float(np.quantile(leads, 0.99))
    return max(middle + _HALF_A_GAP, min(most, middle + 5 * spread), min(0, middle + 6 * spread))
