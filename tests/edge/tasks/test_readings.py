"""Readings, from the table to the state, its summary and its outputs."""

import contextlib
import json
import random
import tomllib
from functools import partial
from types import SimpleNamespace

import pytest
from PIL import Image
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from amr2_edge.config import config_from_arguments, load_config
from amr2_edge.records.event import UNKNOWN, State
from amr2_edge.records.findings import Findings, Quantity
from amr2_edge.records.heads import Heads, ModelOutputs
from amr2_edge.records.steadying import Steadied
from amr2_edge.records.step import Step, scale_id
from amr2_edge.records.sureness import sure_from
from amr2_edge.sensors.summary import summarise
from amr2_edge.store.history import History
from amr2_edge.tasks.backbones import on_server
from amr2_edge.tasks.readings.scale import Scale
from amr2_edge.tasks.readings.steadying import by_value
from amr2_edge.web.sensors import last_day
from amr2_shared.images import as_jpeg
from harness.reference import ROOT
from tests.support.broker import Broker, heard
from tests.support.gauges import dial, table_of_dials
from tests.support.stepped import Stepped, camera

ALL_ROUND = [number / 2 for number in range(20)]
ROUND = Scale(values=tuple(ALL_ROUND), wraps_at=10)


@pytest.fixture(scope="module")
def models(edge_models):
    return edge_models[:1]


def command(*arguments, models=()):
    done = CliRunner().invoke(app, [*map(str, arguments), *(f"--model={e}" for e in models)])
    assert done.exit_code == 0, done.exception
    return done.stdout


@pytest.fixture(scope="module")
def file(tmp_path_factory, models):
    folder = tmp_path_factory.mktemp("dial")
    table, out = table_of_dials(folder, ALL_ROUND), folder / "dial.task"
    flags = ("--readings", table, "--unit", "bar", "--wraps-at", 10, "--out", out)
    printed = command("teach", *flags, models=models)
    assert "bar on average" in printed
    assert "your value" in printed
    return out


def test_it_reads_between_its_examples_and_across_zero(file, models, tmp_path):
    values = [0.2, 2.3, 4.7, 7.2, 9.8]
    results = amr2.classify([dial(each) for each in values], task=file, models=models)
    errors = [abs(ROUND.apart(e.value, v)) for e, v in zip(results, values, strict=True)]
    assert max(errors) < 0.4
    assert all(e.confidence > sure_from(0) and e.label == f"{e.value:.1f}" for e in results)
    assert {each.unit for each in results} == {"bar"}
    table = table_of_dials(tmp_path, values, seed=0)
    (tmp_path / "0.jpg").write_bytes(as_jpeg(Image.new("RGB", (128, 128))))
    table.write_text(table.read_text() + "0.jpg,0\n")
    score = json.loads(command("score", table, "--task", file, "--json", models=models))
    assert (score["pictures"], score["unknown"]) == (6, 1)
    shown = command("classify", tmp_path, "--task", file, models=models)
    assert f"{results[1].label} bar" in shown and "unknown bar" not in shown
    assert score["mean_error"] == pytest.approx(sum(errors) / 5, abs=0.001)


def test_a_picture_that_cannot_be_read_has_no_value(file, models):
    plain = [Image.new("RGB", (128, 128), colour) for colour in ("black", "white", "tan")]
    pictures = [*map(as_jpeg, plain), as_jpeg(Image.effect_noise((128, 128), 60).convert("RGB"))]
    for result in amr2.classify(pictures, task=file, models=models):
        assert (result.label, result.value, result.unfamiliar) == (UNKNOWN, None, True)


@pytest.mark.parametrize("wraps_at", [None, 10])
def test_a_value_outside_what_was_taught_is_not_sure(models, tmp_path, wraps_at):
    table = table_of_dials(tmp_path, [number / 4 for number in range(4, 21)])
    task = amr2.teach(readings=table, wraps_at=wraps_at, models=models)
    assert task.report.gaps == ([(5, 1)] if wraps_at else [])
    inside, *outside = amr2.classify([dial(v) for v in (3.1, 7, 8, 9)], task=task, models=models)
    assert inside.value == pytest.approx(3.1, abs=0.4)
    assert inside.confidence > sure_from(0) > max(each.confidence for each in outside)


def test_a_server_reads_it_too(file, models, light_server):
    task = amr2.teach(file, models=models, servers=[light_server.url])
    settings = config_from_arguments(None, [light_server.url], models)
    heads = Heads(task.name, task.classes, task.heads)
    with contextlib.closing(settings.servers[0].connect()) as client:
        backbone, *_ = on_server(settings.servers[0], client)
        (model,) = heads.at_sizes([backbone.model])
        cells = partial(backbone.cells, dial(6.2), model.input_size)
        guess = heads.answer(model, ModelOutputs(lambda: None, cells))
    assert (guess.findings.value, guess.findings.unit) == (pytest.approx(6.2, abs=0.4), "bar")


def test_what_cannot_be_taught_is_refused(file, models, tmp_path):
    table = file.parent / "readings.csv"
    for wrong, cause in (
        ({"readings": table, "wraps_at": 5}, "goes round from 0 to 5"),
        ({"readings": table, "wraps_at": 0}, "wraps_at"),
        ({"readings": table, "unit": "a\nb"}, "unit"),
        ({"readings": file.parent}, "name a CSV file"),
        ({"readings": table_of_dials(tmp_path, [1, 2])}, "at least 3 different values"),
        ({"examples": table}, "--readings"),
    ):
        with pytest.raises(amr2.UsageError, match=cause):
            amr2.teach(models=models, **wrong)


def shown_for(values, confirm=3):
    state, shown = Steadied(State()), []
    for value in map(ROUND.rounded, values):
        before = state
        state = by_value(ROUND, 0.15, state, str(value), Findings(value=value), confirm)
        if state.differs_from(before):
            shown.append(state.findings.value)
    return shown


def test_noise_round_zero_makes_no_events_and_a_lasting_change_makes_one():
    noise = partial(random.Random(0).gauss, 0, 0.15)
    assert shown_for([9.9, 0.1, 0, *(noise() for _ in range(2000))]) == [0]
    assert shown_for([9.9] * 3 + [5, 9.9] + [0.2] * 11) == [9.9]
    assert shown_for([9.9] * 3 + [0.2] * 12 + [3, 3.1, 3.2]) == [9.9, 0.2, 3.1]
    assert shown_for([9.9, 0, 0.2, 1], confirm=1) == [9.9, 1]


@pytest.mark.parametrize(("wraps_at", "mean"), [(None, 5), (10, 0)])
def test_the_summary_has_one_state_for_all_values(wraps_at, mean):
    scale = scale_id(Quantity("value", "bar", wraps_at=wraps_at))
    steps = [Step(0, 1, "9.9", scale), Step(10, 1, "0.1", scale, True), Step(20, 1, UNKNOWN)]
    (part,) = summarise(steps, {1: 30}, [0, 30])
    own = part[scale]
    assert (set(part), own.seconds, own.changes, own.longest_s) == ({scale, UNKNOWN}, 20, 1, 20)
    assert own.values.figures() == {"least": 0.1, "mean": mean, "most": 9.9}


def test_the_value_reaches_every_output_and_the_summary(file, models, tmp_path, monkeypatch):
    recipe = ROOT / "config/gauge.toml"
    assert load_config(recipe).alerts[0].below == 1
    (low,) = tomllib.loads(recipe.read_text())["alerts"]
    broker, regions = Broker(tmp_path), [{"name": "pressure", "box": [0, 0, 1, 1], "task": file}]
    site = Stepped(
        *(tmp_path, models),
        sources=[camera("boiler", regions=regions)],
        alerts=[low | {"below": 3, "after": 3}],
        outputs=[broker.output()],
    )
    with broker.running() as client, site.start():
        for seed, value in enumerate([6] * 8 + [2] * 8):
            site.show("boiler", dial(value, seed), 1)
        high, fallen, alert = site.events()
        values = [fallen.findings.value, high.findings.value]
        assert values == pytest.approx([2, 6], abs=0.3)
        assert (alert.alert, alert.label) == ("pressure low", "on")
        metrics = site.ask("GET", "/metrics").text
        assert f'amr2_value{{region="pressure",source="boiler",unit="bar"}} {values[0]}' in metrics
        assert f'state="{fallen.label}"' not in metrics
        expected = json.dumps(fallen.findings.as_json())
        site.step_until(lambda: expected in heard(client, ".*/findings/.*"), "MQTT")
        entity = json.loads(heard(client, ".*value/config")[-1])
        assert (entity["unit_of_measurement"], entity["state_class"]) == ("bar", "measurement")
        (day,) = last_day(site.daemon.setup, site.clock.wall())["views"]
        assert day["line"][-1][::2] == values
        site.show("boiler", as_jpeg(Image.new("RGB", (128, 128))), 6)
        assert list(site.states().values()) == [UNKNOWN]
        assert "amr2_value{" not in site.ask("GET", "/metrics").text
    with contextlib.closing(History(tmp_path / "state")) as history:
        assert history.choices()[1] == [UNKNOWN]
    site.config.write_text(recipe.read_text())
    monkeypatch.setattr("amr2_edge.cli.summary.time", SimpleNamespace(time=site.clock.wall))
    asked = ("summary", "--config", site.config)
    reading, unknown = map(json.loads, command(*asked, "--json").splitlines())
    assert (reading["state"], reading["unit"], unknown["state"]) == ("reading", "bar", UNKNOWN)
    assert [reading["least"], reading["most"]] == values
    assert values[0] < reading["mean"] < values[1]
    assert f"{values[1]:g} bar" in command(*asked)
    assert "least,mean,most,unit" in command(*asked, "--csv")
