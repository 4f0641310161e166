"""Real models and sockets, with a server that misbehaves. No test here asserts a duration."""

import logging

import pytest

from amr2_edge.config import load_config
from amr2_edge.lanes.connection import Connections
from amr2_edge.lanes.lane import TimeLimitError
from amr2_edge.records.job import Job
from amr2_edge.service.assembly import open_runner
from harness.link import FAULTS, link_to
from harness.processes import wait_for
from harness.reference import ESPRESSO


@pytest.fixture
def link(server):
    with link_to(server.url) as link:
        yield link


@pytest.fixture
def label(link, edge_models, photos):
    """Runs a batch; returns the devices that labelled it."""
    servers = [{"url": link.url}]
    config = load_config(None, period=1, models=edge_models, servers=servers, profile_samples=1)

    def label(count=4, deadline_s=3):
        jobs = [Job.of(str(number), photos["coffee"]) for number in range(count)]
        results = runner.run_to_the_end(jobs, deadline_s).results
        assert [result.class_id for result in results] == [ESPRESSO] * count
        return {result.device for result in results}

    with open_runner(config) as runner:
        yield label


@pytest.mark.parametrize("fault", FAULTS)
def test_images_fall_back_and_the_server_is_picked_up_again(link, label, fault, caplog):
    caplog.set_level(logging.INFO)
    wait_for(lambda: label() == {"server"}, "the server to be used")
    caplog.clear()
    link.fault = fault
    assert label() == label() == {"edge"}
    assert len(caplog.records) == 1, caplog.text
    link.fault = None
    wait_for(lambda: "server" in label(), "the server to be used again")
    assert caplog.text.count("up again") == (fault != "429")


def test_a_server_that_is_down_is_not_sent_every_image(link, label):
    link.fault = "500"
    before = len(link.sizes)
    for _ in range(5):
        label(10)
    assert sum(size > 0 for size in link.sizes[before:]) <= 2


def test_a_server_that_was_slow_gets_another_chance(link, label):
    link.delay_s = lambda size: 1.3
    wait_for(lambda: label(deadline_s=3) and label(deadline_s=1.2) == {"edge"}, "it to be shunned")
    link.delay_s = lambda size: 0
    wait_for(lambda: "server" in label(deadline_s=1.2), "it to be used again")


def test_connections_are_kept_alive(link, label):
    for _ in range(5):
        assert label(10, deadline_s=30) == {"server"}
    assert len(link.peers) <= 3  # two slots, and the watcher's probes


def test_a_reply_that_never_falls_silent_still_meets_the_time_limit(link):
    link.fault = "trickle"
    with pytest.raises(TimeLimitError):
        Connections(link.url).request("/v1/models", None, {}, 0.5)
