"""A kind of task that is one file and one line in the table works everywhere."""

import contextlib
import json
import zipfile

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from amr2_edge.config import config_from_arguments
from amr2_edge.records.findings import Findings
from amr2_edge.records.job import Job
from amr2_edge.setup.assembly import open_lanes
from amr2_edge.tasks.in_use import ready_heads
from amr2_edge.tasks.kinds import KINDS, Listed
from amr2_edge.tasks.task import NewerTaskError
from amr2_shared.images import as_jpeg, decode
from harness.processes import PATIENCE_S
from tests.support import backups
from tests.support.broker import Broker, heard
from tests.support.stepped import Stepped, camera

LEVELS = range(10, 91, 10)


def lit(level):
    """A wall with a white patch that covers ``level`` percent of it."""
    pixels = np.random.default_rng(0).integers(0, 60, (48, 100, 3), np.uint8)
    pixels[:, :level] += 190  # with its grain, or the camera would seem blurred
    return as_jpeg(Image.fromarray(pixels).resize((640, 480)))


def folder_of(folder, levels):
    folder.mkdir()
    for level in levels:
        (folder / f"{level}.jpg").write_bytes(lit(level))
    return folder


@pytest.fixture(scope="module", autouse=True)
def _listed():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(KINDS, "brightness", Listed("levels", "tests.support.brightness"))
        yield


@pytest.fixture(scope="module")
def file(tmp_path_factory, edge_models, _listed):
    folder = tmp_path_factory.mktemp("brightness")
    examples = folder_of(folder / "examples", LEVELS)
    amr2.teach(levels=examples, unit="lx", models=edge_models[:1]).save(folder / "wall.task")
    return folder / "wall.task"


@pytest.fixture
def models(edge_models):
    return edge_models[:1]


def command(*arguments, models):
    done = CliRunner().invoke(app, [*map(str, arguments), "--model", str(models[0])])
    assert done.exit_code == 0, done.exception
    return done.stdout


def test_its_file_keeps_its_kind_its_options_and_what_was_said_of_each_example(file):
    task = amr2.Task.load(file)
    assert (task.kind.name, task.options.unit, task.classes) == ("brightness", "lx", [])
    assert [each.findings for each in task.examples] == [Findings(value=n) for n in LEVELS]
    with zipfile.ZipFile(file) as archive:
        assert json.loads(archive.read("task.json"))["version"] == 3


def test_an_amr2_that_lacks_the_kind_asks_for_an_upgrade(file, monkeypatch):
    monkeypatch.delitem(KINDS, "brightness")
    with pytest.raises(NewerTaskError, match=r"kind 'brightness'.*upgrade amr2"):
        amr2.Task.load(file)


def test_what_does_not_suit_the_kind_is_refused(file, models):
    examples = file.parent / "examples"
    for wrong, cause in (
        ({"unti": "lx"}, "did you mean 'unit'"),
        ({"examples": examples}, "different kinds"),
        ({"unlabelled": examples}, "only from its examples"),
    ):
        with pytest.raises(amr2.UsageError, match=cause):
            amr2.teach(levels=examples, models=models, **wrong)


def test_it_answers_on_every_model_even_one_that_it_was_not_taught_on(file, edge_models):
    for model in edge_models[:2]:
        (result,) = amr2.classify(lit(40), task=file, models=[model])
        assert result.value == pytest.approx(40, abs=5)
        assert (result.label, result.class_id, result.unit) == (f"{result.value:g}", None, "lx")


def test_a_server_answers_it(file, models, server):
    task = amr2.teach(file, models=models, servers=[server.url])
    settings = config_from_arguments(None, [server.url], models)
    local, (remote,) = open_lanes(settings, tasks=[task])
    with contextlib.closing(remote):
        job = Job.of("wall", lit(40))
        job.heads = ready_heads(task, local.interpreters, None, [remote])
        outcome = remote.perform_alone(job, remote.models[0], PATIENCE_S)
    assert outcome.guess.findings.value == pytest.approx(40, abs=5)


def test_the_commands_teach_it_again_and_score_it(file, models, tmp_path):
    assert "Out by" in command("teach", file, "--out", tmp_path / "again.task", models=models)
    assert amr2.Task.load(tmp_path / "again.task").options.unit == "lx"
    later = folder_of(tmp_path / "later", [25, 45, 65])
    score = json.loads(command("score", later, "--task", file, "--json", models=models))
    results = amr2.classify(later, task=file, models=models)
    errors = [abs(each.value - level) for each, level in zip(results, [25, 45, 65], strict=True)]
    assert (score["pictures"], score["mean_error"]) == (3, pytest.approx(np.mean(errors)))
    assert score["mean_error"] < 15


def wall(file, folder, models, **settings):
    regions = [{"name": "right", "box": [0.5, 0, 1, 1], "task": file}]
    source = camera("hall", regions=regions, skip_unchanged=True)
    return Stepped(folder, models, sources=[source], **settings)


def frame(level):
    """The wall is its right half."""
    pixels = np.zeros((480, 1280, 3), np.uint8)
    pixels[:, 640:] = np.asarray(decode(lit(level)))
    return as_jpeg(Image.fromarray(pixels))


def test_its_value_reaches_the_state_the_history_and_mqtt(file, models, tmp_path):
    broker = Broker(tmp_path)
    with (
        broker.running() as client,
        wall(file, tmp_path, models, outputs=[broker.output()]).start() as site,
    ):
        for level in (30, 32, 70):
            site.show("hall", frame(level), 4)
        first, second = site.events()  # the change from 30 to 32 is noise by the kind's own rule
        assert [first.findings.value, second.findings.value] == pytest.approx([30, 70], abs=6)
        assert second.findings.where == (0.625, 0.25, 0.875, 0.75)
        assert site.results()[-1].where == second.findings.where
        expected = second.findings.as_json()
        (state,) = site.ask("GET", "/states.json")
        assert expected.items() <= state.items()
        assert state["state"] == second.label
        site.step_until(lambda: json.dumps(expected) in heard(client, ".*/findings/.*"), "MQTT")
        (entity,) = (json.loads(text) for text in heard(client, ".*value/config")[-1:])
        assert (entity["unit_of_measurement"], entity["state_class"]) == ("lx", "measurement")
        assert json.loads(broker.retained()[entity["state_topic"]]) == expected


def test_outputs_get_a_marked_picture_and_the_page_a_plain_one(file, models, tmp_path):
    with wall(file, tmp_path, models).start() as site:
        site.show("hall", frame(10))
        site.show("hall", frame(70), 1)
        (state,), (event,) = site.daemon.pipeline.subjects(), site.ask("GET", "/events.json")
        plain = site.ask("GET", event["picture"]).content
        (view,) = site.ask("GET", "/scene.json")["sources"][0]["views"]
    assert event["box"] == [0.5, 0, 1, 1]
    for picture, is_marked in ((state.picture, True), (plain, False)):
        pixels = np.asarray(decode(picture).resize((200, 200)), int)
        edge = pixels[70:130, 146:152]  # the right side of WHERE
        assert (edge.max(axis=(1, 2)).min() > 80) == is_marked
    assert view["found"]["value"] > 50 > state.findings.value


def test_its_state_and_a_change_that_has_begun_last_through_a_restart(file, models, tmp_path):
    site = wall(file, tmp_path, models)
    with site.start():
        site.show("hall", frame(30))
        site.show("hall", frame(70), 2)
        (first,) = site.events()
    with site.start():
        site.step()
        assert site.ask("GET", "/states.json")[0]["value"] == first.findings.value
        site.show("hall", frame(70), 1)
        assert [each.before for each in site.events()] == [None, first.label]


def test_a_repeated_answer_has_its_findings(file, models, tmp_path):
    with Stepped(tmp_path, models, {"skip_unchanged": True}, task=str(file)).start() as site:
        results = [site.label(lit(30))[0] for _ in range(5)]
    assert results[-1].reused
    assert results[-1].findings == results[0].findings is not None


def test_the_page_copies_it_teaches_it_and_backs_it_up(file, models, tmp_path):
    for folder in ("old", "new"):
        (tmp_path / folder).mkdir()
    source = {"type": "folder", "path": "inbox", "task": str(file)}
    with Stepped(tmp_path / "old", models, sources=[source]).start() as site:
        (listed,) = site.ask("GET", "/file-tasks.json")
        assert listed["verdict"]["headline"].startswith("Out by")
        number = site.ask("POST", f"/file-tasks/{listed['key']}/copy", json={})["task"]
        site.teach(number)
        task = site.task(number)
        assert (task["kind"], task["is_in_use"], task["has_news"]) == ("brightness", True, False)
        assert task["report"]["examples"] == len(LEVELS)
        backup = backups.download(site)
    (tmp_path / "old" / "state" / "examples.db").unlink()
    with site.start():
        site.teach(number)
        assert site.task(number)["report"]["examples"] == len(LEVELS)
        (result,) = site.label(lit(40))
        assert (result.value, result.unit) == (pytest.approx(40, abs=5), "lx")
    with backups.empty_site(tmp_path / "new", models).start() as site:
        backups.upload(site, backup)
        assert site.task(number)["kind"] == "brightness"
