"""The page's routes for a task whose examples get marks."""

import pytest

from tests.support.marked import yard
from tests.support.stepped import Stepped, camera

BALL = {"things": [{"label": "ball", "x": 0.25, "y": 0.5}]}


@pytest.fixture
def site(tmp_path, edge_models):
    with Stepped(tmp_path, edge_models[:1], sources=[camera("yard")]).start() as running:
        yield running


def new_task(site, name="toys", status=200, **more):
    given = {"name": name, "kind": "things", "classes": ["ball"], "views": [["yard", None]]}
    return site.ask("POST", "/tasks", status, json=given | more).get("task")


def upload(site, number, seed, **things):
    data, marks = yard(seed, **things)
    added = site.ask("POST", f"/tasks/{number}/files", data=data)
    return added, {"things": [{"label": label, "x": x, "y": y} for label, x, y in marks]}


def mark(site, number, findings, status=200, **which):
    return site.ask("POST", f"/tasks/{number}/marks", status, json={"findings": findings} | which)


def shelf(site, number):
    found = site.ask("GET", f"/tasks/{number}/marks.json")
    counts = {each["image"]: len(each["findings"]["things"]) for each in found["marked"]}
    return counts, found["waiting"]


def test_a_file_waits_until_it_is_marked_and_every_step_can_be_undone(site):
    number = new_task(site)
    first, second = (upload(site, number, seed)[0]["image"] for seed in (1, 2))
    assert upload(site, number, 1)[0]["outcome"] == "already"
    site.ask("POST", f"/tasks/{number}/teach", 400, json={})

    marked = mark(site, number, BALL, example=first)["action"]
    assert mark(site, number, BALL, example=first)["action"] is None
    emptied = mark(site, number, {"things": []}, example=first)["action"]
    assert shelf(site, number) == ({first: 0}, [second])
    site.ask("POST", f"/tasks/{number}/undo", json={"action": emptied})
    assert shelf(site, number) == ({first: 1}, [second])
    assert (site.task(number)["examples"], site.task(number)["counts"]) == (1, [1])
    site.ask("POST", f"/tasks/{number}/undo", json={"action": marked})
    assert shelf(site, number) == ({}, [first, second])

    site.ask("POST", f"/tasks/{number}/dismiss", json={"image": second})
    assert shelf(site, number) == ({}, [first])
    assert upload(site, number, 2)[0]["outcome"] == "added"
    mark(site, number, BALL, example=second)
    site.ask("POST", f"/tasks/{number}/labels", json={"label": None, "examples": [second]})
    assert mark(site, number, BALL, example=second)["action"]
    site.edit_task(site.task(number), names={"ball": "toy"})
    assert site.task(number)["counts"] == [1]


def test_what_does_not_suit_the_task_is_refused_and_nothing_is_stored(site):
    number = new_task(site)
    image = upload(site, number, 1)[0]["image"]
    outside = {"things": [{"label": "ball", "x": 1.5, "y": 0}]}
    for findings, status in (
        ({"things": [{"label": "cat", "x": 0, "y": 0}]}, 409),
        ({"things": BALL["things"] * 501}, 400),
        ({"value": 3}, 400),
        (outside, 400),
        ({}, 400),
    ):
        mark(site, number, findings, status, example=image)
    mark(site, number, BALL, 400)
    mark(site, number, BALL, 404, picture="gone")
    site.ask("POST", f"/tasks/{number}/labels", 400, json={"label": "ball", "examples": [image]})
    site.ask("POST", f"/tasks/{number}/files?label=ball", 400, data=yard(2)[0])
    assert shelf(site, number) == ({}, [image])
    mark(site, new_task(site, "door", kind="classes", classes=["a", "b"]), BALL, 400, example=image)
    for wrong in ({"kind": "faces"}, {"classes": []}, {"options": {"unit": "m"}}):
        new_task(site, "other", 400, **wrong)
    new_task(site, "other", 404, pictures_of=99)
    assert len(site.ask("GET", "/tasks.json")) == 2


def test_another_tasks_pictures_come_along_to_be_marked(site):
    old = new_task(site, "door", kind="classes", classes=["ball", "empty"])
    for seed in range(4):
        label = {"label": ("empty", "ball")[seed % 2]}
        site.ask("POST", f"/tasks/{old}/files", params=label, data=yard(seed, seed % 2)[0])
    waiting = shelf(site, new_task(site, pictures_of=old))[1]
    files = {site.ask("GET", f"/examples/{image}").content for image in waiting}
    assert files == {yard(seed, seed % 2)[0] for seed in range(4)}
    assert (site.task(old)["counts"], site.task(old)["nothing"]) == ([2, 2], ["empty"])


def marked_task(site):
    number = new_task(site)
    for seed in range(8):
        added, said = upload(site, number, seed, balls=seed % 4)
        mark(site, number, said, example=added["image"])
    return number


def test_the_review_keeps_what_was_found_and_is_answered_with_marks(tmp_path, edge_models, photos):
    site = Stepped(tmp_path, edge_models[:1], sources=[camera("yard")])
    with site.start():
        site.teach(number := marked_task(site))
        site.show("yard", photos["cat"], 2)
        (question,) = site.ask("GET", "/review.json")
        assert (question["kind"], list(question["findings"]["counts"])) == ("things", ["ball"])
    with site.start():
        site.step()
        (again,) = site.ask("GET", "/review.json")
        assert list(again["findings"]["counts"]) == ["ball"]
        path = f"/review/{question['id']}"
        site.ask("POST", path, 400, json={"label": "ball"})
        step = site.ask("POST", path, json={"findings": BALL})
        assert site.ask("POST", path, json={"findings": BALL}) == step
        assert (site.ask("GET", "/review.json"), site.task(number)["examples"]) == ([], 9)
        site.ask("DELETE", path, json=step)
        assert site.task(number)["examples"] == 8


def test_once_taught_it_proposes_marks_and_its_results_can_be_corrected(site):
    number = marked_task(site)
    added, said = upload(site, number, 20, balls=1)
    asked = f"/tasks/{number}/proposal.json?example={added['image']}"
    assert site.ask("GET", asked) == {"findings": None}
    site.teach(number)
    (ball,), found = said["things"], site.ask("GET", asked)["findings"]["things"]
    assert any(abs(e["x"] - ball["x"]) + abs(e["y"] - ball["y"]) < 0.15 for e in found)

    site.show("yard", yard(21, balls=2)[0])
    (event,) = site.ask("GET", "/events.json")
    step = site.ask("POST", "/marks", json={"picture": event["result_id"], "findings": BALL})
    (event,) = site.ask("GET", "/events.json")
    assert (step["task"], event["said"]["things"][0]["x"]) == (number, 0.25)
    assert (site.task(number)["examples"], site.task(number)["has_news"]) == (9, True)
