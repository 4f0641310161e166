"""Finding out whether a server works on the edge's own cores."""

import contextlib
import json
import math
import socket
import threading

import pytest

from amr2_edge.config import load_config
from amr2_edge.health.doctor import Doctor
from amr2_edge.lanes.client import Client
from amr2_edge.lanes.sharing import spare_cores
from amr2_edge.records.job import Job
from amr2_edge.setup.assembly import open_runner
from amr2_shared.cores import own_cores
from amr2_shared.wire import Cores
from harness.link import link_to
from harness.processes import PATIENCE_S, Server
from harness.reference import ESPRESSO

LOOPBACK, ELSEWHERE = "http://127.0.0.1:8500", "http://pc.invalid:8500"


def cores(ids, machine="here", **quotas):
    return Cores(machine=machine, ids=list(ids), quotas=quotas)


@pytest.mark.parametrize(
    ("own", "theirs", "workers", "spare"),
    [
        pytest.param(cores(range(4)), cores(range(4)), 4, 0, id="the same cores"),
        pytest.param(cores(range(4)), cores([3]), 4, 0, id="some of them"),
        pytest.param(cores(range(4)), cores(range(4)), 1, 3, id="fewer workers than cores"),
        pytest.param(cores([0]), cores(range(4)), 1, 3, id="a pinned edge"),
        pytest.param(cores([0]), cores([1]), 1, math.inf, id="pinned apart"),
        pytest.param(cores(range(4)), cores(range(4), "there"), 4, math.inf, id="a tunnel"),
        pytest.param(cores(range(4)), cores([]), 4, math.inf, id="a GPU"),
        pytest.param(cores(range(8), a=2), cores(range(8), a=2), 2, 0, id="one quota for both"),
        pytest.param(cores(range(8), a=2), cores(range(8), b=2), 2, 6, id="a quota each"),
    ],
)
@pytest.mark.parametrize("url", [LOOPBACK, ELSEWHERE])
def test_what_the_server_tells_counts_and_not_its_address(own, theirs, workers, spare, url):
    assert spare_cores(own, theirs, url, workers) == spare


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "[::1]"])
def test_an_earlier_server_is_known_by_its_address(host):
    assert spare_cores(cores(range(4)), None, f"http://{host}:8500", 4) == 0


def test_an_earlier_server_whose_name_is_not_found_is_elsewhere(monkeypatch):
    def not_found(*_):
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", not_found)
    assert spare_cores(cores(range(4)), None, ELSEWHERE, 4) == math.inf


def test_a_process_knows_its_machine_and_its_quota(tmp_path):
    files = {
        "proc/sys/kernel/random/boot_id": "secret\n",
        "proc/self/cgroup": "0::/box\n",
        "sys/fs/cgroup/box/cpu.max": "150000 100000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    found = own_cores(tmp_path)
    assert found.quotas == {str((tmp_path / "sys/fs/cgroup/box").stat().st_ino): 1.5}
    assert found.machine != own_cores().machine
    assert "secret" not in json.dumps(found.model_dump())


@pytest.fixture(scope="module")
def neighbour(tmp_path_factory, edge_models):
    settings = {"models": edge_models[1:], "runtime": "litert", "shares_cores": True}
    with Server(tmp_path_factory.mktemp("neighbour"), **settings) as server:
        yield server


@pytest.fixture
def config(edge_models, tmp_path):
    def config(url, **keys):
        settings = {"models": edge_models[:1], "profile_samples": 1, "state_dir": tmp_path}
        web = {"enabled": False}
        return load_config(None, period=1, servers=[{"url": url, **keys}], web=web, **settings)

    return config


def test_a_real_server_tells_the_cores_that_it_inherited(neighbour, light_server):
    for server, ids in ((neighbour, own_cores().ids), (light_server, [])):
        with contextlib.closing(Client(server.url, None)) as client:
            told = client.listing(PATIENCE_S).cores
        assert (told.machine, told.ids) == (own_cores().machine, ids)


def test_its_requests_are_made_in_the_edges_slots(neighbour, config, photos):
    with link_to(neighbour.url) as link, open_runner(config(link.url)) as runner:
        edge, server = runner.lanes
        assert (server.shares_cores, server.slots) == (True, edge.slots)
        perform, threads = server.perform, set()
        server.perform = lambda task: threads.add(threading.current_thread().name) or perform(task)
        results = runner.run([Job.of("", photos["coffee"]) for _ in range(6)], 300).results
    assert [(each.class_id, each.device) for each in results] == [(ESPRESSO, "server")] * 6
    assert {name for name in threads if not name.startswith("ThreadPool")} == {"edge"}


def test_the_configuration_has_the_last_word(neighbour, light_server, config):
    for server, said in ((neighbour, False), (light_server, True)):
        findings = Doctor(config(server.url, shares_cores=said)).findings()
        assert any("shares the edge's cores" in each.detail for each in findings) == said
