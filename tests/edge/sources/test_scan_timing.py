import itertools

import pytest

from amr2_edge.sources.folder.scanner import rest_after_scan


def scans(took_s, periods=100):
    """When each starts, with a period of one second."""
    starts, now = [], 0.0
    while now < periods:
        starts.append(now)
        now += took_s
        now += rest_after_scan(1.0, took_s, took_s, now % 1)
    return starts


@pytest.mark.parametrize("took_s", [0.001, 0.03, 0.05, 0.08, 0.1, 0.2, 0.4])
def test_steady_arrivals_give_even_batches_however_long_a_scan_takes(took_s):
    starts = scans(took_s)
    newest = [max(s for s in starts if s + took_s <= close) for close in range(2, 100)]
    collected_s = [later - earlier for earlier, later in itertools.pairwise(newest)]
    assert 0.74 < min(collected_s) <= max(collected_s) < 1.26


@pytest.mark.parametrize("took_s", [0.001, 0.03, 0.05, 0.08])
def test_scanning_takes_a_small_share_of_a_core(took_s):
    assert len(scans(took_s)) * took_s / 100 < 0.17


def test_a_scan_that_outlasts_the_period_is_followed_at_once():
    assert rest_after_scan(1.0, 1.4, 1.4, 0.8) == 0.01
