"""Counts as states: steadying, alerts on them, visits, and the page's copy of the task."""

import json
import random

import pytest
from PIL import Image
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from amr2_edge.records.alert import AlertSettings, AlertState, Limit
from amr2_edge.records.event import UNKNOWN, Key, State
from amr2_edge.records.findings import Findings
from amr2_edge.records.steadying import Steadied, Steadying
from amr2_edge.sensors import alerts
from amr2_edge.sensors.durations import Lasting, Moment, Proof
from amr2_edge.tasks.things.steadying import by_counts
from amr2_shared.errors import UsageError
from amr2_shared.images import as_jpeg
from amr2_shared.settings import validate
from tests.support import backups, set_up
from tests.support.broker import Broker, heard
from tests.support.browser import needs_chromium, page_at
from tests.support.marked import SIZE, table_of_yards, yard
from tests.support.stepped import Stepped, camera

MANY = {"name": "many", "source": "yard", "count": "Ball", "above": 2, "after": 4}


def shown_for(answers, confirm=3):
    """Each answer is a number of buses and of cars, or None for one that is not trusted."""
    state, shown = Steadied(State()), []
    for answer in answers:
        counts = dict(zip(("bus", "car"), answer or (0, 0), strict=True))
        label = next((kind for kind in counts if counts[kind]), "nothing") if answer else UNKNOWN
        before, state = (
            state,
            Steadying(by_counts).step(state, label, Findings(counts=counts), confirm),
        )
        if state.differs_from(before):
            shown.append(
                (state.state.label, *(state.findings.counts.values() if state.findings else ()))
            )
    return shown, state


def test_a_count_does_not_flicker_and_yet_follows_a_lasting_change():
    chance = random.Random(0)
    noisy = [(0, chance.choice((5, 6))) for _ in range(500)]
    shown, state = shown_for([(0, 5)] * 3 + noisy + [(0, 5)] + [(0, 6)] * 12)
    assert shown == [("car", 0, 5), ("car", 0, 6)]
    assert (state.state, state.recent) == (State("car"), ())


def test_each_kind_moves_by_itself_once_it_is_confirmed():
    answers = [(0, 0)] * 3 + [(1, 0), (0, 0)] + [(1, 4), (1, 6), (1, 5)] + [(0, 5), (0, 3), (0, 4)]
    assert shown_for(answers)[0] == [("nothing", 0, 0), ("bus", 1, 4), ("car", 0, 4)]
    assert shown_for([(0, 5), (0, 6)], confirm=1)[0] == [("car", 0, 5), ("car", 0, 6)]


def test_a_change_that_has_begun_keeps_frames_from_being_skipped():
    assert shown_for([(0, 5)] * 3 + [(0, 6)])[1].state.candidate == "car"


def test_counts_begin_anew_after_unknown():
    shown, _ = shown_for([(0, 5)] * 3 + [None] * 5 + [(0, 2), (0, 9), (0, 3)])
    assert shown == [("car", 0, 5), (UNKNOWN,), ("car", 0, 3)]


def switches_of(values, after_s):
    """One value comes each second, and None stands for unknown."""
    alert = [AlertState("low", "below 20", after_s, limit=Limit("value", False, 20))]
    lasting, switches = Lasting.beginning(Key("tank", None), UNKNOWN, Moment(0, 0)), []
    for second, value in enumerate(values):
        now, state = Moment(second, second), UNKNOWN if value is None else str(value)
        if state != lasting.state:
            lasting = lasting.changed(state, now, Proof(""))
        lasting = alerts.compared(lasting, alert, Findings(value=value), now)
        for step in (alerts.clear, alerts.fire):
            lasting, events = step(lasting, alert, now)
            switches += [(second, event.label) for event in events]
    return switches


def test_an_alert_on_a_number_waits_and_does_not_flap():
    falling = [20] * 5 + [19] * 99 + [21] + [19, 18] * 51
    assert switches_of(falling, 100) == [(205, "on")]
    hovering = ([21] * 50 + [19] * 5) * 4 + [None] * 400 + [25] * 70
    assert switches_of(falling + hovering, 100) == [(205, "on"), (887, "off")]


def test_only_a_short_unknown_counts_towards_an_alert_on_a_number():
    assert switches_of([19] * 5 + [None] * 100 + [19], 50) == [(105, "on")]
    assert switches_of([19] * 5 + [None] * 400 + [19] * 51, 50) == [(455, "on")]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "give the state"),
        ({"state": "bus", "above": 1}, "give only one"),
        ({"above": 1, "below": 5}, "add a second alert"),
        ({"count": "bus"}, "above or below which count"),
        ({"count": "bus", "below": 0}, "give below as 1"),
        ({"below": "20"}, "below: must be a valid number"),
    ],
)
def test_an_alert_must_wait_for_exactly_one_thing(keys, message):
    with pytest.raises(UsageError, match=message):
        validate(AlertSettings, {"name": "a", "source": "b", "after": 1} | keys, "edge.toml")


@pytest.fixture(scope="module")
def models(edge_models):
    return edge_models[:1]


@pytest.fixture(scope="module")
def file(tmp_path_factory, models):
    table = table_of_yards(folder := tmp_path_factory.mktemp("yard"), range(12))
    amr2.teach(marks=table, models=models).save(folder / "yard.task")
    return folder / "yard.task"


def watching(file, folder, models, **settings):
    source = camera("yard", task=file, frozen_after=1e6)
    return Stepped(folder, models, sources=[source], **settings)


def switches(site):
    return [(event.state, event.label) for event in site.events() if event.alert]


def test_counts_reach_the_states_home_assistant_and_an_alert(file, models, tmp_path):
    broker = Broker(tmp_path)
    wrong = [MANY | {"name": "fox", "count": "bal"}, MANY | {"name": "bare"}]
    del wrong[1]["count"]
    site = watching(file, tmp_path, models, outputs=[broker.output()], alerts=[MANY, *wrong])
    with broker.running() as client, site.start():
        site.show("yard", yard(50, 1)[0])
        site.show("yard", yard(51, 3)[0], 5)
        assert (switches(site), site.states()) == ([], {("yard", None): "ball"})
        site.step(3)
        assert switches(site) == [("ball above 2", "on")]
        assert "did you mean 'ball'" in str(site.problems())
        assert "say which count, of crate, ball" in str(site.problems())
        site.step_until(lambda: '"ball": 3' in str(heard(client, ".*/findings/.*")), "MQTT")
        names = {json.loads(text)["name"] for text in heard(client, ".*number_of.*/config")}
        assert names == {"yard crate count", "yard ball count"}
        assert (
            'amr2_things{kind="ball",region="",source="yard"} 3' in site.ask("GET", "/metrics").text
        )
    site.settings["outputs"] = []
    with site.start():
        site.show("yard", yard(52)[0], 8)
        assert switches(site) == [("ball above 2", "on"), ("ball above 2", "off")]
        site.show("yard", as_jpeg(Image.new("RGB", SIZE)), 6)
        (state,) = site.ask("GET", "/states.json")
        assert (state["state"], state["cause"], "counts" in state) == (UNKNOWN, "covered", False)


def test_a_visit_is_of_its_rarest_kind_and_has_the_most_that_were_seen(file, models, tmp_path):
    site = Stepped(tmp_path, models, {"visit_gap": 60}, task=str(file))
    with site.start():
        site.label(*(yard(seed, balls)[0] for seed, balls in ((50, 1), (51, 3), (52, 0), (53, 2))))
        (first,) = site.step_until(site.events, "the visit")
        assert (first.label, first.findings.counts) == ("ball", {"crate": 0, "ball": 3})
    for command in (["states"], ["states", "--csv"], ["events"], ["results"]):
        shown = CliRunner().invoke(app, [*command, "--config", str(site.config)])
        assert "0 crate; 3 ball" in shown.stdout
    with site.start():
        site.label(yard(54, 0, 1)[0])
        (second,) = site.step_until(lambda: site.events()[1:], "the visit's new answer")
        assert (second.visit, second.label, len(second.findings.things)) == (
            first.visit,
            "crate",
            1,
        )


def test_the_pages_copy_keeps_its_alert_through_a_renaming_and_a_backup(file, models, tmp_path):
    for folder in ("old", "new"):
        (tmp_path / folder).mkdir()
    source = {"type": "folder", "name": "yard", "path": "inbox", "task": str(file), "confirm": 1}
    with Stepped(tmp_path / "old", models, sources=[source]).start() as site:
        (listed,) = site.ask("GET", "/file-tasks.json")
        number = site.ask("POST", f"/file-tasks/{listed['key']}/copy", json={})["task"]
        site.teach(number)
        alert = set_up.add(site, "alerts", **MANY | {"after": 0})
        site.label(yard(51, 3)[0])
        site.edit_task(site.task(number), names={"ball": "apple"})
        site.teach(number)
        site.label(yard(51, 3)[0])
        assert [label for _, label in switches(site)] == ["on"]
        assert site.ask("GET", "/states.json")[0]["counts"] == {"crate": 0, "apple": 3}
        assert set_up.entry(site, alert)["values"]["count"] == "apple"
        backup = backups.download(site)
    with backups.empty_site(tmp_path / "new", models).start() as site:
        backups.upload(site, backup)
        site.teach(number)
        assert site.task(number)["classes"] == ["crate", "apple", "nothing"]
        assert site.task(number)["report"]["examples"] == 12


@pytest.mark.slow
@needs_chromium
def test_an_alert_on_a_count_is_made_and_changed_on_the_page(file, models, tmp_path):
    site = watching(file, tmp_path, models)
    with site.start(), page_at(f"{site.page_url()}/#setup") as page:
        page.click("#add-alerts")
        page.type("[name=name]", "many")
        page.choose("[name=count]", "ball")
        page.click(".save")
        page.reads(".editing", "above or below which count")
        page.type("[name=above]", "2")
        page.click(".save")
        page.reads("#alerts .entry", "above 2 for 10 minutes")
        page.press("#alerts", "Change many")
        page.has("[name=count], [name=above]", ["ball", "2"])
        page.choose("[name=state]", "crate")
        page.click(".save")
        page.reads("#alerts .entry", "crate")
        (alert,) = site.daemon.owner.current.alerts
        assert (alert.state, alert.count, alert.above) == ("crate", None, None)
