"""Every second goes to one state, and time that nobody watched is unknown."""

import contextlib
import random
import sqlite3
from collections import Counter
from datetime import datetime

import pytest

from amr2_edge.moments import Window
from amr2_edge.records.step import Step
from amr2_edge.sensors.summary import edges_of, summarise
from amr2_edge.sensors.timekeeper import Timekeeper
from amr2_edge.store import heartbeat
from amr2_edge.store.timeline import Timeline
from tests.support.dated import local_zone
from tests.support.garage import CUP_LEFT

DAY_S = 86_400


def hold(site, label, seconds):
    site.see(label)
    site.wait(seconds - 10)


def test_it_gives_times_changes_and_the_longest_spell(tmp_path, scene):
    with scene.site(tmp_path, [CUP_LEFT | {"after": 50}]).start() as site:
        for label, seconds in (("cup", 100), ("launch", 50), ("cup", 200), ("launch", 40)):
            hold(site, label, seconds)
        figures = {
            key: (round(r["seconds"]), r["changes"], round(r["longest_s"]))
            for key, r in site.summary().items()
        }
        assert figures == {
            ("left", "cup"): (300, 1, 200),
            ("left", "launch"): (80, 2, 50),
            ("left", "unknown"): (10, 0, 10),
            ("right", "launch"): (380, 0, 380),
            ("right", "unknown"): (10, 0, 10),
        }
        now = site.clock.wall()
        assert site.seconds(window=Window(now - 100, now - 20)) == {"cup": 70, "launch": 10}
        assert site.seconds(window=Window(now - 1000, now + 1000))["unknown"] == 620


def test_a_dead_camera_is_unknown_from_its_first_failure(tmp_path, scene):
    with scene.site(tmp_path).start() as site:
        hold(site, "cup", 100)
        site.lose_camera(10)
        hold(site, "cup", 100)
        site.lose_camera(200)
        hold(site, "cup", 60)
        assert site.seconds() == {"cup": 250, "unknown": 220}
        assert round(site.summary()["left", "cup"]["longest_s"]) == 200  # a stumble ends no spell


@pytest.mark.parametrize(("ending", "cup_s"), [("stop", 300), ("kill", 300), ("power cut", 100)])
def test_the_daemons_absence_is_unknown(tmp_path, scene, monkeypatch, ending, cup_s):
    """After a power cut, only what was stored tells how long it lived."""
    (shared := tmp_path / "shared memory").mkdir()
    monkeypatch.setattr(heartbeat, "FOLDER", shared)
    site = scene.site(tmp_path, [])
    with monkeypatch.context() as patch:
        if ending != "stop":
            patch.setattr(Timekeeper, "end_run", lambda _: None)
        with site.start():
            hold(site, "cup", 100)
            hold(site, "cup", 210)
    if ending == "power cut":
        next(shared.iterdir()).unlink()
        site.reboot(1000)
    else:
        site.stay_off(1000)
    assert site.seconds() == {"cup": cup_s, "unknown": 1310 - cup_s}
    with site.start():
        site.wait(50)
        assert site.seconds() == {"cup": cup_s + 50, "unknown": 1310 - cup_s}
        assert site.summary()["left", "cup"]["changes"] == 0
    assert not list(shared.iterdir())


def test_a_stall_is_unknown(tmp_path, scene):
    with scene.site(tmp_path).start() as site:
        hold(site, "cup", 110)
        site.stay_off(1000)
        site.wait(60)
        assert site.seconds() == {"cup": 150, "unknown": 1010}


@pytest.mark.parametrize("error_s", [-400 * DAY_S, 3 * DAY_S])
def test_a_clock_that_is_put_right_after_the_start_adds_no_time(tmp_path, scene, error_s):
    site = scene.site(tmp_path)
    site.clock.wall_ahead_s += error_s
    with site.start():
        hold(site, "cup", 100)
        site.clock.wall_ahead_s -= error_s
        hold(site, "launch", 60)
        assert site.seconds() == {"cup": 100, "launch": 50, "unknown": 10}


def test_a_late_jump_leaves_the_past_where_it_was(tmp_path, scene):
    with scene.site(tmp_path).start() as site:
        hold(site, "cup", 3710)
        site.clock.wall_ahead_s += 500
        site.wait(110)
        assert site.seconds() == {"cup": 3800, "unknown": 520}


def test_renamed_regions_and_classes_keep_their_time_and_alerts(tmp_path, scene):
    with scene.site(tmp_path, [CUP_LEFT | {"after": 0}]).start() as site:
        task = site.make_task("things", scene.examples, [["room", "left"]])
        hold(site, "cup", 100)
        hold(site, "launch", 30)
        hold(site, "cup", 50)
        since = site.now()["since"]
        site.edit_task(site.task(task), names={"cup": "mug"})
        room = site.settings["sources"][0]
        regions = (room.regions[0].model_copy(update={"name": "west"}), room.regions[1])
        site.reload(sources=[room.model_copy(update={"regions": regions})])
        site.wait(50)
        assert site.seconds("west") == {"mug": 190, "launch": 30, "unknown": 10}
        now = site.now("west")
        assert (now["state"], now["since"], now["alerts"]) == ("mug", since, ["cup left"])
        assert [label for *_, label in site.alerts()] == ["on", "off", "on"]


def test_a_state_outlasts_the_retention_of_its_event(tmp_path, scene):
    site = scene.site(tmp_path, [], retention_days=1)
    site.clock.wall_ahead_s -= DAY_S + 1000  # retention goes by the real clock
    with site.start():
        for label in ("cup", "launch", "cup"):
            hold(site, label, 20)
        since = site.now()["since"]
        hold(site, "cup", 200)
        assert (site.events(), site.now()["since"]) == ([], since)
        now = site.clock.wall()
        assert site.seconds(window=Window(now - 150)) == {"cup": 150}
        with contextlib.closing(Timeline(site.state)) as timeline:
            assert len(timeline.steps(next(site.daemon.setup.views).id, 0, now)) == 1


def test_events_of_an_earlier_release_count_and_so_do_its_gaps(tmp_path, scene):
    site = scene.site(tmp_path, [])
    with site.start():
        site.show("room", scene.frame("cup"), 11)
    site.stay_off(500)
    with site.start():
        site.show("room", scene.frame("cup"), 5)
        site.show("room", scene.frame("launch"), 4)
        since = site.now()["since"]
    with contextlib.closing(sqlite3.connect(site.state / "results.db")) as database, database:
        for table in ("runs", "steps", "durations", "notes WHERE name LIKE '%there were runs'"):
            database.execute(f"DELETE FROM {table}")
    assert site.seconds() == {"cup": 150, "launch": 30, "unknown": 510}
    site.stay_off(100)
    with site.start():
        site.wait(40)
        assert site.seconds() == {"cup": 150, "launch": 70, "unknown": 610}
        assert site.now()["since"] == since


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Paris", "2026-03-29", 23),
        ("Europe/Paris", "2026-10-25", 25),
        ("America/Santiago", "2026-09-06", 23),  # it has no midnight
        ("Asia/Kathmandu", "2026-05-01", 24),
    ],
)
def test_days_and_hours_are_those_of_the_local_clock(zone, day, hours):
    with local_zone(zone):
        noon = datetime.fromisoformat(f"{day}T12:00").timestamp()
        _, start, end, _ = edges_of(Window(noon - DAY_S, noon + DAY_S), "day")
        assert end - start == hours * 3600
        assert edges_of(Window(start, end), "hour") == [start + 3600 * n for n in range(hours + 1)]
        assert edges_of(Window(start + 5, end), "hour")[1] == start + 3600


@pytest.mark.parametrize("seed", range(20))
def test_it_agrees_with_counting_second_by_second(seed):
    chance, shown, steps, ends = random.Random(seed), ["unknown"] * 300, [], {}
    for run, start in enumerate((10, 110, 210)):
        ends[run], state = start + chance.randrange(60, 95), None
        for time in [start, *sorted(chance.sample(range(start + 1, ends[run]), 6))]:
            state = chance.choice([each for each in ("a", "b", "unknown") if each != state])
            steps.append(Step(time, run, state, is_change=time != start))
            shown[time : ends[run]] = [state] * (ends[run] - time)
    edges = sorted(chance.sample(range(300), 4))
    for start, end, part in zip(edges, edges[1:], summarise(steps, ends, edges), strict=False):
        own = shown[start:end]
        changes = Counter(s.state for s in steps if s.is_change and start <= s.time < end)
        assert {state: tally.seconds for state, tally in part.items()} == Counter(own)
        for state, tally in part.items():
            spells = "".join("x" if each == state else " " for each in own).split()
            assert (tally.longest_s, tally.changes) == (max(map(len, spells)), changes[state])
