import contextlib
import re
import statistics

import pytest
import requests

from harness.processes import Server
from harness.reference import ESPRESSO
from harness.site import Site


def was_served(site):
    return any(result.device == "server" for result in site.results())


def long_enough_period_s(server, photo):
    """One in which the edges' forty probes take no more than half of the server's time."""

    def seconds():
        reply = requests.post(f"{server.url}/v1/classify", photo, timeout=30)
        reply.raise_for_status()
        return reply.elapsed.total_seconds()

    return max(2, 80 * statistics.median(seconds() for _ in range(9)))


@pytest.mark.slow
def test_twenty_daemons_share_one_server_and_lose_nothing(tmp_path, edge_models, photos, server):
    smallest = edge_models[:1]  # with a larger one, twenty edges leave the server no CPU
    with Server(tmp_path, queue=8) as shared, contextlib.ExitStack() as stack:
        period_s = long_enough_period_s(shared, photos["coffee"])
        settings = {"period": period_s, "workers": 1, "servers": [{"url": shared.url}]}
        sites = [Site(tmp_path / str(number), smallest, **settings) for number in range(20)]
        for site in sites:
            stack.enter_context(site.start())
        names = []
        for rounds in range(1, 41):
            names += [site.drop(photos["coffee"], 12) for site in sites][0]  # noqa: RUF015
            for site in sites:
                site.wait_for_results(len(names), 120)
            if rounds >= 6 and all(map(was_served, sites)):
                break
        metrics = requests.get(f"{shared.url}/metrics", timeout=30).text
    for site in sites:
        assert site.sources() == names
        assert {result.class_id for result in site.results()} == {ESPRESSO}
        assert was_served(site)
    assert re.search(r'route="/v1/classify",status="503"', metrics)
