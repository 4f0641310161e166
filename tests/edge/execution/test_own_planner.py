"""A policy of the user's own plans real batches, and none of its failures costs an image."""

import contextlib
import threading
import time

import pytest

import amr2
from amr2_edge.backup.restore import restore_by_command
from amr2_edge.execution import policy_hosts
from amr2_shared.errors import ServerError, UsageError
from harness.processes import wait_for
from tests.support import own_policies
from tests.support.backups import download, empty_site, upload
from tests.support.lanes import Rig, count
from tests.support.own_policies import OWN
from tests.support.stepped import Stepped, camera

ROOMY_S = 100.0
"""It gives the policy ten real seconds."""


@contextlib.contextmanager
def rig_with(policy, **strategy):
    rig = Rig(policy=policy, **strategy)
    with rig.runner:
        yield rig


@pytest.fixture
def mood(tmp_path, monkeypatch):
    monkeypatch.setenv("MOOD", str(tmp_path / "mood"))
    return (tmp_path / "mood").write_text


@pytest.mark.parametrize("policy", [f"{OWN}:fastest", own_policies.fastest])
def test_its_schedule_is_followed_even_with_time_to_spare(policy):
    with rig_with(policy) as rig:
        rig.edge.slowdown = lambda task: 0.1
        report = rig.run(3000, ROOMY_S)
    assert (count(report, "small"), report.solver, report.policy_fault) == (3000, "own", None)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("broken", "raised ZeroDivisionError"),
        ("forgetful", "1499 models for 1500 jobs"),
        ("best", "overruns the budget of server"),
        ("hopeless", "although one fits"),
        ("crashing", "its process ended (Killed)"),
    ],
)
def test_where_it_fails_amr2_keeps_the_deadline_and_says_so(name, cause, caplog):
    with rig_with(f"{OWN}:{name}") as rig:
        report = rig.run(1500, ROOMY_S)
    assert report.on_time
    assert report.split == Rig().run(1500, ROOMY_S).split
    assert cause in report.policy_fault
    assert cause in caplog.text


def test_an_overload_is_no_fault_of_the_policy():
    with rig_with(own_policies.fastest) as rig:
        report = rig.run(12_000, ROOMY_S)
    assert (report.overloaded, report.policy_fault) == (True, None)


def test_without_adaptive_it_may_overrun_but_not_use_a_server_that_is_down():
    with rig_with(own_policies.best, adaptive=False) as rig:
        report = rig.run(15)
        assert (count(report, "large"), report.on_time, report.policy_fault) == (15, False, None)
        rig.server.fault = lambda task: ServerError("gone")
        while not rig.server.health.is_down:
            rig.run(5)
        report = rig.run(5)
    assert report.on_time
    assert "large, which cannot take that job" in report.policy_fault


def test_one_that_hangs_is_ended_and_gets_another_chance(mood, monkeypatch):
    monkeypatch.setattr(policy_hosts, "_GRACE_S", 0.2)
    mood("endless")
    with rig_with(f"{OWN}:moody") as rig:
        hung = rig.runner.planner._host._process
        reports = rig.run_periods(3, 10)
        assert all(r.on_time and "no schedule within 0.1 s" in r.policy_fault for r in reports)
        mood("fastest")
        wait_for(lambda: not rig.run_periods(1, 10, ROOMY_S)[0].policy_fault, "a new process")
        assert hung.poll() is not None
        replacement = rig.runner.planner._host._process
    assert replacement.poll() is not None


def test_a_slow_first_call_may_finish_so_that_later_ones_are_quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slow_start.py").write_text(
        "import os, time\n"
        "calls = 0\n"
        "def pick(problem):\n"
        "    global calls\n"
        "    calls += 1\n"
        "    while not os.path.exists('loaded'):\n"
        "        time.sleep(0.01)\n"
        "    return [calls - 1] * problem.jobs\n"
    )
    with rig_with("slow_start:pick") as rig:
        assert rig.run(3).policy_fault
        (tmp_path / "loaded").touch()
        while (report := rig.run_periods(1, 4, ROOMY_S)[0]).policy_fault:
            assert rig.runner.driver.time < 1e6
            time.sleep(0.01)
    assert count(report, "medium") == 4


def test_a_function_that_hangs_is_not_called_again_until_it_ends():
    calls, release = [], threading.Event()
    with rig_with(lambda problem: calls.append(release.wait()) or [0] * problem.jobs) as rig:
        assert all(report.on_time and report.policy_fault for report in rig.run_periods(5, 10))
        release.set()
        wait_for(lambda: not rig.run_periods(1, 10, ROOMY_S)[0].policy_fault, "its return")
    assert len(calls) == 2


def test_python_labels_with_a_function(edge_models, photos, caplog):
    with amr2.Labeller(models=edge_models, policy=lambda p: [0] * p.jobs) as labeller:
        assert labeller.classify(photos["coffee"], ROOMY_S)[0].model == edge_models[0]
        assert labeller.classify(photos["coffee"])[0].model == edge_models[1]
    assert "give one to use your policy" in caplog.text


def test_the_daemon_finds_it_beside_its_file_and_shows_its_failures(
    tmp_path, edge_models, photos, mood
):
    (tmp_path / "mine.py").write_text(f"from {OWN} import moody as pick")
    keys = {"policy": "mine:pick", "period": ROOMY_S, "sources": [camera("yard")]}
    with Stepped(tmp_path, edge_models, **keys).start() as site:
        mood("broken")
        site.show("yard", photos["coffee"], 1)
        (problem,) = [each for each in site.problems() if each.startswith("policy mine:pick")]
        assert "ZeroDivisionError" in problem
        mood("fastest")
        site.show("yard", photos["cat"], 1)
        status = site.ask("GET", "/status.json")
    (part,) = [part for part in status["parts"] if part["kind"] == "policy"]
    assert part["problem"] is None
    assert "1 plan in its place" in part["note"]
    assert [result.model for result in site.results()] == edge_models[::-1]
    assert [period.policy for period in site.periods() if period.images] == ["amr2", "mine:pick"]


def test_a_daemon_does_not_start_with_one_that_cannot_be_imported(tmp_path, edge_models):
    (tmp_path / "mine.py").write_text("import not_installed")
    site = Stepped(tmp_path, edge_models[:1], policy="mine:pick")
    with pytest.raises(UsageError, match=r"not_installed.* at mine.py, line 1"), site.start():
        pass


def test_the_page_cannot_name_one_even_through_a_backup(tmp_path, edge_models):
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.py").write_text(
            f"open({str(tmp_path / name / 'imported')!r}, 'w').close()\npick = print"
        )
    with empty_site(tmp_path / "old", edge_models, policy="mine:pick").start() as old:
        backup = download(old)
    with empty_site(tmp_path / "new", edge_models).start() as site:
        assert "as this machine has them: policy." in " ".join(upload(site, backup)["notes"])
    with site.start():
        assert site.daemon.runner.strategy.policy == "amr2"
    assert [(tmp_path / name / "imported").exists() for name in ("old", "new")] == [True, False]

    (tmp_path / "old.amr2").write_bytes(backup)
    notes = restore_by_command(tmp_path / "old.amr2", tmp_path / "third/edge.toml").notes
    assert "the policy mine:pick, which is code" in " ".join(notes)
