"""A frame whose regions take longer than a period is still finished."""

from collections import Counter

import pytest

from amr2_edge.health.status import from_store
from tests.support.stepped import Stepped, camera

REGIONS = [{"name": str(n), "box": [n / 100, 0, 0.5 + n / 100, 1]} for n in range(20)]


@pytest.mark.parametrize("skips", [False, True])
def test_a_camera_finishes_frames_skips_newer_ones_and_says_so(tmp_path, small, photos, skips):
    sources = [camera("lot", regions=REGIONS, skip_unchanged=skips), camera("door")]
    with Stepped(tmp_path, small, model_s=0.11, sources=sources).start() as site:
        for period in range(15):
            site.give("lot", photos[("coffee", "rocket")[period % 2]] + bytes(period))
            site.show("door", photos["coffee"], 1)
            assert from_store(site.state, 1, True).backlog == site.daemon.vitals()[0]
            assert site.daemon.vitals()[0] or skips
        problems = site.problems()
    of_lot = Counter(result.source for result in site.results() if result.source_name == "lot")
    assert len(of_lot) >= 3
    assert set(of_lot.values()) == {20}
    assert [r.late for r in site.results() if r.source_name == "door"] == [False] * 15
    assert "source lot: its 20 regions take longer than a period" in problems[0]


def test_it_recovers_and_a_little_overrun_skips_nothing(tmp_path, small, photos):
    with Stepped(
        tmp_path, small, model_s=0.03, sources=[camera("lot", regions=REGIONS)]
    ).start() as site:
        site.give("lot", photos["coffee"])
        site.show("lot", photos["coffee"], 6)
        assert (len(site.results()), site.problems()) == (7 * 20, [])


def test_a_folder_that_keeps_filling_finishes_files_too(tmp_path, small, photos):
    with Stepped(tmp_path, small, {"regions": REGIONS}, model_s=0.11).start() as site:
        for _ in range(9):
            site.drop(photos["coffee"])
            while not site.daemon.sources["inbox"].ready:
                site.daemon.sources["inbox"].stopping.wait(0.01)
            site.step()
        assert len(site.results()) >= 2 * 20
        assert len(site.wait_for_results(9 * 20)) == 9 * 20
