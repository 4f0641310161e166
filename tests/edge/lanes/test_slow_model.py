"""A real server with a model that serves only tasks. A link in front of it makes that slow."""

import contextlib
import threading

import pytest

import amr2
from amr2_edge.config import load_config
from amr2_edge.execution.planner import Strategy
from amr2_edge.execution.runner import Runner
from amr2_edge.records.job import Job
from amr2_edge.setup.assembly import Lanes, open_lanes
from amr2_edge.tasks.in_use import ready_heads
from amr2_edge.tasks.task import Task
from amr2_shared.images import as_jpeg, decode
from harness.link import link_to
from harness.processes import PATIENCE_S, Server, json_lines, wait_for
from harness.processes import amr2 as command
from harness.site import Site
from harness.tasks import lay_out
from tests.edge.lanes.conftest import picture

RED = picture("red", 10)


@pytest.fixture
def link(words_server):
    """``slow`` lists the sizes of the pictures that are sent to the slow model."""
    with link_to(words_server.url) as link:
        link.slow, link.on_slow = [], lambda: None

        def on_request(request):
            if "model=siglip2" in request.path:
                link.slow.append(len(request.body))
                return link.on_slow()
            return None

        link.on_request = on_request
        yield link


@pytest.fixture
def config(link, edge_models, tmp_path, monkeypatch):
    """Times that an earlier run kept for the same port must not count."""
    monkeypatch.setattr("amr2_edge.lanes.profiling.cache_dir", lambda: tmp_path)

    def config(server=(), **keys):
        servers = [{"url": link.url, **dict(server)}]
        keys = {"models": edge_models[:1], "profile_samples": 1, "workers": 1} | keys
        return load_config(None, period=1, servers=servers, state_dir=tmp_path, **keys)

    return config


@pytest.fixture(scope="module")
def only_slow(tmp_path_factory, tiny_siglip2):
    with Server(tmp_path_factory.mktemp("only"), models=[tiny_siglip2]) as server:
        yield server


@pytest.mark.parametrize("order", [1, -1])
def test_the_best_model_answers_a_task_in_any_order(config, colours, edge_models, order):
    settings = config({"models": [edge_models[1], "siglip2"][::order]})
    (result,) = amr2.classify(RED, config=settings, task=colours)
    assert (result.label, result.model, result.device) == ("red", "siglip2", "server")


def test_it_may_be_the_only_model_of_its_server(only_slow, colours, edge_models):
    (result,) = amr2.classify(RED, servers=[only_slow.url], models=edge_models[:1], task=colours)
    assert (result.label, result.model) == ("red", "siglip2")


def test_an_edge_without_tasks_leaves_it_alone(config, link, edge_models):
    (result,) = amr2.classify(RED, config=config())
    assert (result.model, link.slow) == (edge_models[1], [])


def test_an_edge_without_tasks_is_told_if_there_is_nothing_else(only_slow, edge_models, caplog):
    (result,) = amr2.classify(RED, servers=[only_slow.url], models=edge_models[:1])
    assert result.device == "edge"
    assert "siglip2 has no answers of its own and serves only tasks; teach a task" in caplog.text


def test_timing_it_holds_up_neither_the_start_nor_the_quick_model(config, link, colours):
    released = threading.Event()
    link.on_slow = lambda: released.wait(PATIENCE_S) and None
    settings = config(task=colours)
    lanes = Lanes(settings)
    with contextlib.closing(lanes.open_server(settings.servers[0], True)) as lane:
        lanes.meet([lane], PATIENCE_S)
        wait_for(lambda: link.slow, "the probe")
        assert (len(lane.models), lane.health.is_down, lane.is_being_timed) == (2, False, True)
        assert (lane.slow["siglip2"].seconds, len(link.slow)) == (float("inf"), 1)
        released.set()
        wait_for(lambda: lane.slow["siglip2"].seconds < PATIENCE_S, "its time")


def test_it_is_timed_on_a_few_pictures_and_not_again_after_a_restart(config, link, colours):
    counts = []
    for _ in range(2):
        _, (lane,) = open_lanes(config(task=colours))
        lane.close()
        counts.append(len(link.slow))
        assert lane.slow["siglip2"].seconds < PATIENCE_S
    assert 1 <= counts[0] == counts[1] <= 3


def test_a_large_photo_is_shrunk_for_it(config, link, colours, photos):
    large = as_jpeg(decode(photos["coffee"]).resize((2400, 1600)))
    with amr2.Labeller(config=config(), task=colours) as labeller:
        assert labeller.classify(large)[0].model == "siglip2"
    assert link.slow[-1] < len(large) / 20


def test_when_it_fails_the_quick_model_takes_over_until_it_answers(config, link, colours, caplog):
    with amr2.Labeller(config=config(), task=colours) as labeller:
        link.on_slow = lambda: "500"
        first, second = labeller.classify([RED, RED])
        assert (first.device, second.device) == ("edge", "server")
        assert second.model != "siglip2"
        wait_for(lambda: "siglip2 on server: left out until it answers" in caplog.text, "a warning")
        link.on_slow = lambda: None
        wait_for(lambda: labeller.classify(RED)[0].model == "siglip2", "its return")
    assert "down" not in caplog.text


@pytest.mark.parametrize("policy", ["amr2", "cascade"])
def test_when_it_outlasts_the_period_it_is_asked_only_once(config, link, colours, policy):
    """The period is sized by the measured times. The first slow answer then never comes."""
    local, (lane,) = open_lanes(config(task=colours))
    heads = ready_heads(Task.load(colours), local.interpreters, None)
    with Runner([local, lane], local.labels, Strategy(policy)) as runner:
        period_s = max(1.0, 20 * lane.slow["siglip2"].seconds)
        link.on_slow = lambda: "hang"

        def label():
            job = Job.of("", RED)
            job.heads = heads
            (result,) = runner.run_to_the_end([job], period_s).results
            assert result.label == "red"
            return result.device

        assert label() == "edge"
        wait_for(lambda: label() == "server", "the quick model")
        assert (link.slow.count(len(RED)), lane.health.is_down) == (1, False)


def test_the_commands_cope_with_it(words_server, colours, edge_models, tmp_path):
    servers = [{"url": words_server.url}]
    site = Site(tmp_path, edge_models[:1], period=1e-4, task=colours, servers=servers)
    (timed,) = [
        line
        for line in json_lines(command("profile", "--config", site.config, "--json"))
        if line["model"] == "siglip2"
    ]
    assert (timed["at_once"], len(timed["median_s"])) == (1, 1)
    assert "siglip2" in command("profile", "--config", site.config).stdout
    doctor = command("doctor", "--config", site.config, "--json", status=1).stdout
    assert "can teach but cannot answer within a period of 0.0001 s" in doctor

    images = {c: [picture(c, shade) for shade in range(10)] for c in ("red", "blue")}
    options = (lay_out(tmp_path / "test", images), "--config", site.config, "--json")
    (measured,) = json_lines(command("calibrate", *options))
    assert {each["name"]: each["accuracy"] for each in measured["models"]}["siglip2"] == 1
    sizes = ("--jobs", 2, "--batches", 1, "--deadline", 300)
    (row,) = json_lines(command("evaluate", *options, *sizes))
    assert (row["top1"], row["jobs_per_model"]["siglip2"]) == (1, 2)
    models = [part for model in edge_models for part in ("--model", model)]
    replayed = command("evaluate", *options, *sizes, *models, "--times", "paper")
    assert "the paper has no time for siglip2" in replayed.stderr
    assert "siglip2" not in replayed.stdout
