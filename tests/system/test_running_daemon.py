"""What only real processes show of a changing set-up: signals, and the teaching process."""

import os
import signal
from pathlib import Path

import pytest
import requests

from amr2_models.loading import resolve
from harness.processes import PATIENCE_S, Server, wait_for
from harness.site import Site
from tests.support.scenes import examples
from tests.support.stepped import Stepped, camera

pytestmark = pytest.mark.slow


def children_of(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for each in lists for child in each.read_text().split()]


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


def hurry(pid):
    """A teaching process gets only idle time, of which a machine that runs tests has little."""
    if os.geteuid() == 0:
        for thread in map(int, os.listdir(f"/proc/{pid}/task")):  # noqa: PTH208
            os.sched_setscheduler(thread, os.SCHED_OTHER, os.sched_param(0))
            os.setpriority(os.PRIO_PROCESS, thread, 0)


def test_sighup_reads_the_file_again(tmp_path, edge_models, photos):
    site = Site(tmp_path, edge_models[:1], sources=[])
    with site.start() as daemon:
        Site(tmp_path, edge_models[:1])
        daemon.process.send_signal(signal.SIGHUP)
        site.drop(photos["coffee"])
        assert site.wait_for_results(1)[0].label == "espresso"


def test_teaching_ends_with_a_killed_daemon_and_the_next_one_finishes_it(
    tmp_path, edge_models, photos
):
    site = Site(tmp_path, edge_models[:1])

    def post(path, **options):
        requests.post(site.page_url() + path, timeout=PATIENCE_S, **options).raise_for_status()

    def task():
        return requests.get(f"{site.page_url()}/tasks.json", timeout=PATIENCE_S).json()[0]

    with site.start() as daemon:
        post("/tasks", json={"classes": ["cup", "launch"], "views": [["inbox", None]]})
        for label, files in examples(photos).items():
            for data in files:
                post("/tasks/1/files", params={"label": label}, data=data)
        post("/tasks/1/teach", json={})
        (teacher,) = wait_for(lambda: children_of(daemon.process.pid), "the teaching process")
        os.kill(teacher, signal.SIGSTOP)  # so that it cannot finish first
        hurry(teacher)
        daemon.process.kill()
        daemon.process.wait()
        os.kill(teacher, signal.SIGCONT)
        wait_for(lambda: has_ended(teacher), "the teaching process to end")
    assert not list(site.state.glob("tasks/*.task"))
    with site.start() as daemon:
        for teacher in children_of(daemon.process.pid):
            hurry(teacher)
        daemon.wait_until(lambda: task()["is_in_use"] and not task()["is_teaching"], "the task")
        site.drop(photos["rocket"])
        assert site.wait_for_results(1)[0].label == "launch"
    assert not list(site.state.glob("tasks/*.json"))


def test_a_task_of_the_page_uses_a_server_with_other_labels(tmp_path, edge_models, photos):
    labels = resolve(edge_models[1]).load().labels
    has_background = edge_models[1].startswith("mobilenet")
    names = (f"thing {number}\n" for number in range(len(labels) + has_background))
    (tmp_path / "other.txt").write_text("".join(names))
    model = {"name": "other", "path": resolve(edge_models[1]).path, "labels": "other.txt"}
    model["accuracy"] = 0.99
    with Server(tmp_path, models=[model], runtime="litert") as server:
        servers = [{"url": server.url}]
        site = Stepped(
            tmp_path, edge_models[:1], period=1000, servers=servers, sources=[camera("a")]
        )
        with site.start():
            assert "label set differs" in site.step_until(site.problems)[0]
            site.make_task("shelf", examples(photos), [["a", None]])
            site.step_until(lambda: site.daemon.runner.lanes[1].models and not site.problems())
            site.show("a", photos["rocket"], 1)
    assert [(result.model, result.label) for result in site.results()] == [("other", "launch")]
