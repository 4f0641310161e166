"""Models at sizes under every policy. The models are real, and the times are the test's."""

import contextlib
import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from amr2_edge.config import config_from_arguments
from amr2_edge.evaluation.calibrate import measure
from amr2_edge.evaluation.experiment import Example, evaluate, open_bench
from amr2_edge.execution.drivers import VirtualDriver
from amr2_edge.execution.planner import Strategy
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.profiling import Profiler
from amr2_edge.lanes.shrinking import Shrinker
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job
from amr2_edge.setup.assembly import open_lanes, use_tasks
from amr2_edge.tasks.kinds import KINDS, Listed
from amr2_edge.vision.regions import Cuts, Cutter, frame_side
from amr2_shared.errors import ServerError
from amr2_shared.images import as_jpeg, decode, read_header
from amr2_shared.sizes import at_size
from harness.processes import toml
from tests.support import brightness, closer
from tests.support.stepped import FixedLanes, Stepped, camera

POLICIES = [{"policy": policy} for policy in ("amr2", "amdp", "exact", "cascade", "greedy-rra")]


@pytest.fixture(scope="module")
def frame(photos):
    return as_jpeg(decode(photos["coffee"]).resize((1920, 1080)))


@pytest.fixture(scope="module")
def file(tmp_path_factory, frame, edge_models, light_server):
    (folder := tmp_path_factory.mktemp("closer")).joinpath("1.jpg").write_bytes(frame)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(KINDS, "closer", Listed("closely", "tests.support.closer"))
        task = amr2.teach(closely=folder, models=edge_models[:1], servers=[light_server.url])
        task.save(folder / "spot.task")
        yield folder / "spot.task"


@pytest.fixture(scope="module")
def lane(edge_models):
    """The model takes 0.01 s at its own size, 0.04 s at twice that and 0.09 s at three times."""
    config = config_from_arguments(None, [], edge_models[:1])
    return FixedLanes(config.model_copy(update={"workers": 1}), 0.01).local


class Answering(brightness.Head):
    def answer(self, outputs, classes):
        return closer.TaskGuess(0, 0.6)


def task_at(lane, *multiples):
    """0 stands for the model itself."""
    own = lane.models[0]
    models = [at_size(own, own.input_size * times) if times else own for times in multiples]
    heads = [
        Answering(m.name, m.features_id, 0.6 + 0.1 * times, "", np.full(1, times + 1.0))
        for m, times in zip(models, multiples, strict=True)
    ]
    return Heads(str(multiples), ["thing"], heads)


def multiples_used(lane, photo, tasks, deadline_s, **strategy):
    runner = Runner([lane], (), Strategy(**{"solver": "native"} | strategy), VirtualDriver())
    report = runner.run([replace(Job.of("", photo), heads=heads) for heads in tasks], deadline_s)
    assert not report.carried
    assert report.makespan_s <= deadline_s or not runner.strategy.keeps_deadline
    runner.use_tasks([])
    assert lane.models == tuple(lane.own_models)
    sides = (int(result.model.partition("@")[2] or 0) for result in report.results)
    return sorted(side // lane.models[0].input_size for side in sides)


@pytest.mark.parametrize("strategy", [*POLICIES, {"solver": "cbc"}], ids=str)
@pytest.mark.parametrize("fastest", [0, 1], ids=["with a pooled head", "only at sizes"])
def test_a_long_period_buys_a_closer_look_and_a_short_one_is_on_time(
    lane, photos, strategy, fastest
):
    tasks = [task_at(lane, fastest, 2, 3)] * 6
    short, middling, long = (
        multiples_used(lane, photos["coffee"], tasks, deadline_s, **strategy)
        for deadline_s in (0.085, 0.3, 2.0)
    )
    if strategy.get("policy") == "greedy-rra":  # it takes the models in turn, and may overrun
        assert (short, long) == ([fastest] * 5 + [2], [fastest, fastest, 2, 2, 3, 3])
    else:
        assert short == [fastest] * 6
        assert sum(short) < sum(middling) < sum(long) == 18


@pytest.mark.parametrize("strategy", POLICIES, ids=str)
def test_tasks_with_other_sizes_share_a_batch(lane, photos, strategy):
    tasks = [task_at(lane, 0), task_at(lane, 1, 3)] * 2
    used = multiples_used(lane, photos["coffee"], tasks, 2.0, **strategy)
    assert used == ([0, 0, 1, 3] if strategy["policy"] == "greedy-rra" else [0, 0, 3, 3])


def test_only_the_box_that_may_be_looked_at_closely_is_cut_large(frame):
    boxes = [(0, 0, 0.5, 1), (0.5, 0, 1, 1)]
    cuts = Cuts(Job.of("", frame), boxes, 180, Cutter(), closest=[512, 0])
    assert min(cuts.picture(0, 445).size) >= 445
    assert cuts.header(0).pixels > 4 * cuts.header(1).pixels
    assert all(min(small.size) < 360 for small in (cuts.picture(0, 180), cuts.picture(1, 445)))
    assert frame_side(boxes, 180, (1920, 1080), [512, 0]) == 501
    assert frame_side(boxes, 180, (1920, 1080)) == 203


def test_a_photo_is_shrunk_to_the_size_that_the_server_looks_at(lane, frame):
    shrunk, _ = Shrinker(Profiler(1)).shrink(Job.of("", frame), at_size(lane.models[0], 512))
    assert read_header(shrunk).upright_size == (683, 384)


def test_a_task_with_only_sizes_classifies_here_and_on_a_server(
    file, frame, edge_models, light_server
):
    for servers, device in (([], "edge"), ([light_server.url], "server")):
        (result,) = amr2.classify(frame, task=file, models=edge_models[:1], servers=servers)
        assert (result.device, result.model[-4:], result.value) == (device, "@512", 24 * 42)


def test_a_size_that_a_server_cannot_answer_is_left_out_alone(file, edge_models, light_server):
    task = amr2.Task.load(file)
    config = config_from_arguments(None, [light_server.url], edge_models[:1])
    _, (server,) = open_lanes(config, refresh_profiles=True, tasks=[task])

    class Failing(closer.Head):
        def answer(self, outputs, classes):
            raise ServerError("it is out of memory")

    heads = [task.heads[3], Failing(**vars(task.heads[4]))]
    with contextlib.closing(server):
        use_tasks([server], [Heads("spot", [], heads)])
        assert [model.name for model in server.models if model.base] == [heads[0].model]
        assert list(server.problems) == [heads[1].model] and not server.health.is_down


def test_the_daemon_offers_sizes_only_while_the_task_is_in_use(tmp_path, file, frame, edge_models):
    box = {"name": "left", "box": [0, 0, 0.5, 1]}
    site = Stepped(tmp_path, edge_models[:1], sources=[camera("yard", regions=[box])])
    with site.start():
        assert site.daemon.runner.lanes[0].models[1:] == ()
        site.reload(task=str(file))
        site.step_until(lambda: site.daemon.runner.lanes[0].models[1:], "the sizes")
        site.show("yard", frame, periods=1)
        assert site.results()[-1].model.endswith("@512")
        del site.settings["task"]
        site.reload()
        site.step_until(lambda: not site.daemon.runner.lanes[0].models[1:], "their end")


def test_profile_and_doctor_know_the_sizes(tmp_path, file, edge_models):
    (tmp_path / "inbox").mkdir()
    settings = {"period": 1, "state_dir": "state", "models": edge_models[:1], "task": str(file)}
    settings |= {"sources": [{"type": "folder", "path": "inbox"}], "web": {"port": 0}}
    (config := tmp_path / "edge.toml").write_text(toml(settings | {"period": 60}))
    profile = CliRunner().invoke(app, ["profile", "--json", "--config", str(config)])
    names = [json.loads(line)["model"] for line in profile.stdout.splitlines()]
    assert names[1:] == [f"{names[0]}@{side}" for side in (256, 384, 512)]
    doctor = CliRunner().invoke(app, ["doctor", "--config", str(config)])
    assert "on the preferred model" in doctor.stdout and "gets a new head" not in doctor.stdout


def test_evaluate_and_calibrate_use_the_sizes(tmp_path, file, photos, edge_models):
    (photo := tmp_path / "photo.jpg").write_bytes(photos["coffee"])
    config = config_from_arguments(None, [], edge_models[:1])
    config = config.model_copy(update={"task": file, "state_dir": tmp_path})
    with open_bench(config, paper_times=False) as bench:
        measured = measure(bench.lanes, [(photo, 0)] * 20, heads=bench.heads)
        (row,) = evaluate(bench, [Example(photo, 0)], [Strategy()], [2], [600.0], batches=1)
    names = [f"{edge_models[0]}@{side}" for side in (256, 384, 512)]
    assert [model.name for model in measured.models] == names
    assert row.jobs_per_model[names[-1]] == 2
