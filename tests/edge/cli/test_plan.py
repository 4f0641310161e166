import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from harness.processes import amr2, json_lines
from tests.support import own_policies

MODELS = [
    {"name": "small", "accuracy": 0.395, "device": "edge"},
    {"name": "large", "accuracy": 0.771, "device": "server"},
]


@pytest.fixture
def problem(tmp_path):
    def write(encoding="utf-8", **changes):
        document = {"deadline": 0.3, "models": MODELS, "times": [[0.01, 0.38], [0.01, 0.28]]}
        (tmp_path / "p.json").write_text(json.dumps(document | changes), encoding)
        return tmp_path / "p.json"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_has_the_documented_keys(problem, encoding):
    (plan,) = json_lines(amr2("plan", problem(encoding), "--solver", "cbc", "--json"))
    assert plan["feasible"] is True
    assert plan["assignment"] == ["small", "large"]
    assert (plan["accuracy"], plan["makespan"], plan["solver"]) == (1.166, 0.28, "cbc")
    assert plan["lp_bound"] == pytest.approx(1.166 + 0.376 * 0.02 / 0.38)
    assert plan["solve_seconds"] > 0


def test_the_table_shows_each_model_and_the_totals(problem):
    shown = amr2("plan", problem(), "--policy", "exact").stdout
    assert "1.166 of 2" in shown
    assert ", proved optimal" in shown
    assert "0.280 s of 0.3 s" in shown


@pytest.mark.parametrize("options", [(), ("--rounding", "paper"), ("--policy", "amdp")])
def test_an_infeasible_problem_exits_3_with_a_deadline_that_would_do(problem, options):
    file = problem(deadline=1, times=[[0.6, 0.6]] * 3)
    done = amr2("plan", file, "--json", *options, status=3)
    assert json_lines(done)[0]["feasible"] is False
    assert "a deadline of 1.2 s would do" in done.stderr


def test_an_overrun_by_choice_is_shown_and_is_no_failure(problem):
    (plan,) = json_lines(amr2("plan", problem(deadline=0.5), "--rounding", "paper", "--json"))
    assert (plan["feasible"], plan["on_time"], plan["makespan"]) == (True, False, 0.66)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"deadline": -2}, "deadline: must be a positive number of seconds, got -2"),
        ({"times": [[0.1]]}, "times[0]: must be a list of 2 numbers"),
        ({"times": [[0.1, float("nan")]]}, "times[0][1]"),
        ({"models": [MODELS[0], MODELS[1] | {"device": "Edge "}]}, "looks like 'edge'"),
        ({"dedline": 1}, "did you mean 'deadline'?"),
        ({"models": [{"name": "a", "accuracy": 0.5}]}, "models[0].device: missing"),
    ],
)
def test_a_bad_file_gets_one_line_with_file_key_and_remedy(problem, changes, message):
    (line,) = amr2("plan", problem(**changes), status=2).stderr.splitlines()
    assert "p.json" in line
    assert message in line


def test_output_to_a_full_disk_gets_one_line(problem):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "amr2_edge", "plan", problem(), "--json"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (done.returncode, done.stderr) == (1, "amr2: the output: No space left on device\n")


def test_an_unknown_policy_names_the_nearest(problem):
    assert "'greedy-rra'?" in amr2("plan", problem(), "--policy", "greedy", status=2).stderr


def test_a_policy_of_ones_own_is_found_in_the_current_folder(problem, tmp_path):
    shutil.copy(own_policies.__file__, tmp_path / "mine.py")
    own = partial(amr2, "plan", problem(), "--policy", cwd=tmp_path)
    done = own("mine:fastest", "--json")
    assert json_lines(done)[0]["assignment"] == ["small", "small"]
    assert "planning" in done.stderr
    assert "0.660 s of 0.3 s, past the deadline" in own("mine:best").stdout
    assert "but amr2 does" in own("mine:hopeless", status=3).stderr
    assert "within 0.1 s" in own("mine:endless", "--time-limit", 0.1, status=1).stderr
