"""A state folder that cannot be written costs no descriptors, and a lack of them passes."""

import resource
import socket
from pathlib import Path
from urllib.parse import urlsplit

from amr2_edge.health.status_socket import ask
from harness.processes import PATIENCE_S
from harness.site import Site
from tests.support.disks import small_disk


def test_a_killed_daemons_folder_may_be_read_only_for_a_while(tmp_path, edge_models, photos):
    outputs = [{"type": "jsonl", "path": f"{name}.jsonl", "name": name} for name in "ab"]
    with small_disk(tmp_path / "state", 64) as disk:
        site = Site(tmp_path, edge_models, {"after": "delete"}, outputs=outputs, period=0.1)
        with site.start() as daemon:
            names = site.drop(photos["coffee"])
            site.wait_for_results(1)
            daemon.kill()
        assert (site.state / "results.db-wal").stat().st_size
        disk.make_read_only()
        with site.start() as daemon:
            names += site.drop(photos["coffee"], 2)
            daemon.wait_for_log("state is read-only")
            disk.make_writable()
            daemon.wait_until(lambda: site.sources() == names, "the results that were held")
            lines = (tmp_path / "a.jsonl").read_text
            daemon.wait_until(lambda: all(name in lines() for name in names), "their delivery")


def test_the_page_and_status_wait_quietly_for_a_descriptor(tmp_path, edge_models):
    site = Site(tmp_path, edge_models)
    with site.start() as daemon:
        daemon.wait_for_log("status page at")
        page, pid = urlsplit(site.page_url()), daemon.process.pid
        usual = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        in_use = {int(path.name) for path in Path(f"/proc/{pid}/fd").iterdir()}
        lowest_free = min({*range(1000)} - in_use)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (lowest_free // 2, usual[1]))
        with socket.create_connection((page.hostname, page.port), PATIENCE_S) as connection:
            connection.sendall(b"GET /status.json HTTP/1.0\r\n\r\n")
            daemon.wait_for_log("cannot take a connection")
            ask(site.state, 0.5)  # accept() has set one descriptor aside already
            assert ask(site.state, 0.5) is None
            resource.prlimit(pid, resource.RLIMIT_NOFILE, usual)
            assert connection.recv(100).startswith(b"HTTP/1.0 200")
        assert ask(site.state, PATIENCE_S)
    assert daemon.log.count("cannot take a connection") == 1
    assert "accept()" not in daemon.log
