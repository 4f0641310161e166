"""The one meaning of "sure"."""

import pytest

from amr2_edge.records.sureness import least_confidence, sure_from
from amr2_edge.tasks.examples import MOST_CLASSES


def test_it_allows_for_the_number_of_classes():
    assert [sure_from(count) for count in (2, 5, 0)] == pytest.approx([0.725, 0.56, 0.45])


def test_a_sure_answer_always_counts_for_a_state():
    assert all(least_confidence(n) < sure_from(n) for n in range(MOST_CLASSES + 1))
