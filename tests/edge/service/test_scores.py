"""How unusual a camera's picture is, as a state and in Home Assistant."""

import json
import random
import tomllib

import pytest
import requests
from PIL import Image
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from amr2_edge.records.event import UNKNOWN, State
from amr2_edge.records.findings import Findings
from amr2_edge.records.steadying import Steadied, Steadying
from amr2_edge.setup.changes import TaskChanges
from amr2_edge.tasks.unusual.steadying import by_score
from amr2_shared.images import as_jpeg
from harness.reference import ROOT
from harness.site import Site
from harness.web import serving
from tests.support import backups
from tests.support.broker import Broker, heard
from tests.support.marked import SIZE, folder_of_yards, yard
from tests.support.stepped import Stepped, camera


def shown_for(scores, confirm=3):
    state, shown = Steadied(State()), []
    for score in scores:
        label, before = "unusual" if score > 1 else "usual", state
        state = Steadying(by_score).step(state, label, Findings(score=score), confirm)
        if state.differs_from(before):
            shown.append((state.state.label, state.findings.score))
    return shown


def test_a_score_does_not_flicker_and_yet_follows_a_lasting_change():
    chance = random.Random(0)
    noisy = [chance.uniform(0.7, 0.9) for _ in range(500)]
    scores = [0.8] * 3 + noisy + [0.5, 1.4, 0.5, 0.8] + [0.6] * 3 + [1.2] * 3 + [1.3] * 9 + [2] * 3
    assert shown_for(scores) == [("usual", 0.8), ("usual", 0.6), ("unusual", 1.2), ("unusual", 2)]


def test_a_camera_has_a_score_and_is_unknown_when_covered_or_turned(edge_models, photos, tmp_path):
    models, file, broker = edge_models[:1], tmp_path / "yard.task", Broker(tmp_path)
    amr2.teach(usual=[yard(seed)[0] for seed in range(12)], models=models).save(file)
    sources = [camera("yard", task=file, frozen_after=1e6)]
    site = Stepped(tmp_path, models, sources=sources, outputs=[broker.output()])

    def state_after(picture):
        site.show("yard", picture, 6)
        (state,) = site.ask("GET", "/states.json")
        return state["state"], state["cause"], "score" in state

    with broker.running() as client, site.start():
        for seed in range(50, 56):
            site.show("yard", yard(seed)[0])
        assert [event.label for event in site.events()] == ["usual"]
        assert state_after(yard(51, 1)[0]) == ("unusual", None, True)
        site.step_until(lambda: '"where": [' in str(heard(client, ".*/findings/.*")), "MQTT")
        entities = list(map(json.loads, heard(client, "homeassistant/.*/config")))
        assert "yard score" in {each["name"] for each in entities}
        assert [e.get("device_class") for e in entities if e["name"] == "yard unusual"] == [
            "problem"
        ]
        assert state_after(as_jpeg(Image.new("RGB", SIZE))) == (UNKNOWN, "covered", False)
        assert state_after(yard(50)[0]) == ("usual", None, True)
        assert state_after(photos["rocket"]) == (UNKNOWN, "turned away", False)


def test_the_pages_copy_has_a_limit_that_can_be_undone_and_is_backed_up(edge_models, tmp_path):
    models, file = edge_models[:1], tmp_path / "yard.task"
    amr2.teach(usual=[yard(seed)[0] for seed in range(6)], limit=1.2, models=models).save(file)
    for folder in ("old", "new"):
        (tmp_path / folder).mkdir()
    with Stepped(tmp_path / "old", models, task=str(file)).start() as site:
        (listed,) = site.ask("GET", "/file-tasks.json")
        number = site.ask("POST", f"/file-tasks/{listed['key']}/copy", json={})["task"]
        site.teach(number)
        changes, task = TaskChanges(site.daemon.owner), site.task(number)
        with pytest.raises(amr2.UsageError, match="always answers usual or unusual"):
            changes.change(number, task["revision"], None, [(None, "a"), (None, "b")], [])
        with pytest.raises(amr2.UsageError, match="limit"):
            changes.set_options(number, {"limit": 9})
        step = site.ask("POST", f"/tasks/{number}/options", json={"options": {"limit": 1.5}})
        for is_undone, limit in ((True, 1.2), (False, 1.5)):
            changes.undo(number, step["action"], is_undone)
            task = site.task(number)
            assert (task["options"], task["has_news"]) == ({"limit": limit}, not is_undone)
        backup = backups.download(site)
    with backups.empty_site(tmp_path / "new", models).start() as site:
        backups.upload(site, backup)
        site.teach(number)
        assert site.task(number)["report"]["limit"] == 1.5


def test_the_inspection_station_is_taught_and_asked_as_its_recipe_says(edge_models, tmp_path):
    text = (ROOT / "config/inspection-station.toml").read_text()
    (tmp_path / "recipe.toml").write_text(text)
    good, shown = folder_of_yards(tmp_path / "good", range(8)), [yard(50)[0]]
    arguments = ["teach", "--usual", good, "--config", tmp_path / "recipe.toml", "--region", "part"]
    arguments += ["--out", tmp_path / "part.task", "--model", edge_models[0]]
    assert CliRunner().invoke(app, list(map(str, arguments))).exit_code == 0
    (source,) = tomllib.loads(text)["sources"]
    with serving(lambda request: request.reply(200, shown[-1])) as url:
        site = Site(tmp_path, edge_models[:1], sources=[source | {"url": url}])
        with site.start():
            for label in ("usual", "unusual"):
                address = f"{site.page_url()}/ask?source=bench&deadline=60"
                (result,) = requests.post(address, timeout=90).json()
                assert (result["label"], result["region"]) == (label, "part")
                shown.append(yard(51, 8)[0])
