"""An alert goes on once when a state has lasted too long, and off when that ends."""

import json
import os
from datetime import datetime

import pytest

from amr2_edge.config import load_config
from amr2_shared.errors import UsageError
from tests.support.garage import CUP_LEFT, REGIONS

ON, OFF = ("cup left", "left", "on"), ("cup left", "left", "off")
YEAR_S = 365 * 86_400


def seconds_between(earlier, later):
    return round((datetime.fromisoformat(later) - datetime.fromisoformat(earlier)).total_seconds())


def goes_on_after(site, seconds):
    """It is off until the last of those periods."""
    before = site.alerts()
    site.wait(seconds - 20)
    assert site.alerts() == before
    site.wait(30)
    assert site.alerts() == [*before, ON]


def files_of(site):
    return {p: (p.stat().st_size, p.stat().st_mtime_ns) for p in site.state.glob("results.db*")}


def test_it_goes_on_once_and_off_when_the_state_ends(tmp_path, scene):
    with scene.site(tmp_path).start() as site:
        site.see("cup")
        goes_on_after(site, 600)
        began, *_, alert = (e.as_json() for e in site.events() if e.region == "left")
        assert alert.items() >= {"from": "off", "to": "on", "state": "cup"}.items()
        assert (alert["since"], alert["result_id"]) == (began["time"], began["result_id"])
        assert "alert" not in began
        left = site.daemon.pipeline.subjects()[0]
        assert (left.state, left.alerts[0].is_on, bool(left.picture)) == ("cup", True, True)
        assert site.now()["alerts"] == ["cup left"]
        site.wait(1300)
        site.see("launch")
        assert site.alerts() == [ON, OFF]
        site.see("cup")
        site.wait(500)
        site.see("launch")
        site.see("cup")
        goes_on_after(site, 600)


def test_it_fires_on_a_quiet_scene(tmp_path, scene):
    source = {"skip_unchanged": True, "refresh": 1e6}
    with scene.site(tmp_path, [CUP_LEFT | {"after": 100}], source).start() as site:
        site.show("room", scene.frame("cup"), 12)
        assert site.alerts() == [ON]
        assert len(site.results()) < 8


def test_it_fires_on_a_folder_without_new_files_and_idleness_writes_nothing(tmp_path, scene):
    with scene.site(tmp_path, source={"type": "folder"}).start() as site:
        site.label(scene.frame("cup"))
        before = files_of(site)
        site.wait(500)
        assert files_of(site) == before
        site.wait(100)
        assert site.alerts() == [ON]
        before = files_of(site)
        site.wait(2 * 3600)
        assert files_of(site) == before


def test_without_a_region_it_watches_each_on_its_own(tmp_path, scene):
    alert = {"name": "cup", "source": "room", "state": "Cup", "after": 100}
    with scene.site(tmp_path, [alert]).start() as site:
        site.see("cup", "launch")
        site.wait(50)
        site.see("cup", "cup")
        site.wait(50)
        assert site.alerts() == [("cup", "left", "on")]
        site.see("launch", "cup")
        site.wait(50)
        assert site.alerts()[1:] == [("cup", "left", "off"), ("cup", "right", "on")]


def test_a_short_unknown_neither_resets_nor_repeats_it(tmp_path, scene):
    with scene.site(tmp_path).start() as site:
        site.see("cup")
        site.wait(200)
        site.lose_camera(190)
        assert site.now()["state"] == "unknown"
        site.see("cup")
        goes_on_after(site, 200)
        site.lose_camera(100)
        site.see("cup")
        site.wait(700)
        assert site.alerts() == [ON]


def test_a_long_unknown_restarts_the_count_but_leaves_an_alert_on(tmp_path, scene):
    with scene.site(tmp_path).start() as site:
        site.see("cup")
        site.lose_camera(700)
        site.see("cup")
        goes_on_after(site, 600)
        site.lose_camera(700)
        site.see("cup")
        site.wait(700)
        assert site.alerts() == [ON]
        site.lose_camera(100)
        site.see("launch")
        assert site.alerts() == [ON, OFF]


def test_unknown_can_be_watched_even_if_the_camera_never_worked(tmp_path, scene):
    with scene.site(tmp_path, [CUP_LEFT | {"state": "unknown", "after": 100}]).start() as site:
        site.lose_camera(120)
        assert site.alerts() == [ON]
        site.see("cup")
        site.lose_camera(200)
        assert site.alerts() == [ON, OFF, ON]


def test_a_restart_neither_resets_nor_repeats_it(tmp_path, scene):
    site = scene.site(tmp_path)
    with site.start():
        site.see("cup")
        since = site.now()["since"]
        site.wait(300)
    site.stay_off(90)
    with site.start():
        site.see("cup")
        goes_on_after(site, 200)
    with site.start():
        assert (site.now()["since"], site.now()["alerts"]) == (since, ["cup left"])
        site.see("cup")
        site.wait(700)
        site.see("launch")
        assert site.alerts() == [ON, OFF]


def test_it_looks_before_it_fires_after_a_restart(tmp_path, scene):
    site = scene.site(tmp_path, source={"confirm": 3})
    with site.start():
        site.show("room", scene.frame("cup"), 3)
    site.stay_off(1000)
    with site.start():
        site.step()
        site.show("room", scene.frame("launch"), 3)
        site.wait(100)
        assert site.alerts() == []


@pytest.mark.parametrize("error_s", [-YEAR_S, YEAR_S])
def test_a_clock_that_is_wrong_after_a_reboot_does_no_harm(tmp_path, scene, error_s):
    site = scene.site(tmp_path)
    with site.start():
        site.see("cup")
        since = site.now()["since"]
        site.wait(300)
    site.reboot(30, error_s)
    with site.start():
        site.see("cup")
        site.clock.wall_ahead_s -= error_s
        goes_on_after(site, 280)
        assert site.events()[-1].since == site.now()["since"] == since


@pytest.mark.parametrize("uptime_s", [0, 4000])
@pytest.mark.parametrize("jump_s", [-86_400, 86_400])
def test_a_jump_of_the_clock_neither_hastens_nor_repeats_it(tmp_path, scene, jump_s, uptime_s):
    with scene.site(tmp_path).start() as site:
        site.wait(uptime_s)
        site.see("cup")
        site.wait(300)
        site.clock.wall_ahead_s += jump_s
        goes_on_after(site, 300)
        alert = site.events()[-1]
        expected_s = 600 + jump_s * bool(uptime_s)  # only an early jump puts the past right
        assert seconds_between(alert.since, alert.time) == pytest.approx(expected_s, abs=10)
        site.clock.wall_ahead_s -= jump_s
        site.wait(700)
        assert site.alerts() == [ON]


def test_a_reload_takes_up_alerts_and_clears_one_that_is_removed(tmp_path, scene):
    site = scene.site(tmp_path, [])
    with site.start():
        site.see("cup")
        site.wait(700)
        site.reload(alerts=[CUP_LEFT])
        site.step()
        assert (site.alerts(), site.problems()) == ([ON], [])
        site.reload(alerts=[CUP_LEFT | {"after": 60}])
        site.step()
        site.reload(alerts=[])
        site.step()
        assert site.alerts() == [ON, OFF]
        site.reload(alerts=[CUP_LEFT])
        site.step()
    site.settings["alerts"] = []
    with site.start():
        site.step()
        assert site.alerts() == [ON, OFF, ON, OFF]


def test_it_follows_a_renamed_region_and_goes_off_with_a_removed_one(tmp_path, scene):
    with scene.site(tmp_path, [CUP_LEFT | {"after": 0}]).start() as site:
        site.see("cup")
        room = site.settings["sources"][0]
        left, right = room.regions
        renamed = left.model_copy(update={"name": "west"})
        site.reload(sources=[room.model_copy(update={"regions": (renamed, right)})])
        site.step()
        assert (site.alerts(), site.now("west")["alerts"]) == ([ON], ["cup left"])
        site.reload(sources=[room.model_copy(update={"regions": (right,)})])
        site.step()
        assert site.alerts() == [ON, ("cup left", "west", "off")]


def test_it_passes_an_outputs_filters_unless_that_declines_alerts(tmp_path, scene):
    events = {"type": "jsonl", "send": "events", "labels": ["launch"], "min_confidence": 1.0}
    outputs = [
        events | {"name": "all", "path": "all.jsonl"},
        {"type": "jsonl", "send": "events", "path": "plain.jsonl", "alerts": False},
    ]
    with scene.site(tmp_path, [CUP_LEFT | {"after": 0}], outputs=outputs).start() as site:
        site.see("cup")
        site.see("launch")

        def lines(name):
            path = tmp_path / name
            return [json.loads(x) for x in path.read_text().splitlines()] if path.exists() else []

        site.step_until(
            lambda: [x["to"] for x in lines("all.jsonl") if "alert" in x] == ["on", "off"]
        )
        site.step_until(lambda: len(lines("plain.jsonl")) >= 3)
        assert [x["to"] for x in lines("plain.jsonl")] == ["cup", "launch", "launch"]


def test_a_slip_in_a_region_or_state_is_a_problem_with_a_suggestion(tmp_path, scene):
    slips = [CUP_LEFT | {"name": "a", "region": "lefft"}, CUP_LEFT | {"name": "b", "state": "cups"}]
    with scene.site(tmp_path, slips).start() as site:
        assert site.problems() == [
            "alert a: it cannot go on, because room has no region 'lefft'; did you mean 'left'?",
            "alert b: it cannot go on, because room left has no state 'cups'; did you mean 'cup'?",
        ]


def test_an_alert_on_a_region_with_no_task_asks_for_teaching(tmp_path, scene):
    site = scene.site(tmp_path, [CUP_LEFT | {"state": "ajar"}])
    del site.settings["task"]
    with site.start():
        (problem,) = site.problems()
        assert "room left has no state 'ajar'; teach it first" in problem


@pytest.mark.parametrize(
    ("alerts", "words"),
    [
        ([CUP_LEFT | {"source": "rom"}], "did you mean 'room'"),
        ([CUP_LEFT, CUP_LEFT], "'cup left' is taken"),
        ([CUP_LEFT | {"after": -1}], "after"),
        ([CUP_LEFT | {"after": "10m"}], "after"),
    ],
)
def test_a_bad_table_is_refused(alerts, words):
    room = {"type": "folder", "name": "room", "path": "inbox", "regions": REGIONS}
    with pytest.raises(UsageError, match=words):
        load_config(None, period=1, sources=[room], alerts=alerts)


def test_it_does_not_repeat_after_the_database_was_removed(tmp_path, scene):
    site = scene.site(tmp_path, [CUP_LEFT | {"after": 0}])
    with site.start():
        site.see("cup")
        for path in files_of(site):
            path.unlink()
        site.wait(50)
    with site.start():
        site.see("cup")
        site.see("launch")
        assert site.alerts() == [OFF]
        assert site.seconds()["cup"] == 60


def test_a_visit_with_the_same_answer_does_not_restart_it(tmp_path, scene):
    source = {"type": "folder", "visit_gap": 1}
    with scene.site(tmp_path, source=source).start() as site:
        for count in (1, 2):
            (photo := tmp_path / f"{count}.jpg").write_bytes(scene.frame("cup"))
            os.utime(photo, (1e9 + 1000 * count,) * 2)
            photo.rename(site.inbox / photo.name)
            site.step_until(lambda n=count: sum(e.label == "cup" for e in site.events()) == n)
        assert site.now()["since"] == site.events()[0].time
        assert site.summary()["left", "cup"]["changes"] == 0
