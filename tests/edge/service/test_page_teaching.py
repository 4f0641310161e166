"""What the page is told of a teaching: its turn, its failure, its verdict and its doubts."""

import contextlib
import io
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import threading
import time

import pytest
from PIL import Image

import amr2
from amr2_edge.service.teaching import process as teaching_process
from amr2_edge.tasks.classes.report import TeachingReport
from amr2_edge.tasks.classes.verdict import notes_of, verdict_of
from harness.processes import wait_for
from tests.support.colours import Lamp, lamp
from tests.support.scenes import crops
from tests.support.stepped import Stepped, camera

LAMPS = {"stop": [lamp("red", n) for n in range(12)], "go": [lamp("green", n) for n in range(12)]}


@pytest.fixture
def site(tmp_path, small, monkeypatch):
    """Its teaching process keeps its priority, for a machine that runs tests has no idle time."""
    monkeypatch.setattr(os, "setpriority", lambda *_: None)
    monkeypatch.setattr(os, "sched_setscheduler", lambda *_: None)
    return Lamp(tmp_path, small)


def make(site, name, **more):
    number = site.ask("POST", "/tasks", json={"name": name, "classes": list(LAMPS)})["task"]
    for label, files in LAMPS.items():
        for file in (*files[:2], *more.get(label, ())):
            site.ask("POST", f"/tasks/{number}/files", params={"label": label}, data=file)
    return number


def teach(site, number):
    site.ask("POST", f"/tasks/{number}/teach", 202, json={})


def teach_and_hold(site, number):
    """The process is stopped, so that it cannot finish before the test has looked."""
    started, popen = [], subprocess.Popen

    def start_stopped(*arguments, **options):
        (process := popen(*arguments, **options)).send_signal(signal.SIGSTOP)
        started.append(process)
        return process

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subprocess, "Popen", start_stopped)
        site.daemon.teaching.start(number)
        return wait_for(lambda: started, "the process")[0].pid


def all_done(site):
    def tasks():
        found = site.ask("GET", "/tasks.json")
        return None if any(task["is_teaching"] for task in found) else found

    return wait_for(tasks, "the teachings")


def test_teachings_wait_their_turn_and_outlast_a_restart(site):
    with site.start():
        for name in "abc":
            make(site, name)
        teach_and_hold(site, 1)
        for number in (1, 2, 2, 3):
            teach(site, number)
        states = [(t["is_teaching"], t["is_waiting"]) for t in site.ask("GET", "/tasks.json")]
        assert states == [(True, False), (True, True), (True, True)]
        assert list(site.daemon.teaching.wanted) == [2, 3]
        site.delete_task(3)
    with site.start():
        for task in all_done(site):
            teachings = [each["text"] for each in task["actions"] if each["kind"] == "teach"]
            assert (teachings, task["error"]) == (["Taught from 4 examples"], None)
    assert not list(site.state.glob("tasks/*.json"))


def test_a_teaching_that_is_killed_says_so_until_that_is_dismissed(site):
    with site.start():
        os.kill(teach_and_hold(site, make(site, "a")), signal.SIGKILL)
        assert "stopped before it had finished" in all_done(site)[0]["error"]
    with site.start():
        assert "stopped before it had finished" in site.task(1)["error"]
        replies = [site.ask("DELETE", "/tasks/1/error", json={}) for _ in range(2)]
        assert [each["changed"] for each in replies] == [True, False]
    with site.start():
        assert site.task(1)["error"] is None


def test_a_teaching_that_keeps_bringing_the_machine_down_is_given_up_with_a_word(site):
    with site.start():
        make(site, "a")
    (site.state / "tasks").mkdir(exist_ok=True)
    (site.state / "tasks/under-way.json").write_text('{"version": 1, "task": 1, "starts": 3}')
    for _ in range(2):
        with site.start():
            assert not site.task(1)["is_teaching"]
            assert "stopped before it had finished" in site.task(1)["error"]


def test_a_locked_store_of_examples_delays_the_teaching_and_not_the_sensor(
    site, photos, monkeypatch
):
    openers, connect = set(), sqlite3.connect

    def impatiently(address, **options):
        if "examples.db" in str(address):
            openers.add(threading.current_thread())
            options["timeout"] = 0.05
        return connect(address, **options)

    cats, cups = crops(photos["cat"], 7), crops(photos["coffee"], 6)
    site.lets_results_wait = True
    with site.start():
        number = site.make_task("lamp", {"cat": cats[1:], "cup": cups}, [["lamp", None]])
        site.show("lamp", cats[1])
        site.ask("POST", f"/tasks/{number}/files", params={"label": "cat"}, data=cats[0])
        site.daemon.teaching.start_soon(number)
        monkeypatch.setattr(sqlite3, "connect", impatiently)
        with contextlib.closing(connect(site.daemon.owner.examples.path)) as other:
            other.execute("BEGIN EXCLUSIVE")
            site.step_until(lambda: "is locked" in site.daemon.worker.faults().get("teaching", ""))
            site.show("lamp", cups[0])
            assert site.states() == {("lamp", None): "cup"}
            assert any("is locked" in (part.problem or "") for part in site.daemon.vitals()[1])
        site.step_until(lambda: not site.task(number)["is_teaching"], "the teaching")
        task = site.task(number)
        assert (task["report"]["examples"], task["error"]) == (13, None)
        assert "teaching" not in site.daemon.worker.faults()
        assert openers
        assert threading.current_thread() not in openers


def test_a_newer_queue_is_left_untouched(site):
    (path := site.state / "tasks/queue.json").parent.mkdir(parents=True)
    path.write_text('{"version": 2}')
    with site.start():
        site.delete_task(make(site, "a"))
    assert path.read_text() == '{"version": 2}'


def test_an_error_names_the_example_that_is_at_fault(site):
    Image.open(io.BytesIO(LAMPS["stop"][0])).save(twin := io.BytesIO(), "JPEG")
    with site.start():
        teach(site, make(site, "a", stop=[twin.getvalue()], go=[twin.getvalue() + b"\0"]))
        (task,) = all_done(site)
        assert "the same picture is in both 'stop' and 'go'" in task["error"]
        assert site.ask("GET", f"/examples/{task['error_image']}").content.endswith(b"\0")


def test_progress_rises_and_is_never_complete_before_the_teaching_is(site):
    with site.start():
        task, told = site.daemon.owner.examples.task(make(site, "a")), []
        teaching_process.teach(site.daemon.brief_for(task), told.append)
    assert sorted(each.done for each in told) == list(range(1, len(told) + 1))
    assert 4 < len(told) < told[-1].total


def test_the_report_follows_renames_and_a_dismissed_doubt_stays_away(site):
    def doubts():
        task = site.task(1)
        return [(each["image"], each["label"]) for each in task["suspects"] + task["mistakes"]]

    with site.start():
        site.make_task("lamp", LAMPS | {"stop": [lamp("green", 99), *LAMPS["stop"]]}, [])
        site.edit_task(site.task(1), names={"stop": "halt"})
        task = site.task(1)
        assert doubts().count((1, "halt")) == 1
        assert task["confusion"]["classes"] == ["go", "halt"]
        assert [sum(row) for row in task["confusion"]["shares"]] == pytest.approx([1, 1], abs=0.01)
        assert task["confusion"]["shares"][1][0] > 0
        assert f"{task['report']['models'][0]['accuracy']:.0%}" in task["verdict"]["headline"]
        assert 0 < len(task["next_steps"]) <= 4
        assert "mislabelled" not in str(task["next_steps"])
        assert ("needs more" in str(task["next_steps"])) == bool(task["report"]["needs_more"])
        assert "%" not in str(task["next_steps"]), "the matrix has each answer's one figure"
        moved = site.ask("POST", "/tasks/1/labels", json={"label": "go", "examples": [1]})
        assert 1 not in dict(doubts())
        site.ask("POST", "/tasks/1/undo", json={"action": moved["action"]})
        site.ask("POST", "/tasks/1/dismiss", json={"image": 1, "dismissed": True})
        site.ask("POST", "/tasks/1/dismiss", 404, json={"image": 999})
    with site.start():
        site.teach(1)
        assert 1 not in dict(doubts())
        site.ask("POST", "/tasks/1/dismiss", json={"image": 1, "dismissed": False})
        assert (1, "halt") in doubts()


def test_a_removed_answer_is_offered_nowhere_and_an_added_one_at_once(site):
    with site.start():
        files = LAMPS | {"stop": [lamp("green", 99), *LAMPS["stop"]]}
        site.make_task("lamp", files, [["lamp", None]])
        task = site.task(1)
        assert task["suspects"] + task["mistakes"]
        site.edit_task(task, classes=[{"id": "stop", "name": "stop"}, {"name": "off"}])
        task = site.task(1)
        assert task["suspects"] + task["mistakes"] == []
        assert task["next_steps"] == [
            "Teach again. You have removed “go”, which this teaching still gives."
        ]
        (view,) = site.ask("GET", "/scene.json")["sources"][0]["views"]
        assert (view["classes"], view["answers"]) == (["go", "stop"], ["stop", "off"])


def test_the_store_is_not_read_again_until_it_changes(site, monkeypatch):
    with site.start():
        make(site, "a")
        examples, now = site.daemon.owner.examples, time.time
        monkeypatch.setattr(time, "time", lambda: now() + 60)
        site.task(1)
        with monkeypatch.context() as patch:
            patch.setattr(examples, "labelled", None)
            assert site.task(1)["counts"] == [2, 2]
        monkeypatch.setattr(time, "time", now)
        site.ask("POST", "/tasks/1/labels", json={"label": "go", "examples": [1]})
        assert site.task(1)["counts"] == [1, 3]


@pytest.mark.parametrize(
    ("figures", "level", "headline"),
    [
        ((0.96, 0.85, 0.99), "good", "Right about 96% of the time"),
        ((0.998, 0.95, 1), "good", "Right about 99% of the time"),
        ((1, 0.5, 1), "fair", "Right on every example so far"),
        ((0.7, 0.5, 0.85), "poor", "Right about 70% of the time"),
        ((None, None, None), "unmeasured", "Not measured yet"),
    ],
)
def test_the_verdict_is_about_the_edge_and_not_a_better_server(figures, level, headline):
    own = dict(zip(("accuracy", "low", "high"), figures, strict=True))
    better = {"accuracy": 1, "low": 0.9, "high": 1} if figures[0] else own
    models = [{"model": "big", "device": "pc"} | better, {"model": "small", "device": "edge"} | own]
    report = TeachingReport(classes=["a", "b"], examples=9, models=models)
    assert verdict_of(report)[:2] == (level, headline)
    assert ("big" in str(notes_of(report))) == (figures[0] in (0.96, 0.7))
    assert ("%" in verdict_of(report).detail) == (level != "unmeasured")


def test_many_classes_keep_a_small_matrix(small):
    examples = {str(n): [lamp("red", 4 * n + k) for k in range(4)] for n in range(14)}
    report = amr2.teach(examples, models=small).report
    assert (len(report.matrix.classes), *map(len, report.matrix.shares)) == (12,) * 13
    earlier = json.loads(report.model_dump_json(exclude={"matrix", "mistakes"}))
    assert TeachingReport.model_validate(earlier).matrix is None


def test_a_task_of_the_file_is_listed_and_copied_once(tmp_path, small):
    amr2.teach(LAMPS, models=small).save(path := tmp_path / "lamp.task")
    shutil.copy(path, tmp_path / "whole")
    with Stepped(tmp_path, small, task="lamp.task", sources=[camera("yard")]).start() as site:
        (task,) = site.ask("GET", "/file-tasks.json")
        assert (task["name"], task["counts"], task["views"]) == ("lamp", [12, 12], [["yard", None]])
        assert (task["confusion"]["classes"], task["problem"]) == (["go", "stop"], None)
        path.write_bytes(b"damaged")
        site.daemon.owner.refresh()
        (damaged,) = site.ask("GET", "/file-tasks.json")
        assert "damaged" in damaged["problem"]
        assert damaged["verdict"] == task["verdict"]
        shutil.copy(tmp_path / "whole", path)
        copy = f"/file-tasks/{task['key']}/copy"
        assert [site.ask("POST", copy, json={}) for _ in range(2)] == [{"task": 1}] * 2
        site.teach(1)
        assert (site.ask("GET", "/file-tasks.json"), site.task(1)["counts"]) == ([], [12, 12])
        assert site.ask("POST", copy, json={}) == {"task": 1}
        site.ask("POST", "/file-tasks/other/copy", 404, json={})
