"""What the daemon does with a folder, period by period, on the virtual clock."""

import time
from collections import Counter

import pytest
from PIL import Image

import amr2
from amr2_shared.images import as_jpeg, decode
from harness import processes, scenes
from harness.processes import wait_for
from tests.support.scenes import crops, examples
from tests.support.stepped import Stepped, camera


def wait_until_offered(site, count):
    """The folder is read on a thread of its own, in real time."""
    wait_for(lambda: len(site.daemon.sources["inbox"].ready) >= count, f"{count} images")


def test_a_period_is_one_commit_and_idling_writes_nothing(tmp_path, small, photos):
    def commits():
        """A frame of the write-ahead log that ends a transaction records the database's size."""
        log = (site.state / "results.db-wal").read_bytes()
        frames = range(32, len(log), 24 + int.from_bytes(log[8:12]))
        return sum(log[at + 4 : at + 8] != bytes(4) for at in frames)

    with Stepped(tmp_path, small, model_s=0.01, period=0.2).start() as site:
        before = commits()
        site.drop(photos["coffee"], 30)
        site.wait_for_results(30)
        assert commits() - before == len(site.periods()) > 1
        written = (site.state / "results.db-wal").stat().st_mtime_ns, commits()
        site.step(100)
        assert ((site.state / "results.db-wal").stat().st_mtime_ns, commits()) == written


@pytest.mark.parametrize("jump_s", [-360_000, 360_000])
def test_a_jump_of_the_wall_clock_changes_no_period(tmp_path, small, photos, monkeypatch, jump_s):
    site, wall_clock = Stepped(tmp_path, small, {"grace": 3600}), time.time
    names = site.drop(photos["coffee"])
    (site.inbox / "slow.jpg").write_bytes(photos["cat"][:999])
    with site.start():
        site.wait_for_results(1)
        monkeypatch.setattr(time, "time", lambda: wall_clock() + jump_s)
        site.clock.wall_ahead_s += jump_s
        for _ in range(3):  # meanwhile the unfinished file settles and is read
            names += site.drop(photos["coffee"])
            site.wait_for_results(len(names))
    assert site.sources() == names  # and the unfinished file still has its grace
    assert not any(result.late for result in site.results())
    first, second, *_ = site.periods()
    assert 0 < second.time - first.time - jump_s < site.clock.now()


def test_a_backlog_gets_the_best_model_and_status_says_how_long(tmp_path, edge_models, photos):
    site = Stepped(tmp_path, edge_models, model_s=0.02)
    names = site.drop(photos["coffee"], 100)
    with site.start():
        wait_until_offered(site, len(names))
        site.step(2)
        assert " s left" in processes.amr2("status", "--config", site.config).stdout
        results = site.wait_for_results(len(names))
    assert sum(result.model == edge_models[1] for result in results) > 0.97 * len(names)


@pytest.mark.parametrize("model_s", [0.02, 0.047])
def test_only_upgrades_give_way_to_the_work_after_a_batch(tmp_path, edge_models, photos, model_s):
    """With the slower models, the fastest alone needs the time that the work would like."""
    boxes = [{"name": str(n), "box": [n / 20, 0, (n + 1) / 20, 1]} for n in range(20)]
    yard = camera("yard", regions=boxes, skip_unchanged=False)
    with Stepped(tmp_path, edge_models, model_s=model_s, sources=[yard]).start() as site:
        pipeline, observe = site.daemon.pipeline, site.daemon.pipeline.observe
        pipeline.observe = lambda done: (observe(done), site.clock.sleep(0.15, None))
        site.show("yard", photos["coffee"], periods=6)
        times, results = [period.time for period in site.periods()], site.results()
    assert len(results) == 6 * len(boxes)
    assert not any(result.late for result in results)
    if model_s == 0.02:
        assert times[-1] - times[1] == pytest.approx(4, abs=0.01)
        assert edge_models[1] in {result.model for result in results[-len(boxes) :]}


def test_a_watched_folder_may_hold_the_state_folder(tmp_path, small, photos):
    site = Stepped(tmp_path, small, {"path": ".", "after": "delete"})
    own = [site.state / "pictures/kept.jpeg", site.state / "uploads/waiting.jpeg"]
    for path in (*own, site.state / "inbox/mine.jpg"):
        path.parent.mkdir(parents=True)
        path.write_bytes(photos["coffee"])
    with site.start():
        site.wait_for_results(1)
        names = site.drop(photos["coffee"])
        site.wait_for_results(2)
    assert site.sources() == [*names, "state/inbox/mine.jpg"]
    assert all(path.exists() for path in own)


def test_a_file_that_is_unchanged_still_gets_its_result(tmp_path, small, photos):
    amr2.teach(examples(photos), models=small).save(tmp_path / "t.task")
    picture = Image.new("RGB", (1200, 400))
    picture.paste(decode(crops(photos["coffee"], 1)[0]).resize((600, 400)))
    picture.paste(decode(photos["coffee"]), (600, 0))
    halves = [
        {"name": "left", "box": [0, 0, 0.5, 1], "task": "t.task"},
        {"name": "right", "box": [0.5, 0, 1, 1]},
    ]
    with Stepped(tmp_path, small, {"regions": halves, "skip_unchanged": True}).start() as site:
        for seed in range(10):
            site.drop(as_jpeg(scenes.as_a_camera_sees(picture, seed)))
        wait_until_offered(site, 10)
        results = site.wait_for_results(20)
    assert Counter((r.label, r.reused) for r in results if r.region == "left") == {
        ("cup", False): 3,
        ("cup", True): 7,
    }
