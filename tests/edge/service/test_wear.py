"""A camera's results share commits, and the user is told what is written."""

import contextlib
import time

import pytest

from amr2_edge.config import load_config
from amr2_edge.health.disk import WriteMeter, bytes_written, disk_of
from harness.history import fill
from tests.support.stepped import Stepped, camera


class Waiting(Stepped):
    lets_results_wait = True


def test_a_cameras_results_wait_but_no_event_frame_or_stop_does(tmp_path, small, photos):
    with Waiting(tmp_path, small, sources=[camera("yard", min_confidence=0.0)]).start() as site:
        stored = []
        for _ in range(10):
            site.show("yard", photos["coffee"], 1)
            stored.append((len(site.results()), len(site.events())))
            assert not site.daemon.sources["yard"]._sizes
        assert stored == [(1, 0)] * 2 + [(3, 1)] * 5 + [(8, 1)] * 3
        assert site.events()[0].result_id == site.results()[2].id
        site.step(3)  # the camera has gone quiet
        assert len(site.results()) == 10
        site.show("yard", photos["coffee"], 2)
        assert len(site.results()) == 10
    assert len(site.results()) == 12


def test_a_files_result_never_waits(tmp_path, small, photos):
    with Waiting(tmp_path, small).start() as site:
        for count in (1, 2):
            site.drop(photos["coffee"])
            while not site.daemon.sources["inbox"].ready:
                time.sleep(0.01)
            site.step()
            assert len(site.results()) == count


def test_the_disk_lasts_as_growth_and_retention_say(tmp_path):
    fill(tmp_path, 1e9, 150)
    disk = disk_of(load_config(None, state_dir=tmp_path, period=1))
    a_day = (tmp_path / "results.db").stat().st_size * 86_400 / 150
    assert disk.growth_bytes_a_day == pytest.approx(a_day, rel=0.02)
    assert disk.days_until_full == pytest.approx(disk.free_bytes / a_day, rel=0.03, abs=0.01)
    assert "written a day (estimated)" in disk.describe()
    kept = disk_of(load_config(None, period=1, state_dir=tmp_path, retention_days=0.01))
    assert kept.days_until_full is None
    assert kept.levels_off_at_bytes == pytest.approx(a_day / 100, rel=0.02)
    assert disk_of(
        load_config(None, period=1, state_dir=tmp_path, retention_days=1e6)
    ).days_until_full


def test_a_camera_is_estimated_before_it_has_run_and_a_folder_is_not(tmp_path):
    def disk(**source):
        return disk_of(load_config(None, period=1, state_dir=tmp_path / "state", sources=[source]))

    slow, fast = (disk(type="snapshot", url="http://localhost/", interval=s) for s in (60, 6))
    assert fast.written_bytes_a_day > slow.written_bytes_a_day > 0
    assert disk(type="folder", path=tmp_path).written_bytes_a_day is None
    assert not (tmp_path / "state").exists()


def test_the_meter_scales_what_was_written_to_a_day(tmp_path):
    now, before = 0.0, bytes_written()
    meter = WriteMeter(lambda: now)
    meter.sample()
    assert meter.read() is None
    with contextlib.closing((tmp_path / "file").open("wb")) as file:
        file.write(bytes(4_000_000))
    now = 43_200.0
    if not ((written := meter.read()) and written.bytes_a_day):
        pytest.skip("the kernel does not count writes to this folder")
    assert 8e6 <= written.bytes_a_day <= 2 * (bytes_written() - before)
