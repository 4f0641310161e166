"""It asks about few pictures, learns from the answers, and shows what a teaching would change."""

from amr2_edge.outputs.home_assistant import announcements
from amr2_edge.setup.changes import TaskChanges
from amr2_shared.images import as_jpeg, decode
from harness.scenes import as_a_camera_sees, bay_examples, bays
from tests.support.scenes import crops
from tests.support.shelf import USUAL, show
from tests.support.stepped import Stepped, camera


def questions(site):
    return site.ask("GET", "/review.json")


def test_one_answer_settles_many_and_teaches_again(tmp_path, shelf, photos):
    cat = decode(photos["cat"])
    with shelf.site(tmp_path).start() as site:
        show(site, shelf.picture())
        assert questions(site) == []
        for seed in range(12):
            show(site, as_a_camera_sees(shelf.picture((cat, cat, cat, *USUAL[3:])), seed), 1)
        (question,) = questions(site)
        assert (question["count"], question["task"]) == (9, "shelf")
        assert question["guess"] in question["classes"]
        assert site.ask("GET", "/status.json")["to_review"] == 1
        told = announcements.retained_states("pi", site.daemon.pipeline.subjects())
        assert told["pi/review/room"] == "1"
    with site.start():
        assert [each["id"] for each in questions(site)] == [question["id"]]
        assert decode(site.ask("GET", question["picture"]).content).size == (128, 96)
        path = f"/review/{question['id']}"
        site.ask("POST", path, 400, json={"label": "no class"})
        site.ask("DELETE", path, json=site.ask("POST", path, json={"label": "launch"}))
        number = site.ask("POST", path, json={"label": "cup"})["task"]
        site.ask("POST", path, 409, json={"label": "launch"})
        results = site.ask("GET", "/results.json?limit=1000")
        assert [each["corrected"] for each in results if "corrected" in each] == ["cup"]
        assert (questions(site), site.task(number)["counts"]) == ([], [11, 10])
        assert site.task(number)["is_teaching"]
        site.teach(number)
        assert show(site, shelf.picture((cat, cat, cat, *USUAL[3:])))[:3] == ("cup",) * 3
        assert questions(site) == []


def test_an_answer_starts_the_teaching_process(tmp_path, shelf, photos):
    with shelf.site(tmp_path).start() as site:
        show(site, shelf.picture((decode(photos["cat"]), *USUAL[1:])))
        site.ask("POST", f"/review/{questions(site)[0]['id']}", json={"label": "cup"})
        site.step(5)
        assert site.daemon.teaching.wanted == {}
        assert site.daemon.teaching.running or site.task(1)["report"]


def test_a_question_offers_the_answers_that_the_task_has_now(tmp_path, shelf, photos):
    with shelf.site(tmp_path).start() as site:
        show(site, shelf.picture((decode(photos["cat"]), *USUAL[1:])))
        (question,) = questions(site)
        task = TaskChanges(site.daemon.owner).task_of(next(site.daemon.setup.views).id)
        kept = [{"id": name, "name": name} for name in task.classes if name != question["guess"]]
        site.edit_task(site.task(task.id), classes=[*kept, {"name": "cat"}])
        (question,) = questions(site)
        assert (question["classes"], question["guess"]) == ([kept[0]["name"], "cat"], None)


def test_a_week_asks_for_little_and_a_teaching_settles_what_it_now_knows(tmp_path, shelf, photos):
    odd = [decode(file) for name in ("cat", "camera") for file in crops(photos[name], 15)]
    with shelf.site(tmp_path).start() as site:
        for start in range(0, 30, 2):
            show(site, shelf.picture((*odd[start : start + 2], *USUAL[2:])), 1)
            site.step(5)
        first = questions(site)
        assert len(first) == 12
        for question in first:
            site.ask("POST", f"/review/{question['id']}", json={"label": None})
        show(site, shelf.picture((*odd[:2], *USUAL[2:])), 1)
        later = questions(site)
        assert 0 < len(later) <= 4
        assert {each["id"] for each in first}.isdisjoint(each["id"] for each in later)
        more = {"cat": list(map(as_jpeg, odd[:15])), "man": list(map(as_jpeg, odd[15:]))}
        shelf.teach(shelf.things | more).save(tmp_path / "shelf.task")
        site.step_until(lambda: not questions(site), "the questions to be settled")


def test_a_teaching_that_would_change_sure_answers_waits_to_be_seen(tmp_path, reference, small):
    """The task is from another car park, and this one's corrections are all of one class."""
    frame = reference / "carpark/frames/2013-02-22_07_15_01.jpg"
    lesson = bay_examples("teach", 10, camera="lot")
    source = camera("yard", regions=bays(), frozen_after=1e6)
    with Stepped(tmp_path, small, sources=[source]).start() as site:
        files = {label: list(map(as_jpeg, own)) for label, own in lesson.items()}
        number = site.make_task("bays", files, [["yard", None]])
        site.show("yard", frame.read_bytes(), 5)
        before, cars = site.states(), [r for r in site.results() if r.label == "occupied"]
        for result in [r for r in cars if r.id in site.daemon.gallery.pictures][-3:]:
            site.ask("POST", "/labels", json={"pictures": [result.id], "label": "empty"})
        site.teach(number)
        task = site.task(number)
        assert task["held"]
        assert ("occupied", "empty") in {(c["before"], c["after"]) for c in task["changes"]}
        assert decode(site.ask("GET", f"/examples/{task['changes'][0]['image']}").content).width
        advice = " ".join(task["report"]["advice"])
        assert "'occupied' has no example from yard" in advice
        assert "looks enough" not in advice
        assert "waits under Teach" in str(site.ask("GET", "/status.json")["parts"])
    with site.start():
        site.show("yard", frame.read_bytes(), 5)
        assert site.states() == before
        path, held = f"/tasks/{number}/discard", {"action": task["held"]}
        assert [site.ask("POST", path, json=held)["changed"] for _ in range(2)] == [True, False]
        assert (site.task(number)["held"], site.ask("GET", "/scene.json")["held"]) == (None, [])
        site.show("yard", frame.read_bytes(), 5)
        assert site.states() == before
        site.ask("POST", f"/tasks/{number}/undo", json=held | {"undone": False})
        site.ask("POST", path, 409, json=held)
        site.show("yard", frame.read_bytes(), 5)
        assert (site.states() != before, site.task(number)["held"]) == (True, None)


def test_a_camera_keeps_pictures_to_teach_from_while_the_page_is_open(tmp_path, small, photos):
    def kept_of(periods):
        site.show("room", photos["coffee"], periods)
        return sum(
            result.id in site.daemon.gallery.pictures for result in site.results()[-periods:]
        )

    with Stepped(tmp_path, small, sources=[camera("room")]).start() as site:
        kept_of(15)
        site.ask("GET", "/scene.json")
        assert kept_of(20) == 20
