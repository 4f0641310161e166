"""Putting a damaged state folder right, in any order, never leaves a source without its task."""

import contextlib
import shutil
import sqlite3

import pytest

from amr2_edge.store import examples
from harness.processes import wait_for
from harness.web import serving
from tests.support.stepped import Stepped, camera


@pytest.fixture(scope="module")
def taught(tmp_path_factory, small, lesson, photos):
    """A state folder with two regions, each with a task and a state."""
    site = Stepped(tmp_path_factory.mktemp("taught"), small, sources=[camera("yard")])
    with site.start():
        for name in ("top", "bottom"):
            site.make_task(name, lesson, [site.draw("yard", name)])
        site.show("yard", photos["coffee"])
    return site.state


@pytest.fixture
def site(tmp_path, taught, small):
    site = Stepped(tmp_path, small, sources=[camera("yard")])
    shutil.copytree(taught, site.state, ignore=shutil.ignore_patterns("reserve"))
    return site


def tasks_used(site, photo):
    before = len(site.results())
    site.daemon.owner.refresh()
    site.show("yard", photo, 1)
    return [result.task for result in site.results()[before:]]


def test_a_missing_database_with_no_note_makes_the_source_wait(site, photos):
    shutil.rmtree(site.state / "last-good")
    (site.state / "examples.db").unlink()
    with site.start():
        assert tasks_used(site, photos["coffee"]) == []
        assert "examples.db is missing" in " ".join(site.problems())
        (site.state / "tasks").rename(site.folder / "old tasks")  # as the message says
        assert tasks_used(site, photos["coffee"]) == [None, None]


def test_the_page_puts_no_empty_database_in_the_place_of_a_missing_one(site, photos):
    with site.start():
        file = next(site.state.glob("tasks/*.task"))
        file.rename(aside := site.folder / "aside")
        (site.state / "examples.db").unlink()
        site.ask("GET", "/examples/1", 404)
        site.ask("POST", "/tasks", 503, json={"name": "new", "classes": ["a", "b"]})
        assert tasks_used(site, photos["coffee"]) == ["top", "bottom"]
        aside.rename(file)
        assert tasks_used(site, photos["coffee"]) == ["top", "bottom"]
        assert (len(site.ask("GET", "/tasks.json")), site.problems()) == (2, [])


def test_a_rebuilding_that_fails_halfway_changes_nothing(site, photos, monkeypatch):
    def insert_until_the_disk_is_full(database, recovered, insert=examples.insert_recovered):
        if recovered.task.name == "bottom":
            database.execute("PRAGMA max_page_count = 1")
        return insert(database, recovered)

    (site.state / "examples.db").unlink()
    files = set(site.state.glob("tasks/*"))
    with monkeypatch.context() as patch:
        patch.setattr(examples, "insert_recovered", insert_until_the_disk_is_full)
        with site.start():
            assert "disk is full" in " ".join(site.problems())
            assert tasks_used(site, photos["coffee"]) == ["top", "bottom"]
    assert set(site.state.glob("tasks/*")) == files
    with site.start():
        assert [task["is_in_use"] for task in site.ask("GET", "/tasks.json")] == [True, True]


def test_a_damaged_note_does_not_stop_the_daemon(site, photos):
    with contextlib.closing(sqlite3.connect(site.state / "results.db")) as database, database:
        assert database.execute("UPDATE notes SET value = substr(value, 1, 9)").rowcount
    with site.start():
        site.show("yard", photos["coffee"])
        assert set(site.states().values()) == {"cup"}
    assert len(site.events()) == 2


@pytest.mark.parametrize(
    ("damage", "report"),
    [
        ("DELETE FROM actions", "has lost its answers"),
        ("UPDATE actions SET value = '{}'", "set-up: "),
    ],
)
def test_the_files_are_still_watched_after_one_that_cannot_be_understood(
    site, caplog, damage, report
):
    path = site.state / "examples.db"
    whole = path.read_bytes()
    with site.start():
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            database.execute(f"{damage} WHERE kind = 'setup'")
        wait_for(lambda: report in caplog.text)
        path.write_bytes(whole)
        (site.state / "regions.json").write_text('{"regions": {}}')
        wait_for(lambda: not site.daemon.owner.current.watching["yard"].has_regions)


def test_a_reload_tries_a_server_again_once_its_token_is_there(site):
    with serving(lambda request: request.reply(503, b"")) as url, site.start():
        site.reload(servers=[{"url": url, "token_file": "token"}])
        site.step()
        assert len(site.daemon.runner.lanes) == 1
        (site.folder / "token").write_text("a" * 32)
        site.reload()
        site.step()
        assert len(site.daemon.runner.lanes) == 2
