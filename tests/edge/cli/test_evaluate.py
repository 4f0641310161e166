import csv
import io

import pytest
from PIL import Image

from harness.processes import amr2, free_port, json_lines
from harness.reference import ROOT
from tests.support.own_policies import OWN

POLICIES = ("amr2", "amdp", "greedy-rra", "exact")


@pytest.fixture
def evaluate(tmp_path, photos, edge_models):
    """On two photos, of which one is labelled wrongly on purpose."""
    for folder in ("espresso", "tench"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "a.jpg").write_bytes(photos["coffee"])
    models = [word for name in edge_models for word in ("--model", name)]
    return lambda *options, **more: amr2("evaluate", tmp_path, *models, *options, cwd=ROOT, **more)


def each(option, values):
    return [word for value in values for word in (option, value)]


@pytest.mark.slow
def test_policies_see_the_same_batches_on_the_papers_times(evaluate, server, tmp_path):
    options = ("--times", "paper", "--batches", 5, "--json", *each("--policy", POLICIES))
    grid = (*each("--jobs", (30, 60)), *each("--deadline", (0.5, 2)))
    rows = json_lines(evaluate(*options, *grid, "--plots", tmp_path / ".plots"))
    by_point = {(row["policy"], row["jobs"], row["deadline"]): row for row in rows}
    amr2_row, amdp, greedy, exact = (by_point[policy, 30, 2] for policy in POLICIES)

    assert len(rows) == 16
    assert len({row["top1"] for row in rows if row["jobs"] == 30}) == 1
    assert exact["lp_bound"] >= exact["expected_accuracy"] >= amr2_row["expected_accuracy"]
    assert amr2_row["expected_accuracy"] >= amdp["expected_accuracy"] > greedy["expected_accuracy"]
    assert amr2_row["on_time"] == exact["on_time"] == amdp["on_time"] == 1
    assert 1.9 < amr2_row["worst_makespan"] <= 2
    assert by_point["greedy-rra", 30, 0.5]["on_time"] == 0
    assert not by_point["amr2", 60, 0.5]["feasible"]
    with Image.open(tmp_path / ".plots/accuracy.png") as plot:
        assert plot.width > 800
    assert json_lines(evaluate(*options, *grid, "--server", server.url)) == rows


def test_a_live_run_scores_the_right_labels(evaluate, server):
    done = evaluate("--server", server.url, "--jobs", 2, "--deadline", 30, "--batches", 3, "--csv")
    (row,) = csv.DictReader(io.StringIO(done.stdout))
    assert (row["top1"], row["expected_accuracy"], row["resnet50"]) == ("0.5", "0.804", "2.0")


def test_an_experiment_does_not_go_on_without_its_server(evaluate):
    done = evaluate("--server", f"http://127.0.0.1:{free_port()}", status=1)
    assert "Connection refused" in done.stderr
    assert done.stdout == ""


@pytest.mark.slow
def test_cascade_beats_the_optimum_on_the_half_that_it_was_not_fitted_to(reference, tmp_path):
    header, *lines = (reference / "imagenet/labels.csv").read_text().splitlines()
    held_out = [f"{reference}/imagenet/{line}" for line in lines[1::2]]
    (tmp_path / "odd.csv").write_text("\n".join([header, *held_out]))
    grid = (*each("--jobs", (30, 60)), *each("--deadline", (0.5, 1, 2, 4)), "--batches", 200)
    options = ("--times", "paper", "--json", *each("--policy", ("exact", "cascade")), *grid)
    rows = [
        row
        for row in json_lines(amr2("evaluate", tmp_path / "odd.csv", *options))
        if row["feasible"]
    ]
    gains = [
        ours["top1"] - exact["top1"] for exact, ours in zip(rows[::2], rows[1::2], strict=True)
    ]
    assert len(gains) == 7
    assert sum(gains) / 7 >= 0.02
    assert min(gains) >= -0.005
    assert {row["on_time"] for row in rows} == {1}


def test_own_policies_are_compared_on_an_own_table_of_times(
    evaluate, tmp_path, edge_models, light_server
):
    small, medium = edge_models
    (table := tmp_path / "times.csv").write_text(
        f"model,device,ms\n{small},edge,10\n{medium},edge,50\n{medium},pc,25\n{medium},nas,100\n"
    )
    options = ("--times", table, "--jobs", 14, "--deadline", 0.2, "--batches", 2, "--json")
    options += (*each("--policy", ("amr2", f"{OWN}:fastest", f"{OWN}:best")), "--solver", "native")
    rows = json_lines(evaluate(*options, "--plots", tmp_path / ".plots"))
    ours, fastest, best = rows
    assert list(ours["jobs_per_model"].values()) == [0, 4, 8, 2]
    assert (fastest["jobs_per_model"][small], fastest["worst_makespan"]) == (14, 0.14)
    assert (best["on_time"], best["worst_makespan"]) == (0, 0.7)
    assert (tmp_path / f".plots/split-{OWN}-best.png").exists()
    assert json_lines(evaluate(*options, "--server", light_server.url)) == rows


def test_no_row_has_amr2s_plans_under_the_name_of_a_policy_that_failed(evaluate):
    done = evaluate("--policy", f"{OWN}:broken", "--jobs", 2, "--deadline", 100, status=1)
    assert "with 2 images in 100 s: it raised ZeroDivisionError" in done.stderr
    assert done.stdout == ""
