"""The review slips in pictures drawn at random, and their answers make a sensor's track record."""

import json
from collections import Counter

import numpy as np
import pytest
from typer.testing import CliRunner

from amr2_edge.cli import app
from amr2_edge.outputs.home_assistant.entities import entities_of, retained_states
from amr2_edge.records.identity import ViewId
from amr2_edge.records.track_record import MONTH_S, Check, record_of
from amr2_edge.service.teaching import checker
from amr2_edge.tasks.review import Question, Review
from amr2_edge.vision.variety import sketch
from amr2_shared.images import decode
from tests.support.browser import needs_chromium, page_at
from tests.support.stepped import Stepped, camera

VIEW = ViewId("room", None)


class Room(Stepped):
    def __init__(self, folder, scene, **keys):
        scene.task.save(folder / "things.task")
        keys = {"frozen_after": 1e9, "min_confidence": 0.0, "confirm": 1} | keys
        super().__init__(folder, scene.models, task="things.task", sources=[camera("room", **keys)])
        self.examples, self.shown = scene.examples, Counter()

    def see(self, label, periods=1):
        """Each call has another picture."""
        self.shown[label] += 1
        self.show("room", self.examples[label][self.shown[label] % 3], periods)

    def settle(self):
        for _ in range(2):
            self.step()
            assert self.daemon.worker.wait(60, checker.NAME, "review")
        self.step()

    def checks(self):
        return [each for each in self.ask("GET", "/review.json") if each["reason"] == "check"]

    def draw_one(self):
        self.settle()
        self.clock.driver.time += checker.EVERY_S
        self.settle()
        return self.checks()[-1]

    def answer(self, check, label):
        step = self.ask("POST", f"/review/{check['id']}", json={"label": label})
        if "task" in step:
            self.daemon.teaching.forget(step["task"])
        return step

    def card(self):
        self.settle()
        return self.ask("GET", "/scene.json")["sources"][0]["views"][0]["checks"]


def test_only_an_answer_that_is_in_force_counts_and_it_outlasts_changes(tmp_path, scene):
    site = Room(tmp_path, scene)
    with site.start():
        site.see("cup")
        site.settle()
        assert site.checks() == []
        check = site.draw_one()
        assert (check["guess"], site.card()) == (None, None)
    with site.start():
        assert site.checks() == [check]
        step = site.answer(check, "launch")
        assert site.card() == "right in 0 of 1 check this month"
        site.ask("DELETE", f"/review/{check['id']}", json=step)
        assert site.card() is None
        step = site.answer(check, "cup")
        number, undo = step["task"], {"action": step["action"]}
        site.ask("POST", f"/tasks/{number}/undo", json=undo | {"undone": True})
        assert site.card() is None
        site.ask("POST", f"/tasks/{number}/undo", json=undo | {"undone": False})
        assert site.card() == "right in 1 of 1 check this month"
        site.edit_task(site.task(number), names={"cup": "mug"}, name="crockery")
        site.teach(number)
    site.settings["sources"] = [site.settings["sources"][0].model_copy(update={"name": "hall"})]
    with site.start():
        assert site.card() == "right in 1 of 1 check this month"
        said = CliRunner().invoke(app, ["status", "--config", str(site.config)]).stdout
        assert "task crockery on hall: right in 1 of 1 check this month" in said
        site.clock.driver.time += MONTH_S
        assert site.card() is None


def test_a_check_judges_the_state_and_not_the_pictures_own_label(tmp_path, scene):
    with Room(tmp_path, scene, confirm=3).start() as site:
        site.see("cup", 3)
        site.answer(site.draw_one(), None)
        site.see("launch", 2)
        site.answer(site.draw_one(), "launch")
        assert (site.results()[-1].label, site.card()[:15]) == ("launch", "right in 0 of 1")


def test_states_take_turns_and_frames_that_were_skipped_count(tmp_path, scene):
    with Room(tmp_path, scene, skip_unchanged=True).start() as site:
        for label in ("cup", "launch", "cup"):
            site.see("launch")
            launch = scene.examples["launch"][site.shown["launch"] % 3]
            site.see("cup", 12)
            cup = scene.examples["cup"][site.shown["cup"] % 3]
            file = site.ask("GET", site.draw_one()["picture"]).content
            apart = {
                name: np.abs(np.asarray(decode(own), float) - np.asarray(decode(file))).mean()
                for name, own in (("cup", cup), ("launch", launch))
            }
            assert min(apart, key=apart.get) == label
        assert site.daemon.reviewer.checks[-1].seen == {"cup": 12, "launch": 1}
        assert len(site.results()) < 20


@pytest.fixture
def often_wrong(tmp_path, scene):
    with Room(tmp_path, scene).start() as site:
        for _ in range(3):
            site.see("cup")
            site.answer(site.draw_one(), "launch")
        site.settle()
        yield site


def test_status_and_home_assistant_warn_when_checks_fail(often_wrong):
    (task,) = (p for p in often_wrong.ask("GET", "/status.json")["parts"] if p["checks"])
    assert "on room it was wrong in 3 of its last 3 checks" in task["note"]
    subjects = often_wrong.daemon.pipeline.subjects()
    told = json.loads(retained_states("pi", subjects)["pi/checks/room"])
    assert (told["summary"], bool(told["warning"])) == ("right in 0 of 3 checks this month", True)
    entities = entities_of("pi", subjects, False, lambda _: False)
    reading = [each.part for each in entities if "pi/checks/room" in each.details.values()]
    assert reading == ["checks", "often_wrong"]


@needs_chromium
def test_the_page_shows_the_record_and_warns(often_wrong):
    with page_at(often_wrong.page_url()) as page:
        page.reads(".sensor .checks", "Right in 0 of 3 checks this month.")
        page.reads("#problems b", "“things” on “room” was wrong in 3 of its last 3 checks")


def drawn(states, seen):
    return [
        Check(id=str(n), lineage="door", view=VIEW, state=state, time=n, seen=seen)
        for n, state in enumerate(states)
    ]


def test_the_share_weighs_each_state_by_its_time():
    checks = drawn(["shut", "open"] * 6, {"shut": 98, "open": 2})
    answers = {each.id: "shut" if n < 6 else each.state for n, each in enumerate(checks)}
    record = record_of(checks, answers)
    assert (record.right, record.checks, record.warning) == (9, 12, None)
    assert record.share == pytest.approx(0.98 + 0.02 / 2)
    assert str(record) == "right in 9 of 12 checks this month, or about 99% of the time"


def test_no_share_is_given_while_the_usual_state_is_unchecked():
    checks = drawn(["open"] * 12, {"shut": 98, "open": 2})
    assert record_of(checks, {each.id: "open" for each in checks}).share is None


def test_checks_keep_within_the_weekly_limit_and_hide_no_doubt(photos):
    review, outline = Review(), sketch(photos["cat"])
    for number in range(9):
        review.add(Question(VIEW, "cup", "check", number, outline))
    assert [each.time for each in review.questions] == [3, 4, 5, 6, 7, 8]
    assert not review.joins("cup", outline, "unsure")
    for number in range(40):
        review.add(Question(VIEW, "cup", "unsure", number, outline))
    review.choose(0)
    assert Counter(each.reason for each in review.shown) == {"check": 6, "unsure": 6}
    for _ in range(10):
        for each in review.shown:
            each.closed_at, each.is_shown = 0, False
        review.choose(0)
    assert sum(each.closed_at is not None for each in review.questions) == 24
