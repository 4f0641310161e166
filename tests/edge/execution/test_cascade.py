"""The cascade's choices on a virtual clock, and on real models what it saves by decoding once."""

import io

import pytest
from PIL import Image

from amr2_edge.config import load_config
from amr2_edge.execution.drivers import VirtualDriver
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.pictures import PictureCache
from amr2_edge.lanes.profiling import Profiler
from amr2_edge.lanes.shrinking import Shrinker
from amr2_edge.lanes.timing import Profile, Size, Timing
from amr2_edge.records.job import Job
from amr2_edge.setup.assembly import open_runner
from amr2_shared.calibration import Calibration
from amr2_shared.classifier import Guess
from amr2_shared.images import Header
from harness.link import link_to
from harness.processes import wait_for
from harness.reference import ESPRESSO
from tests.support.lanes import Rig, dictate_times, make_jobs


def is_hard(job):
    return int(job.source) % 4 == 3


@pytest.fixture
def rig():
    """Every fourth image is hard: only the server is sure of it, and says class 1."""
    rig = Rig(policy="cascade")
    rig.edge.guess = lambda task: Guess(0, 0.1 if is_hard(task.job) else 0.99)
    rig.server.guess = lambda task: Guess(1, 0.9)
    return rig


def test_time_goes_to_the_doubtful_images_and_the_server_never_waits(rig):
    report = rig.run(60)
    assert report.on_time
    assert rig.server.tasks[0].started_at == 0
    assert len(rig.server.tasks) == 9
    for job, result in report.finished:
        assert result.model == result.seen_by[-1]
        if is_hard(job):
            assert result.model != "small"
    assert all(
        is_hard(job)
        for job, result in report.finished
        if len(result.seen_by) > 1 and result.device == "server"
    )
    assert ("small", "large") in {result.seen_by for result in report.results}


def test_with_time_for_the_better_model_the_cheap_pass_is_skipped(rig):
    report = rig.run(20)
    assert {task.model.name for task in rig.edge.tasks} == {"medium"}
    assert all(result.model == "large" for job, result in report.finished if is_hard(job))


def test_when_the_server_can_take_everything_the_edge_does_nothing(rig):
    assert {result.seen_by for result in rig.run(6).results} == {("large",)}


def test_confidence_counts_as_calibrated_not_as_claimed(rig):
    """A model whose confidence means nothing cannot steer the server to the hard images."""
    blind = Calibration(slope=0, intercept=0)
    rig.edge.models = tuple(m.model_copy(update={"calibration": blind}) for m in rig.edge.models)
    upgraded = [job for job, result in rig.run(60).finished if len(result.seen_by) > 1]
    assert sum(map(is_hard, upgraded)) < len(upgraded) / 2


def test_the_cache_is_bounded_and_gives_up_the_surest_first():
    cache, jobs = PictureCache(2 * 400), make_jobs(3)
    for job, confidence in zip(jobs, (0.2, 0.9, 0.5), strict=True):
        cache.put(job, Image.new("RGB", (10, 10)), confidence)
    assert [job in cache for job in jobs] == [True, False, True]
    assert cache.size_bytes == 800


def test_a_second_local_look_does_not_read_the_file_again(edge_models, photos):
    config = load_config(None, period=1, models=edge_models, policy="cascade", workers=1)
    reads = []
    jobs = [
        Job.of(str(n), photos["rocket"], lambda n=n: reads.append(n) or photos["rocket"])
        for n in range(12)
    ]
    with open_runner(config) as runner:
        runner = Runner(runner.lanes, runner.labels, runner.strategy, VirtualDriver())
        dictate_times(runner.lanes[0], dict(zip(edge_models, (0.005, 0.1), strict=True)))
        results = runner.run_to_the_end(jobs, 0.7).results
    assert sorted(reads) == list(range(12))
    assert any(len(result.seen_by) == 2 for result in results)


@pytest.mark.parametrize(("s_per_byte", "shrinks"), [(1e-11, False), (1e-5, True)])
def test_shrinking_is_chosen_only_where_it_saves_more_than_it_costs(s_per_byte, shrinks):
    shrinker, model = (
        Shrinker(Profiler(samples=1)),
        Rig().server.models[0].model_copy(update={"input_size": 224}),
    )
    timing = Timing({model.name: Profile(0.02, s_per_byte)})
    sizes = Size.table([Header("JPEG", 4000, 3000, 4_000_000), Header("JPEG", 300, 200, 20_000)])
    seconds, edge_s = shrinker.weigh(timing, model, Size(*sizes.T))
    assert (edge_s > 0).tolist() == [shrinks, False]
    assert (seconds < timing.estimate(model.name, Size(*sizes.T))).tolist() == [shrinks, False]


def test_a_large_photo_is_shrunk_on_a_slow_link(light_server, edge_models, photos):
    file = io.BytesIO()
    Image.open(io.BytesIO(photos["coffee"])).resize((2400, 1600)).save(file, "JPEG", quality=97)
    upload_s = max(0.4, 5 * light_server.answer_s(file.getvalue()))
    with link_to(light_server.url) as link:
        config = load_config(
            None, period=1, models=edge_models[:1], profile_samples=3, servers=[{"url": link.url}]
        )

        def largest_upload():
            link.sizes.clear()
            (result,) = runner.run([Job.of("big", file.getvalue())], 600).results
            assert (result.class_id, result.device) == (ESPRESSO, "server")
            return max(link.sizes)

        with open_runner(config) as runner:
            link.delay_s = lambda size: upload_s * size / file.tell()
            wait_for(lambda: largest_upload() < file.tell() / 10, "a shrunk upload")
