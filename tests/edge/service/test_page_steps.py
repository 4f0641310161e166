"""A request that is sent twice acts once, lands where it was aimed, and says what it has done."""

import contextlib
import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from amr2_shared.images import decode
from tests.support.colours import Lamp, lamp
from tests.support.shelf import USUAL, show


@pytest.fixture
def site(tmp_path, small):
    return Lamp(tmp_path, small)


def at_once(request, pages=4):
    with ThreadPoolExecutor(pages) as pool:
        return list(pool.map(lambda _: request(), range(pages)))


def undo(site, action, undone=True, status=200):
    return site.ask("POST", "/tasks/1/undo", status, json={"action": action, "undone": undone})


def add(site, file, status=200, **query):
    return site.ask("POST", "/tasks/1/files", status, params=query, data=file)


def set_classes(site, *names):
    """A pair is a class's id and its new name."""
    task = site.task(1)
    ids = dict(zip(task["classes"], task["class_ids"], strict=True))
    pairs = [each if isinstance(each, tuple) else (ids.get(each), each) for each in names]
    return site.edit_task(task, classes=[{"id": key, "name": name} for key, name in pairs])[
        "action"
    ]


def test_several_pages_that_give_the_same_label_make_one_step(site):
    with site.start():
        site.begin(red=3)
        given = {"label": "stop", "pictures": list(site.colours)}
        replies = at_once(lambda: site.ask("POST", "/tasks/1/labels", json=given))
        assert sorted(each["count"] for each in replies) == [0, 0, 0, 3]
        (step,) = filter(None, (each["action"] for each in replies))
        wrong = {"label": "go", "pictures": given["pictures"][:1]}
        correction = site.ask("POST", "/tasks/1/labels", json=wrong)["action"]
        texts = [each["text"] for each in site.task(1)["actions"]]
        assert texts == ["1 picture labelled “go”", "3 pictures labelled “stop”"]
        assert [undo(site, correction)["changed"] for _ in range(2)] == [True, False]
        assert site.task(1)["counts"] == [3, 0]
        out = {"label": None, "examples": [1, 2, 3]}
        assert [site.ask("POST", "/tasks/1/labels", json=out)["count"] for _ in range(2)] == [3, 0]
        assert site.task(1)["actions"][0]["text"] == "3 examples taken out"
        replies = [undo(site, step) for _ in range(2)]  # a later step has taken them all out
        assert [(r["changed"], r["is_outranked"]) for r in replies] == [
            (False, True),
            (False, False),
        ]


def test_a_correction_that_is_sent_twice_has_one_undo(site):
    with site.start():
        files = {"stop": [lamp("red", n) for n in (8, 9)], "go": [lamp("green", n) for n in (8, 9)]}
        site.make_task("lamp", files, [["lamp", None]])
        given = {"label": "go", "pictures": [site.see(red=1).id]}
        replies = at_once(lambda: site.ask("POST", "/labels", json=given))
        (step,) = filter(None, (each["action"] for each in replies))
        assert site.task(1)["counts"] == [2, 3]
        assert (undo(site, step)["changed"], site.task(1)["counts"]) == (True, [2, 2])


def test_a_second_result_with_the_same_picture_is_corrected_without_a_step(site):
    with site.start():
        site.begin()
        site.show("lamp", lamp("red", 0), 2)
        for result in site.results():
            site.ask("POST", "/tasks/1/labels", json={"label": "stop", "pictures": [result.id]})
        assert [each["images"] for each in site.task(1)["actions"]] == [1]
        assert [each["corrected"] for each in site.ask("GET", "/results.json")] == ["stop"] * 2


def test_a_file_stays_in_its_class_unless_it_is_told_to_move(site):
    one, two = lamp("red", 1), lamp("red", 2)
    with site.start():
        site.begin()
        drop = add(site, one, class_id="stop")
        assert (drop["outcome"], add(site, one, label="stop")["action"]) == ("added", None)
        site.edit_task(site.task(1), names={"stop": "go", "go": "stop"})
        again = add(site, one, class_id="stop", action=drop["action"])
        assert again == drop | {"outcome": "already", "label": "go"}
        add(site, two, class_id="go")
        kept = add(site, two, class_id="stop", action=drop["action"])
        assert (kept["outcome"], kept["label"]) == ("elsewhere", "stop")
        assert site.task(1)["counts"] == [1, 1]
        moved = add(site, two, class_id="stop", action=drop["action"], move="true")
        assert (moved["outcome"], site.task(1)["counts"]) == ("moved", [2, 0])
        undo(site, moved["action"])
        assert site.task(1)["counts"] == [1, 1]
        assert "removed" in add(site, one, 409, class_id="gone")["error"]
        for file, status, why in (
            (b"", 400, "empty"),
            (b"notes", 415, "not a picture"),
            (one[:300], 400, "cut short"),
        ):
            assert why in add(site, file, status, label="go")["error"]


def test_any_change_of_classes_is_undone_alone_and_stays_so(site):
    with site.start():
        site.begin()
        add(site, lamp("red", 1), label="stop")
        renamed = set_classes(site, ("stop", "halt"), "go")
        added = set_classes(site, "wait", "halt", "go")
        watched = site.edit_task(site.task(1), views=[site.draw("lamp", "top")])["action"]
        removed = set_classes(site, "wait", "halt")
        assert [each["text"] for each in site.task(1)["actions"][:4]] == [
            "Removed the answer “go”",
            "Started watching 1 region, stopped watching 1 source",
            "Added the answer “wait”",
            "Renamed “stop” to “halt”",
        ]
        assert undo(site, renamed)["changed"]
        assert undo(site, watched)["changed"]
        assert [each["can_undo"] for each in site.task(1)["actions"][:4]] == [
            True,
            True,
            False,
            True,
        ]
        assert "fewer than two" in undo(site, added, status=409)["error"]
    with site.start():
        task = site.task(1)
        assert (task["classes"], task["counts"]) == (["wait", "stop"], [0, 1])
        assert task["views"] == [["lamp", None]]
        for step, undone, classes in (
            (removed, True, ["wait", "stop", "go"]),
            (added, True, ["stop", "go"]),
            (renamed, False, ["halt", "go"]),
        ):
            undo(site, step, undone)
            assert site.task(1)["classes"] == classes
        set_classes(site, "halt", ("go", "stop"))
        assert "named 'stop'" in undo(site, renamed, status=409)["error"]
        set_classes(site, ("stop", "red"), "stop")
        assert "replaced" in undo(site, renamed, status=409)["error"]


def test_the_steps_of_an_earlier_amr2_are_read_as_it_read_them_and_can_be_undone(site):
    """It stored only the outcome of each step, so undoing an older one did nothing."""
    with site.start():
        site.begin()
        steps = [set_classes(site, "stop", "go", *"abc"[:count]) for count in (1, 2, 3)]
    with contextlib.closing(sqlite3.connect(site.state / "examples.db")) as database, database:
        for number, text in database.execute("SELECT id, value FROM actions").fetchall():
            value = {key: own for key, own in json.loads(text).items() if key != "change"}
            row = json.dumps(value), number == steps[0], number
            database.execute("UPDATE actions SET value = ?, undone = ? WHERE id = ?", row)
    with site.start():
        assert site.task(1)["classes"] == ["stop", "go", "a", "b", "c"]
        undo(site, steps[1])
        assert site.task(1)["classes"] == ["stop", "go", "c"]


def test_a_task_is_made_changed_and_deleted_once(site):
    given = {"name": " door ", "classes": ["open", "shut"], "views": [["lamp", None]]}
    with site.start():
        assert {r["task"] for r in at_once(lambda: site.ask("POST", "/tasks", json=given))} == {1}
        for wrong, why in (
            ({"name": " "}, "a task needs a name"),
            ({"name": "x" * 101}, "a task's name can have 100"),
            ({"classes": ["a", ""]}, "an answer needs a name"),
            ({"classes": ["a", "a"]}, "a task needs at least two answers"),
            ({"classes": ["a", "b"]}, "a task is called 'door' already"),
        ):
            assert site.ask("POST", "/tasks", 400, json=given | wrong)["error"].startswith(why)
        seen = site.task(1)
        replies = at_once(lambda: site.edit_task(seen, names={"shut": "closed"}))
        assert sum(each["action"] is not None for each in replies) == 1
        site.edit_task(seen, 409, names={"shut": "locked"})
        seen = {"revision": site.task(1)["revision"]}
        replies = at_once(lambda: site.ask("DELETE", "/tasks/1", json=seen))
        assert sum(each["changed"] for each in replies) == 1


def test_a_region_is_drawn_deleted_and_put_back_once(site):
    given = {"source": "lamp", "name": "top", "box": [0, 0, 1, 0.5]}
    with site.start():
        assert (
            len({r["id"] for r in at_once(lambda: site.ask("POST", "/regions", json=given))}) == 1
        )
        for wrong, why in (
            ({"name": " "}, "a region needs a name"),
            ({"name": "x" * 101}, "a region's name can have 100"),
            ({"box": [0.5, 0.5, 0.501, 0.9]}, "the box is too small"),
            ({"box": [0, 0, 1.5, 1]}, "the box reaches outside"),
            ({"box": [0, 0, 1, 1]}, "another region is named 'top'"),
        ):
            assert site.ask("POST", "/regions", 400, json=given | wrong)["error"].startswith(why)
        seen = site.region("top")
        at_once(lambda: site.ask("DELETE", "/regions", json=seen))
        at_once(lambda: site.ask("POST", "/regions", json=given | {"id": seen["id"]}))
        assert site.region("top") == seen


def test_a_question_that_is_answered_twice_has_one_undo(tmp_path, shelf, photos):
    with shelf.site(tmp_path).start() as site:
        show(site, shelf.picture((decode(photos["cat"]), *USUAL[1:])))
        (question,) = site.ask("GET", "/review.json")
        path = f"/review/{question['id']}"
        first, *others = at_once(lambda: site.ask("POST", path, json={"label": "cup"}))
        assert (others, site.task(1)["counts"]) == ([first] * 3, [11, 10])
        replies = at_once(lambda: site.ask("DELETE", path, json=first))
        assert (sum(each["changed"] for each in replies), site.task(1)["counts"]) == (1, [10, 10])
        site.ask("POST", path, json={"label": "launch"})
        assert site.ask("DELETE", path, json=first) == {"changed": False}
        assert (site.ask("GET", "/review.json"), site.task(1)["counts"]) == ([], [10, 11])


def test_a_browser_never_keeps_another_examples_picture(site):
    with site.start():
        site.begin()
        add(site, lamp("red", 1), label="stop")
        headers = site.ask("GET", "/examples/1").headers
        known = {"If-None-Match": headers["ETag"]}
        assert "no-cache" in headers["Cache-Control"]
        site.ask("GET", "/examples/1", 304, headers=known)
    (site.state / "examples.db").unlink()
    with site.start():
        site.begin()
        add(site, lamp("red", 2), label="stop")
        assert site.ask("GET", "/examples/1", headers=known).content == lamp("red", 2)
