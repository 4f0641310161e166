"""The daemon, the server and the demo, whole."""

import csv
import io
import re
import sqlite3
from contextlib import closing

import pytest

from amr2_edge.demo.stage import STAND_INS
from amr2_edge.store.database import MIGRATIONS
from amr2_models.cache import cache_dir
from harness.processes import Server, amr2, is_locked, json_lines, wait_for
from harness.reference import ESPRESSO, expected
from harness.site import Site
from tests.support.caches import cache_with


def test_the_daemon_gives_each_file_one_result_from_both_devices(
    tmp_path, edge_models, server, photos, roomy_s
):
    site = Site(tmp_path, edge_models, period=roomy_s, servers=[{"url": server.url}])
    names = site.drop(photos["coffee"], 100)
    (site.inbox / "login.jpg").write_text("<html>Please sign in first</html>")
    with site.start() as daemon:
        while len({r.device for r in site.wait_for_results(len(names) + 1) if not r.error}) < 2:
            assert len(names) < 2000
            names += site.drop(photos["coffee"], 100)
        names += site.drop(photos["coffee"], 3)
        site.wait_for_results(len(names) + 1)
        assert daemon.stop() == 0

    *labelled, failed = sorted(
        json_lines(amr2("results", "--config", site.config, "--json")), key=lambda r: r["source"]
    )
    assert [result["source"] for result in labelled] == names
    assert {result["class_id"] for result in labelled} == {ESPRESSO}
    assert {result["device"] for result in labelled} == {"edge", "server"}
    assert failed["status"] == "error"
    assert "HTML" in failed["error"]
    assert {period.solver for period in site.periods()} <= {"cbc", "native", "greedy"}
    with closing(sqlite3.connect(site.state / "results.db")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (len(MIGRATIONS),)


@pytest.mark.slow
def test_periods_ends_the_run_and_a_second_run_repeats_nothing(tmp_path, edge_models, photos):
    site = Site(tmp_path, edge_models, period=0.5)
    names = site.drop(photos["coffee"], 3)
    assert amr2("results", "--config", site.config, "--json").stdout == ""
    site.run_until(3)
    for cwd, config in ((None, site.config), (tmp_path, "edge.toml")):
        amr2("run", "--config", config, "--periods", 2, cwd=cwd)
        assert site.sources() == names
    assert amr2("results", "--config", site.config).stdout.count("espresso") == 3


def test_names_stay_text_in_csv_and_the_log(tmp_path, edge_models, photos):
    site = Site(tmp_path, edge_models, sources=[{"type": "folder", "path": "."}])
    (tmp_path / "=cmd|'x'!A1.jpg").write_bytes(photos["coffee"])
    (tmp_path / "a\n12:00:00 INFO \x1b[2J.jpg").write_text("<html>not an image at all</html>")
    log = site.run_until(2)
    assert r"a\x0a12:00:00 INFO \x1b[2J.jpg" in log
    rows = csv.DictReader(io.StringIO(amr2("results", "--config", site.config, "--csv").stdout))
    sources = sorted(row["source"] for row in rows)
    assert sources == ["'=cmd|'x'!A1.jpg", r"a\x0a12:00:00 INFO \x1b[2J.jpg"]


@pytest.mark.slow
def test_two_servers_with_several_models_all_get_work(
    tmp_path, edge_models, server, photos, roomy_s
):
    wanted, names = {("server", "resnet50"), ("shed", edge_models[1])}, []
    with Server(tmp_path, models=edge_models[::-1], runtime="litert", threads=1) as second:
        servers = [{"url": server.url}, {"url": second.url, "name": "shed"}]
        site = Site(tmp_path, edge_models[:1], period=roomy_s, servers=servers)

        def have_both_worked():
            names.extend(site.drop(photos["coffee"], 60))
            return wanted <= {(r.device, r.model) for r in site.wait_for_results(len(names))}

        with site.start():
            wait_for(have_both_worked, "work on both servers")
    assert site.sources() == names


def test_the_edge_reads_files_as_devices_save_them(reference):
    done = amr2("classify", reference / "inputs", "--deadline", 600, "--json", status=1)
    answers = {
        r["source"].rpartition("/")[2]: str(r["class_id"] or "error") for r in json_lines(done)
    }
    assert answers == {row["file"]: row["expected"] for row in expected("inputs")}


def shares_of_resnet50(screen):
    """From the lightest period to the busiest."""
    rows = re.findall(r"^ *\d+ +(\d+) +[░▒█]+ +\d+ +\d+ +(\d+)", screen, re.M)
    return [int(large) / int(images) for images, large in sorted(rows, key=lambda r: int(r[0]))]


@pytest.mark.slow
@pytest.mark.alone
def test_the_demo_moves_work_off_the_server_and_cleans_up(tmp_path, edge_models):
    screen = amr2("demo", env={"TMPDIR": tmp_path}).stdout
    shares = shares_of_resnet50(screen)
    assert len(shares) >= 6
    assert max(shares[:2]) > 0.5
    assert shares[-1] < 0.5
    assert screen.count("(+)") >= 11
    assert "Taught astronaut, camera, cat, coffee, rocket" in screen
    assert shares_of_resnet50(screen.partition("switched off")[2])[-1] == 0
    right, total = map(int, re.search(r"(\d+) of (\d+) labels were right", screen).groups())
    assert right > 0.85 * total
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_demo_goes_on_without_the_mobilenets(tmp_path, photos, server):
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos/mug.jpg").write_bytes(photos["coffee"])
    cache_with(tmp_path / "cache", *STAND_INS, "resnet50")
    (tmp_path / "cache/runtimes").symlink_to(cache_dir() / "runtimes")  # as ``server`` timed them
    env = {"AMR2_CACHE_DIR": tmp_path / "cache", "AMR2_MODELS_FROM": tmp_path / "photos"}
    notice, *screen = amr2("demo", tmp_path / "photos", env=env).stdout.splitlines()
    assert notice == "The MobileNets cannot be downloaded; using resnet18_96 and resnet18_160."
    assert ", mug, " in screen[0]
    assert "mobilenet" not in "\n".join(screen)


def test_a_daemon_that_watches_its_own_database_keeps_it_locked(tmp_path, edge_models, photos):
    site = Site(tmp_path, edge_models, sources=[{"type": "folder", "path": ".", "settle": 0}])
    site.drop(photos["coffee"])
    with site.start() as daemon:
        daemon.wait_for_log("period 1:")
        assert is_locked(site.state / "results.db")
        assert is_locked(site.state / "results.db-shm")
