"""Real models and sockets, with a server that misbehaves.

No test here asserts a duration. A healthy server gets a deadline that no machine misses, and one
that must be given up on gets a deadline that is sized by its measured speed.
"""

import logging

import pytest

from amr2_edge.config import load_config
from amr2_edge.lanes.connection import Connections
from amr2_edge.lanes.lane import TimeLimitError
from amr2_edge.lanes.timing import Size
from amr2_edge.records.job import Job
from amr2_edge.setup.assembly import open_runner
from harness.link import FAULTS, link_to
from harness.processes import wait_for
from harness.reference import ESPRESSO

AMPLE_S = 300


@pytest.fixture
def link(light_server):
    with link_to(light_server.url) as link:
        yield link


@pytest.fixture
def runner(link, edge_models):
    servers = [{"url": link.url}]
    config = load_config(None, period=1, models=edge_models[:1], servers=servers, profile_samples=1)
    with open_runner(config) as runner:
        wait_for(lambda: runner.lanes[1].models, "the first contact")
        yield runner


@pytest.fixture
def label(runner, photos):
    """Runs a batch; returns the devices that labelled it."""

    def label(count=4, deadline_s=AMPLE_S):
        jobs = [Job.of(str(number), photos["coffee"]) for number in range(count)]
        results = runner.run_to_the_end(jobs, deadline_s).results
        assert [result.class_id for result in results] == [ESPRESSO] * count
        return {result.device for result in results}

    return label


@pytest.fixture
def short_s(runner, photos):
    """Gives a deadline that holds ten answers, as the edge expects them to take at that moment."""
    lane, size = runner.lanes[1], Size.of(Job.of("", photos["coffee"]).header)
    return lambda: max(0.5, 10 * float(lane.timing.estimate(lane.models[0].name, size)))


@pytest.mark.parametrize("fault", FAULTS)
def test_images_fall_back_and_the_server_is_picked_up_again(link, label, short_s, fault, caplog):
    caplog.set_level(logging.INFO)
    wait_for(lambda: label() == {"server"}, "the server to be used")
    caplog.clear()
    link.fault = fault

    def has_warned():
        assert label(deadline_s=short_s()) == {"edge"}
        return caplog.records

    wait_for(has_warned, "the warning")
    assert label(deadline_s=short_s()) == {"edge"}
    assert len(caplog.records) == 1, caplog.text
    link.fault = None
    wait_for(lambda: "server" in label(), "the server to be used again")
    assert caplog.text.count("up again") == (fault != "429")


def test_a_server_that_is_down_is_not_sent_every_image(link, label):
    wait_for(lambda: label() == {"server"}, "the server to be used")
    link.fault = "500"
    before = len(link.sizes)
    for _ in range(5):
        label(10)
    assert 0 < sum(size > 0 for size in link.sizes[before:]) <= 2


def test_a_server_that_was_slow_gets_another_chance(link, label, short_s):
    deadline_s = short_s()
    link.delay_s = lambda size: 1.1 * deadline_s * bool(size)

    def is_shunned():
        label(2, 2.5 * deadline_s)
        return label(2, deadline_s) == {"edge"}

    wait_for(is_shunned, "it to be shunned")
    link.delay_s = lambda size: 0
    wait_for(lambda: "server" in label(2, deadline_s), "it to be used again")


def test_connections_are_kept_alive(link, label):
    for _ in range(5):
        assert label(10) == {"server"}
    assert len(link.peers) <= 3  # two slots, and the watcher's probes


def test_a_reply_that_never_falls_silent_still_meets_the_time_limit(link):
    link.fault = "trickle"
    with pytest.raises(TimeLimitError):
        Connections(link.url).request("/v1/models", None, {}, 0.5)
