"""A real server with a model that serves only tasks. A link in front of it makes that slow."""

import contextlib
import threading

import pytest

import amr2
from amr2_edge.config import load_config
from amr2_edge.service.assembly import Lanes, open_lanes
from harness.link import link_to
from harness.processes import PATIENCE_S, Server, wait_for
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
    assert "siglip2 has no classes of its own and serves only tasks; teach a task" in caplog.text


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
