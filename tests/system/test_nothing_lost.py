"""The daemon as a process, under kills, a failing store and a server that comes and goes."""

import contextlib
import fcntl
import random
import re
import signal
import sqlite3
import time

import pytest
import requests

from harness.processes import Server, amr2, free_port, wait_for
from harness.site import Site
from tests.support.disks import small_disk

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("after", ["keep", "delete"])
def test_kill_9_at_any_moment_loses_and_repeats_nothing(tmp_path, edge_models, photos, after):
    site = Site(tmp_path, edge_models, {"after": after}, period=0.1)
    names, chance = [], random.Random(after)
    for _ in range(6):
        names += site.drop(photos["coffee"], 60)
        with site.start() as daemon:
            time.sleep(chance.uniform(0.05, 0.5))
            daemon.kill()
    with site.start():
        site.wait_for_results(len(names))
        names += site.drop(photos["coffee"])
        wait_for(lambda: names[-1] in site.sources(), "the last file")
    assert site.sources() == names
    assert len(list(site.inbox.iterdir())) == (len(names) if after == "keep" else 0)


def test_sigterm_under_overload_stops_cleanly_and_the_rest_follows(tmp_path, edge_models, photos):
    site = Site(tmp_path, edge_models, period=0.1, workers=1)
    names = site.drop(photos["coffee"], 900)
    with site.start() as daemon:
        daemon.wait_for_log("overload: more images than fit")
        assert daemon.stop() == 0
    assert daemon.log.count("overload: more images than fit") == 1
    assert 0 < len(site.results()) < len(names)
    site = Site(tmp_path, edge_models[:1], period=0.1)  # the small model ends it sooner
    with site.start():
        site.wait_for_results(len(names))
    assert site.sources() == names


def test_sigterm_does_not_wait_out_a_long_period(tmp_path, edge_models):
    with Site(tmp_path, edge_models, period=3600).start() as daemon:
        assert daemon.stop() == 0


def test_a_second_daemon_on_the_same_state_is_refused(tmp_path, edge_models):
    site = Site(tmp_path, edge_models)
    with site.start():
        assert "already running" in amr2("run", "--config", site.config, status=2).stderr


def test_the_server_may_start_late_be_killed_and_return(
    tmp_path, edge_models, photos, light_server
):
    port, names = free_port(), []
    period_s = max(0.5, 10 * light_server.answer_s(photos["coffee"]))
    servers = [{"url": f"http://127.0.0.1:{port}"}]
    site = Site(tmp_path, edge_models[:1], period=period_s, servers=servers)

    def devices():
        before = len(site.wait_for_results(len(names)))
        names.extend(site.drop(photos["coffee"], 3))
        return {result.device for result in site.wait_for_results(len(names))[before:]}

    def served(server):
        metrics = requests.get(f"{server.url}/metrics", timeout=120).text
        return float(re.search(r"^amr2_server_images_total\S* (\S+)", metrics, re.M)[1])

    def kill_at_work(server):
        before = served(server)
        names.extend(site.drop(photos["coffee"], 200))
        wait_for(lambda: served(server) > before, "the server to be at work")
        server.kill()

    with site.start() as daemon:
        assert devices() == {"edge"}
        for _ in range(2):
            with Server(tmp_path, port, models=edge_models[1:], runtime="litert") as own:
                wait_for(lambda: "server" in devices(), "offloading")
                kill_at_work(own)
                assert devices() == {"edge"}
    assert site.sources() == names
    # A stall of this machine may add an outage. Each one's end is still told exactly once.
    story = " ".join(re.findall("server: (down|up) ?(?::|again)", daemon.log))
    assert re.fullmatch("((down )+up ){2,}(down ?)*", f"{story} "), story


def survives(site, daemon, photos, trouble):
    """While the store fails nothing is deleted; afterwards every image has its one result."""
    with trouble:
        names = site.drop(photos["coffee"], 20)
        daemon.wait_for_log("Results are held")
        names += site.drop(photos["coffee"], 20)
        time.sleep(1)
        assert len(list(site.inbox.iterdir())) == 40
    daemon.wait_for_log("store: working again")
    wait_for(lambda: not any(site.inbox.iterdir()), "the files to be deleted")
    assert site.sources() == names
    # Once for each cause: a disk that returns while SQLite opens its files gives a second one.
    warnings = re.findall("store: .* Results are held", daemon.log)
    assert len(warnings) == len(set(warnings)) > 0


def test_a_locked_database_is_reported_and_recovered_from(tmp_path, edge_models, photos):
    site = Site(tmp_path, edge_models, {"after": "delete"})
    with site.start() as daemon:
        intruder = sqlite3.connect(site.state / "results.db")
        intruder.execute("BEGIN EXCLUSIVE")
        survives(site, daemon, photos, contextlib.closing(intruder))
    assert "database is locked" in daemon.log


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "state") as disk:
        yield disk


def test_a_full_disk_is_reported_and_recovered_from(tmp_path, edge_models, photos, disk):
    site = Site(tmp_path, edge_models, {"after": "delete"})
    with site.start() as daemon, contextlib.ExitStack() as full:
        (site.state / "reserve").unlink()  # the daemon would get by on this and on its log's room
        with contextlib.closing(sqlite3.connect(site.state / "results.db")) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        full.enter_context(disk.full())
        survives(site, daemon, photos, full.pop_all())
    assert "disk is full" in daemon.log


@pytest.mark.parametrize("has_database", [False, True])
def test_a_read_only_disk_is_reported_and_recovered_from(
    tmp_path, edge_models, photos, disk, has_database
):
    site = Site(tmp_path, edge_models, {"after": "delete"})
    if has_database:
        amr2("run", "--config", site.config, "--periods", 1)
    disk.make_read_only()
    with site.start() as daemon, contextlib.ExitStack() as read_only:
        read_only.callback(disk.make_writable)
        assert amr2("results", "--config", site.config, "--json").stdout == ""
        survives(site, daemon, photos, read_only.pop_all())


def test_a_database_from_a_newer_release_is_left_untouched(tmp_path, edge_models):
    site = Site(tmp_path, edge_models)
    site.state.mkdir()
    with contextlib.closing(sqlite3.connect(site.state / "results.db")) as database:
        database.execute("PRAGMA user_version = 99")
    before = (site.state / "results.db").read_bytes()
    for command in ("run", "results"):
        assert "upgrade amr2" in amr2(command, "--config", site.config, status=1).stderr
    assert (site.state / "results.db").read_bytes() == before


def test_a_disk_that_the_inbox_has_filled_is_worked_free(tmp_path, edge_models, photos, disk):
    disk._remount("size=4m")
    inbox = tmp_path / "state/inbox"
    site, names = Site(tmp_path, edge_models, {"after": "delete", "path": inbox}), []
    amr2("run", "--config", site.config, "--periods", 1)
    with contextlib.suppress(OSError):
        while True:
            (inbox / ".part").write_bytes(photos["coffee"])
            names.append((inbox / ".part").rename(inbox / f"{len(names)}.jpg"))
    with site.start():
        wait_for(lambda: not any(inbox.glob("*.jpg")), "the files to be deleted")
    assert len(site.results()) == len(names) > 20


def test_a_folder_that_hangs_is_reported_and_holds_up_no_other(tmp_path, edge_models, photos):
    sources = [{"type": "folder", "path": name} for name in ("share", "inbox")]
    site = Site(tmp_path, edge_models[:1], period=2, sources=sources)
    (tmp_path / "share").mkdir()
    (tmp_path / "share/a.jpg").write_bytes(photos["coffee"])
    names = []

    def has_one_on_time():
        """A stall of the machine may make one image late. Waiting for the share would make all."""
        names.extend(site.drop(photos["coffee"]))
        return not site.wait_for_results(len(names))[-1].late

    with (tmp_path / "share/a.jpg").open("rb") as file:  # a lease makes every other open() wait
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        with site.start():
            wait_for(has_one_on_time, "a result on time beside the hung share")
            wait_for(
                lambda: "share does not answer" in amr2("status", "--config", site.config).stdout
            )
            assert site.sources() == names
            file.close()
            *_, on_time, held_up = site.wait_for_results(len(names) + 1)
    assert (on_time.late, held_up.source) == (False, "share/a.jpg")
