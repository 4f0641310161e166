"""Things keep what is theirs through a new name, and never get what was a namesake's."""

import gc
import io
import weakref

import pytest
from PIL import Image

import amr2
from amr2_edge.outputs.jsonl import JsonLinesSettings
from amr2_shared.images import as_jpeg, decode
from tests.support.stepped import Stepped, camera

LEFT, RIGHT = [0, 0, 0.5, 1], [0.5, 0, 1, 1]


@pytest.fixture
def site(tmp_path, small):
    return Stepped(tmp_path, small, sources=[camera("yard")])


@pytest.fixture(scope="module")
def side_by_side(photos):
    frame = Image.new("RGB", (640, 240))
    for place, name in enumerate(("coffee", "rocket")):
        frame.paste(decode(photos[name]).resize((320, 240)), (320 * place, 0))
    return as_jpeg(frame)


def test_a_renamed_class_keeps_its_examples_and_its_state(site, lesson, photos):
    with site.start():
        number = site.make_task("shelf", lesson, [["yard", None]])
        site.show("yard", photos["coffee"])
        step = site.edit_task(site.task(number), names={"cup": "mug"})["action"]
        task = site.task(number)
        assert (task["classes"], task["counts"]) == (["mug", "launch"], [5, 5])
        assert (task["has_news"], task["report"]["classes"]) == (False, ["launch", "mug"])
    with site.start():  # before any period had taken it up
        assert site.states() == {("yard", None): "mug"}
        site.show("yard", photos["coffee"])
        assert site.results()[-1].label == "mug"
        copy = amr2.Task(io.BytesIO(site.ask("GET", f"/tasks/{number}/file").content), "copy")
        found = amr2.classify(
            [photos["coffee"], photos["rocket"]], task=copy, models=site.settings["models"]
        )
        assert [result.label for result in found] == ["mug", "launch"]
        assert [each.label for each in copy.examples] == ["mug"] * 5 + ["launch"] * 5
        site.ask("POST", f"/tasks/{number}/undo", json={"action": step})
        site.step()
        assert site.states() == {("yard", None): "cup"}
    assert site.changes() == [(None, None, "cup")]


def test_classes_may_swap_names_and_a_freed_name_starts_empty(site, lesson, photos):
    with site.start():
        number = site.make_task("shelf", lesson, [["yard", None]])
        site.edit_task(site.task(number), names={"cup": "launch", "launch": "cup"})
        site.show("yard", photos["coffee"])
        assert site.states() == {("yard", None): "launch"}
        classes = [{"id": "cup", "name": "a"}, {"id": "launch", "name": "b"}, {"name": "cup"}]
        site.edit_task(site.task(number), classes=classes)
        assert site.task(number)["counts"] == [5, 5, 0]
        site.edit_task(site.task(number), classes=classes[1:])
        site.edit_task(site.task(number), classes=[*classes[1:], {"name": "a"}])
        assert site.task(number)["counts"] == [5, 0, 5]


def test_a_renamed_task_and_region_keep_state_and_pictures(site, lesson, photos):
    with site.start():
        number = site.make_task("shelf", lesson, [site.draw("yard", "top")])
        site.show("yard", photos["coffee"])
        (before,) = site.daemon.pipeline.subjects()
        site.ask("PATCH", "/regions", json=site.region("top") | {"name": "upper"})
        site.edit_task(site.task(number), name="rack")
    with site.start():
        (after,) = site.daemon.pipeline.subjects()
        assert (after.key.region, after.state, after.id) == ("upper", "cup", before.id)
        assert after.picture == before.picture != b""
        assert len(site.ask("GET", f"/tasks/{number}/candidates.json")) == 3
        assert site.ask("GET", "/results.json")[0]["view"] == list(after.id)
        site.show("yard", photos["rocket"])
        assert (site.results()[-1].task, site.results()[-1].region) == ("rack", "upper")
    assert site.changes() == [("top", None, "cup"), ("upper", "cup", "launch")]


def test_the_files_sources_and_regions_are_known_by_name_or_by_place(site, lesson, photos):
    def start_with(name, region, box=(0, 0, 1, 1)):
        regions = [{"name": region, "box": box}]
        site.settings["sources"] = [camera(name, url="one address", regions=regions)]
        return site.start()

    def task_and_state():
        (view,) = site.ask("GET", "/scene.json")["sources"][0]["views"]
        return view["task"], view["state"]

    with start_with("yard", "top"):
        site.make_task("shelf", lesson, [["yard", "top"]])
        site.show("yard", photos["coffee"])
    with start_with("garden", "upper"):
        assert task_and_state() == ("shelf", "cup")
    with start_with("garden", "upper", (0, 0, 0.9, 1)):
        assert task_and_state() == ("shelf", "cup")
    with start_with("garden", "other", LEFT):
        assert task_and_state() == (None, None)
    with start_with("garden", "top", RIGHT):  # a new region with the first one's old name
        assert task_and_state() == (None, None)
    with start_with("garden", "upper", (0, 0, 0.9, 1)):  # put back as it was
        assert task_and_state() == ("shelf", None)


def test_a_new_region_gets_nothing_from_a_deleted_namesake(site, lesson, photos):
    with site.start():
        site.make_task("shelf", lesson, [site.draw("yard", "top")])
        site.show("yard", photos["coffee"])
        site.ask("DELETE", "/regions", json=(deleted := site.region("top")))
        site.draw("yard", "top")
        site.show("yard", photos["coffee"], 1)
        assert (site.results()[-1].task, site.states()) == (None, {("yard", "top"): None})
        back = {"source": "yard", "id": deleted["id"], "name": "old", "box": [0, 0, 1, 1]}
        site.ask("POST", "/regions", json=back)
        site.ask("POST", "/regions", 409, json=back | {"name": "older"})
        site.show("yard", photos["coffee"], 1)
        assert (site.results()[-1].region, site.results()[-1].task) == ("old", "shelf")


def test_a_correction_goes_to_the_copy_of_its_own_task(tmp_path, small, lesson, photos):
    amr2.teach(lesson, models=small).save(tmp_path / "door.task")
    site = Stepped(tmp_path, small, task="door.task", sources=[camera("yard")])
    with site.start():
        site.show("yard", photos["coffee"])
        for name in ("doorbell", "door"):
            other = {"name": name, "classes": ["cup", "launch"], "views": [["yard", None]]}
            site.ask("POST", "/tasks", json=other)
        for result in site.results()[:2]:
            site.ask("POST", "/labels", json={"pictures": [result.id], "label": "cup"})
        counts = {task["name"]: task["counts"] for task in site.ask("GET", "/tasks.json")}
        assert counts == {"doorbell": [0, 0], "door": [0, 0], "door 2": [6, 5]}
        site.teach(3)
        site.step()
        assert site.states() == {("yard", None): "cup"}  # it is still the same question


@pytest.mark.parametrize("restarts", [False, True])
def test_a_deleted_tasks_answer_is_no_state(tmp_path, small, lesson, photos, restarts):
    site = Stepped(tmp_path, small)
    with site.start():
        number = site.make_task("shelf", lesson, [["inbox", None]])
        site.label(*[photos["coffee"]] * 3)
        assert site.states() == {("inbox", None): "cup"}  # which is one of ImageNet's classes too
        site.delete_task(number)
        if not restarts:
            site.step()
            assert site.states() == {("inbox", None): None}
    with site.start():
        assert site.states() == {("inbox", None): None}


def test_a_task_for_the_other_regions_takes_none_that_has_one(site, lesson, side_by_side):
    with site.start():
        left, _ = site.draw("yard", "left", LEFT), site.draw("yard", "right", RIGHT)
        site.make_task("first", lesson, [left])
        site.make_task("rest", lesson, [["yard", None]])
        third = {"name": "third", "classes": ["a", "b"], "views": [["yard", None]]}
        assert "has a task already" in site.ask("POST", "/tasks", 400, json=third)["error"]
        site.show("yard", side_by_side, 1)
    assert [result.task for result in site.results()] == ["first", "rest"]


def test_a_change_from_an_outdated_page_is_refused_and_erases_nothing(site, lesson):
    with site.start():
        number = site.make_task("shelf", lesson, [site.draw("yard", "top")])
        old_region, old_task = site.region("top"), site.task(number)
        site.draw("yard", "added", LEFT)
        site.ask("PATCH", "/regions", json=old_region | {"box": RIGHT})
        for method, change in (("PATCH", {"name": "x"}), ("DELETE", {})):
            refusal = site.ask(method, "/regions", 409, json=old_region | change)
            assert "changed from another page" in refusal["error"]
        more = [{"name": name} for name in ("cup", "launch", "cat")]
        site.edit_task(old_task, classes=more)
        site.edit_task(old_task, 409, name="mine")
        site.ask("DELETE", f"/tasks/{number}", 409, json={"revision": old_task["revision"]})
        task, (source,) = site.task(number), site.ask("GET", "/scene.json")["sources"]
    assert (task["name"], task["counts"]) == ("shelf", [5, 5, 0])
    assert [(v["region"], v["box"]) for v in source["views"]] == [("top", RIGHT), ("added", LEFT)]


def test_a_box_that_is_moved_away_and_back_is_looked_at_afresh(site, lesson, side_by_side):
    site.settings["sources"] = [camera("yard", skip_unchanged=True)]
    with site.start():
        number = site.make_task("shelf", lesson, [site.draw("yard", "box", LEFT)])
        first_heads = weakref.ref(site.daemon.owner.current.tasks[number].heads)
        for box, state in ((LEFT, "cup"), (RIGHT, "launch"), (LEFT, "cup"), (RIGHT, "launch")):
            site.ask("PATCH", "/regions", json=site.region("box") | {"box": box})
            site.show("yard", side_by_side, 5)
            assert site.states() == {("yard", "box"): state}
        site.teach(number)
        site.show("yard", side_by_side, 1)
        gc.collect()
        assert first_heads() is None


@pytest.mark.parametrize(
    ("name", "state"), [("unknown", "unknown (class)"), ("None", "None"), ("Unknown", "Unknown")]
)
def test_a_class_is_never_taken_for_having_no_state(site, lesson, photos, name, state):
    with site.start():
        site.make_task("shelf", {name: lesson["cup"], "b": lesson["launch"]}, [["yard", None]])
        site.show("yard", photos["coffee"])
        site.reload(sources=[camera("yard", min_confidence=1.0)])
        site.show("yard", photos["coffee"], 5)
    assert site.results()[0].label == name
    assert site.changes() == [(None, None, state), (None, state, "unknown")]
    assert JsonLinesSettings(type="jsonl", path="x", labels=[name]).wants(site.events()[0])


def test_a_new_installation_has_a_name_of_its_own_and_keeps_it(tmp_path, small):
    def daemon_id(folder):
        with Stepped(tmp_path / folder, small, sources=[]).start() as site:
            return site.daemon.owner.current.daemon

    first, second, first_again = map(daemon_id, "aba")
    assert first == first_again
    assert (first.id != second.id, first.name != second.name) == (True, True)
