"""The current states, each with its ``since``, by command, route and metrics."""

import csv
import itertools
import tarfile
import time
from datetime import datetime
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from amr2_edge.config import load_config
from amr2_edge.health.doctor import Doctor
from harness.processes import amr2, json_lines
from harness.site import Site
from tests.support.garage import CUP_LEFT, REGIONS

RELEASED = Path(__file__).parents[2] / "released/state-1484183"


def test_the_route_gives_each_state_with_its_start_and_cause(tmp_path, scene):
    with scene.site(tmp_path).start() as site:
        assert (site.now()["state"], site.now()["cause"]) == ("unknown", "no answer yet")
        site.see("cup")
        site.wait(50)
        site.see("cup")
        since = site.events()[0].time
        assert site.ask("GET", "/states.json") == [
            {"source_name": "room", "region": region, "state": state, "since": since, "cause": None}
            for region, state in (("left", "cup"), ("right", "launch"))
        ]
        site.lose_camera(50)
        now = site.now()
        assert (now["state"], now["cause"]) == ("unknown", "offline")
        assert now["since"] == site.events()[-1].time


def test_metrics_give_states_counts_and_alerts(tmp_path, scene):
    with scene.site(tmp_path, [CUP_LEFT | {"after": 0}]).start() as site:
        site.see("cup", "cup")
        families = text_string_to_metric_families(site.ask("GET", "/metrics").text)
        found = {
            (s.name, *(s.labels[key] for key in sorted(s.labels))): s.value
            for family in families
            for s in family.samples
        }
        states = ("cup", "launch", "unknown")
        assert [found["amr2_state", "left", "room", state] for state in states] == [1, 0, 0]
        assert [found["amr2_regions", "room", state] for state in states] == [2, 0, 0]
        assert found["amr2_alert", "cup left", "left", "room"] == 1
        since = datetime.fromisoformat(site.now()["since"]).timestamp()
        assert found["amr2_state_since_timestamp_seconds", "left", "room"] == pytest.approx(
            since, abs=0.01
        )


def test_the_commands_with_a_real_daemon_and_after_kill_9(tmp_path, scene):
    scene.task.save(tmp_path / "things.task")
    room = {"name": "room", "regions": REGIONS, "confirm": 1, "min_confidence": 0.0}
    settings = {"task": "things.task", "alerts": [CUP_LEFT | {"after": 1}]}
    site = Site(tmp_path, scene.models, room, web={"enabled": False}, **settings)

    def ask(command, *arguments, **options):
        return amr2(command, "--config", site.config, *arguments, **options)

    assert "has not run yet" in ask("summary").stderr
    with site.start() as daemon:
        site.drop(scene.frame("cup"))
        daemon.wait_for_log("alert cup left for room left is now on")
        running = json_lines(ask("states", "--json"))
        assert [(s["state"], s["cause"]) for s in running] == [("cup", None), ("launch", None)]
        assert "room: 1 cup, 1 launch" in ask("states").stdout
        daemon.kill()
    killed_by = time.time()
    assert json_lines(ask("states", "--json")) == [s | {"cause": "daemon stopped"} for s in running]
    (row,) = csv.DictReader(ask("states", "--csv", "--region", "left").stdout.splitlines())
    assert (row["since"], row["alerts"]) == (running[0]["since"], "cup left")
    assert json_lines(ask("events", "--json"))[-1]["alert"] == "cup left"
    assert [e["to"] for e in json_lines(ask("events", "--json", "--no-alerts"))] == [
        "cup",
        "launch",
    ]
    cup, _, unknown = json_lines(ask("summary", "--json", "--region", "left", "--since", "1h"))
    lived_s = killed_by - datetime.fromisoformat(running[0]["since"]).timestamp()
    assert 1 <= cup["seconds"] <= lived_s + 0.01
    assert cup["seconds"] + unknown["seconds"] == pytest.approx(3600, abs=60)
    assert "cup" in ask("summary", "--by", "hour").stdout
    assert "did you mean 'left'" in ask("summary", "--region", "lefft", status=2).stderr
    assert "did you mean 'hour'" in ask("summary", "--by", "hours", status=2).stderr
    ask("run", "--periods", 1)
    assert len(site.events()) == 3


def test_a_released_state_folder_is_read_as_it_is(tmp_path, small):
    with tarfile.open(RELEASED / "state.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    site = Site(tmp_path, small)
    before, last = (site.state / "results.db").read_bytes(), {e.region: e for e in site.events()}
    states = json_lines(amr2("states", "--config", site.config, "--json"))
    assert {s["region"]: (s["state"], s["since"]) for s in states} == {
        region: (last[region].label, last[region].time) for region in ("door", "porch")
    }
    records = json_lines(amr2("summary", "--config", site.config, "--json", "--region", "door"))
    changes = [event for event in site.events() if event.region == "door" and event.before]
    assert sum(record["changes"] for record in records) == len(changes)
    assert sum(record["share"] for record in records) == pytest.approx(1, abs=0.001)
    assert (site.state / "results.db").read_bytes() == before


def test_doctor_finds_an_alert_that_cannot_go_on(tmp_path, scene):
    scene.task.save(tmp_path / "things.task")
    alerts = [CUP_LEFT, CUP_LEFT | {"name": "slip", "state": "cups"}]
    room = {"name": "room", "regions": REGIONS}
    site = Site(tmp_path, scene.models, room, task="things.task", alerts=alerts)
    findings = Doctor(load_config(site.config)).findings()
    own = itertools.islice((f for f in findings if f.subject.startswith("alert")), 2)
    assert [(f.verdict, f.detail.rpartition("; ")[2]) for f in own] == [
        ("ok", "it watches room left"),
        ("failed", "did you mean 'cup'?"),
    ]
