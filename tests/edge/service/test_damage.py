"""A damaged file never makes the daemon guess: it uses the last good set-up, or it waits."""

import contextlib
import hashlib
import os
import shutil
import sqlite3

import pytest

from amr2_edge.health.doctor import Doctor
from amr2_edge.health.stored_files import damage_in
from amr2_edge.store import register
from amr2_edge.store.examples import Examples
from amr2_edge.store.reader import Reader
from tests.support.stepped import Stepped, camera


@pytest.fixture(scope="module")
def taught(tmp_path_factory, small, lesson, photos):
    """A state folder with a drawn region, a task that was taught twice, and a state."""
    site = Stepped(tmp_path_factory.mktemp("taught"), small, {"after": "delete"})
    with site.start():
        site.teach(site.make_task("shelf", lesson, [site.draw("inbox", "top")]))
        site.label(*[photos["coffee"]] * 3)
        site.step_until(lambda: not list(site.inbox.iterdir()))
    (site.state / "reserve").unlink()
    return site.state


@pytest.fixture
def site(tmp_path, taught, small):
    site = Stepped(tmp_path, small, {"after": "delete"})
    shutil.copytree(taught, site.state)
    site._dropped = 3
    return site


def cut(path, share):
    os.truncate(path, int(share * path.stat().st_size))


def newest_task(site):
    return max(site.state.glob("tasks/*.task"), key=lambda path: int(path.stem))


def failures(site):
    findings = Doctor(site.read_config()).findings()
    return {each.subject: each.detail for each in findings if each.verdict == "failed"}


def test_doctor_finds_nothing_in_a_whole_state_folder(site):
    assert failures(site) == {}


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("name", ["examples.db", "regions.json", "identity.json", "the task"])
def test_the_last_good_set_up_stays_in_use(site, photos, name, share):
    with site.start():  # it notes that the inbox is in another place
        pass
    cut(path := newest_task(site) if name == "the task" else site.state / name, share)
    with site.start():
        (result,) = site.label(photos["coffee"])
        assert (result.region, result.task, result.label) == ("top", "shelf", "cup")
        assert path.name in " ".join(site.problems())
        assert site.ask("GET", "/results.json")[0]["label"] == "cup"
    assert site.changes() == [("top", None, "cup")]
    assert list(failures(site)) == [str(path.relative_to(site.state))]


@pytest.mark.parametrize("name", ["examples.db", "regions.json", "tasks/*.task"])
def test_without_a_last_good_one_the_source_waits_and_keeps_its_files(site, photos, name):
    shutil.rmtree(site.state / "last-good")
    whole = {path: path.read_bytes() for path in site.state.glob(name)}
    for path in whole:
        cut(path, 0.5)
    (file,) = site.drop(photos["coffee"])
    with site.start():
        site.step_until(lambda: site.daemon.sources["inbox"].ready)
        site.step(3)
        assert (len(site.results()), (site.folder / file).exists()) == (3, True)
        assert any("source inbox: it waits" in problem for problem in site.problems())
        assert not any(subject.is_alive for subject in site.daemon.pipeline.subjects())
        for path, data in whole.items():
            path.write_bytes(data)
        assert site.wait_for_results(4)[-1].label == "cup"
        assert (site.problems(), site.states()) == ([], {("inbox", "top"): "cup"})
    assert site.changes() == [("top", None, "cup")]


def test_a_camera_that_waits_shows_its_picture_and_holds_up_no_other(site, photos):
    site.settings["sources"] = [camera("inbox"), camera("yard")]
    for path in site.state.glob("tasks/*.task"):
        cut(path, 0.5)
    with site.start():
        site.show("inbox", photos["coffee"])
        site.show("yard", photos["coffee"], 1)
        assert [result.source_name for result in site.results()[3:]] == ["yard"]
        assert site.ask("GET", "/frame.jpg?source=inbox").content


def test_files_that_are_moved_away_are_made_anew(site, photos):
    for name in ("examples.db", "regions.json", "identity.json"):
        (site.state / name).unlink()
    with site.start():
        assert site.label(photos["rocket"])[0].label == "launch"
        (task,) = site.ask("GET", "/tasks.json")
        assert (task["name"], task["counts"], task["is_in_use"]) == ("shelf", [5, 5], True)
        assert (site.problems(), site.states()) == ([], {("inbox", "top"): "cup"})
        site.teach(task["id"])
    assert failures(site) == {}


def test_a_change_sets_a_damaged_file_aside(site):
    cut(site.state / "regions.json", 0.5)
    with site.start():
        site.draw("inbox", "bottom")
        site.step()
        assert (site.problems(), len(site.states())) == ([], 2)
    assert (site.state / "regions.json.damaged").exists()


@pytest.mark.parametrize("name", ["results.db", "examples.db"])
def test_doctor_finds_any_zeroed_page(site, name):
    path = site.state / name
    whole = path.read_bytes()
    with contextlib.closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA freelist_count").fetchone() == (0,)
    size = int.from_bytes(whole[16:18])
    for start in range(0, len(whole), size):
        path.write_bytes(whole[:start] + bytes(size) + whole[start + size :])
        assert [found for found, _ in damage_in(site.state)] == [name], start


@pytest.mark.parametrize("name", ["results.db", "pictures/e-*", "last-good/tasks.json"])
def test_doctor_finds_other_files_that_are_empty(site, name):
    cut(next(site.state.glob(name)), 0)
    assert list(failures(site)) == [name.removesuffix("/e-*")]


@pytest.mark.parametrize(
    "stored",
    [
        each
        for each in register.ALL
        if each.pattern.endswith((".json", ".jpeg", ".npz", ".db", "#.task"))
    ],
    ids=lambda each: each.pattern,
)
def test_doctor_finds_any_file_of_the_register_that_is_empty(tmp_path, stored):
    (path := stored.path(tmp_path, 1, 2)).parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    ((_, why),) = damage_in(tmp_path)
    assert str(path) in why


@pytest.mark.parametrize("share", [0, 0.5])
def test_doctor_finds_an_example_that_is_no_picture_until_it_is_removed(site, photos, share):
    examples, data = Examples(site.state), photos["coffee"][: int(share * len(photos["coffee"]))]
    (task,) = examples.tasks()
    with contextlib.closing(sqlite3.connect(examples.path)) as database, database:
        number = examples.labelled(task)[0].image
        row = (data, hashlib.sha256(data).digest(), number)
        database.execute("UPDATE images SET file = ?, digest = ? WHERE id = ?", row)
    assert "1 example of 'shelf', under '" in dict(damage_in(site.state))["examples.db"]
    examples.label(task, None, [(number, "")])
    assert not dict(damage_in(site.state))


def test_a_replaced_database_gets_the_current_states_again(site, photos):
    with site.start():
        site.step()
        for path in site.state.glob("results.db*"):
            path.unlink()
        site.step()
        with contextlib.closing(Reader(site.state)) as reader:
            assert [state.label for state in reader.states().values()] == ["cup"]
            assert all(reader.state_pictures().values())
    with site.start():
        site.label(*[photos["coffee"]] * 3)
    assert site.changes() == []
