"""Regions, repeated answers and states, with the test in the place of the models."""

import io
import math
from types import SimpleNamespace

import pytest
from PIL import Image, ImageDraw

from amr2_edge.config import load_config
from amr2_edge.records import job as job_module
from amr2_edge.records.event import State
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job, Result
from amr2_edge.sensors.states import States, step
from amr2_edge.vision.frames import Conditions, Frames
from amr2_shared.errors import UsageError
from amr2_shared.images import as_jpeg, decode
from harness.scenes import as_a_camera_sees

HALVES = [{"name": "left", "box": [0, 0, 0.5, 1]}, {"name": "right", "box": [0.5, 0, 1, 1]}]


def watching(**keys):
    source = {"type": "folder", "path": "inbox"} | keys
    return {"inbox": load_config(None, period=1, sources=[source]).sources[0].watching(None)}


def door(open_by=0, size=(320, 240)):
    picture = Image.linear_gradient("L").resize(size).point(lambda v: 120 + v / 3).convert("RGB")
    if open_by:
        ImageDraw.Draw(picture).rectangle((40, 0, 39 + open_by, 240), "black")
    return as_jpeg(picture)


class Scene:
    def __init__(self, **keys):
        self.watching, self.frames, self.states = watching(**keys), Frames(), States({}, {})
        self.count, self.is_weak, self.events = 0, False, []
        self.heads = None

    def jobs(self, *files):
        arrivals = [Job.of(str(self.count + n), data) for n, data in enumerate(files)]
        for self.count, job in enumerate(arrivals, self.count + 1):  # noqa: B020
            job.source_name, job.seen_at, job.made_at = "inbox", self.count, self.count
        now = Conditions(
            self.watching,
            {None: self.heads},
            60,
            math.inf,
            self.states.is_pending,
            lambda *_: self.is_weak,
        )
        return self.frames.jobs_for(arrivals, now)

    def answer(self, jobs, label="closed", confidence=0.9):
        done = self.frames.finish(
            (job, Result(job.source, 0, label, confidence, region=job.region)) for job in jobs
        )
        pairs = [pair for frame in done for pair in frame.pairs]
        changes = self.states.observe(pairs, self.watching, self.frames.unfinished)
        self.events += [(c.event.before, c.event.label) for c in changes if c.event]
        return [result for _, result in pairs]

    def reused(self, *files, label="closed"):
        """A period for each file."""
        return [self.answer(self.jobs(data), label)[0].reused for data in files]


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ([0.4, 0.2, 0.4, 0.9], "it is empty"),
        ([0.1, -0.2, 0.4, 0.9], "outside the frame"),
        ([0.1, 0.2, 1.1, 0.9], "outside the frame"),
        ([100, 20, 400, 300], "looks like pixels"),
        ([0.1, 0.2, 0.4], "left, top, right and bottom"),
    ],
)
def test_a_bad_box_is_explained(box, message):
    with pytest.raises(UsageError, match=rf"regions\[0\].box: .*{message}"):
        watching(regions=[{"name": "a", "box": box}])
    with pytest.raises(UsageError, match="two regions are named 'left'"):
        watching(regions=HALVES[:1] * 2)


def test_a_frame_is_decoded_once_upright_and_no_larger_than_needed(monkeypatch):
    picture, exif, file = Image.new("RGB", (1600, 1200), "red"), Image.Exif(), io.BytesIO()
    picture.paste("blue", (0, 0, 1600, 600))
    exif[0x0112] = 6  # the top is on the right
    picture.save(file, "JPEG", exif=exif)
    decoded = []
    monkeypatch.setattr(job_module, "decode", lambda *a: decoded.append(decode(*a)) or decoded[-1])
    left, right = Scene(regions=HALVES).jobs(file.getvalue())
    assert left.picture(60).getpixel((9, 9))[0] > 200 < decode(right.read()).getpixel((9, 9))[2]
    assert [each.size for each in decoded] == [(150, 200)]


def test_a_frame_is_finished_only_with_all_of_its_regions():
    scene = Scene(regions=HALVES)
    left, right = scene.jobs(door())
    assert scene.answer([right]) == []
    assert [result.region for result in scene.answer([left])] == ["left", "right"]


def test_only_the_region_that_changes_is_labelled():
    scene = Scene(regions=HALVES, skip_unchanged=True, confirm=1)
    scene.answer(scene.jobs(door()))
    assert [job.region for job in scene.jobs(door(30))] == ["left"]


def test_a_pending_change_is_labelled_afresh_and_a_quiet_scene_now_and_then():
    scene = Scene(skip_unchanged=True, refresh=10)
    assert scene.reused(*[door()] * 5) == [False] * 3 + [True] * 2
    assert scene.reused(*[door(60)] * 14, label="open") == [False] * 3 + [True] * 9 + [False, True]
    assert scene.events == [(None, "closed"), ("closed", "open")]


def test_frames_of_one_batch_wait_for_the_first_ones_answer():
    scene = Scene(skip_unchanged=True)
    jobs = scene.jobs(*[door()] * 10)
    assert len(jobs) == 3
    assert sum(result.reused for result in scene.answer(jobs)) == 7
    assert scene.events == [(None, "closed")]


def test_a_door_that_creeps_open_is_noticed():
    scene = Scene(skip_unchanged=True, confirm=1)
    closed, opened = decode(door()), decode(door(60))
    files = [as_jpeg(Image.blend(closed, opened, step / 100)) for step in range(40)]
    assert 1 < scene.reused(*files).count(False) < 10


def test_a_weak_answer_is_replaced_but_not_tried_for_ever():
    scene = Scene(skip_unchanged=True, confirm=1)
    scene.is_weak = True
    reused = scene.reused(*[door()] * 60)
    assert (reused[1], reused.count(False)) == (False, 4)


@pytest.mark.parametrize(
    ("labels", "confirm", "states"),
    [("aaabaabbbb", 3, "--aaaaaabb"), ("aaa?a?????a", 3, "--aaaaaaa??"), ("a?a???b", 1, "aaaaa?b")],
)
def test_a_state_needs_a_run(labels, confirm, states):
    state, found = State(), ""
    for label in labels:
        state = step(state, label.replace("?", "unknown"), confirm)
        found += (state.label or "-").replace("unknown", "?")
    assert found == states


def test_unsure_answers_give_unknown():
    scene = Scene()
    scene.answer(scene.jobs(*[door()] * 3))
    scene.answer(scene.jobs(*[door()] * 5), "open", confidence=0.2)
    assert scene.events == [(None, "closed"), ("closed", "unknown")]


def test_results_count_in_the_order_of_their_frames():
    scene = Scene()
    jobs = scene.jobs(*[door()] * 6)
    scene.answer(jobs[3:], "open")
    assert scene.events == []
    scene.states = States({}, {}, scene.states.held(scene.watching))  # as after a restart
    scene.answer(jobs[:3], "closed")
    assert scene.events == [(None, "closed"), ("closed", "open")]


def test_a_change_that_must_wait_for_a_backlog_is_still_confirmed_and_pictured():
    scene = Scene(skip_unchanged=True)
    earlier = scene.jobs(door(20))
    assert scene.reused(*[door(60)] * 4, label="open") == [False] * 3 + [True]
    scene.answer(earlier)
    assert (scene.events, all(scene.states.pictures.values())) == ([(None, "open")], True)


@pytest.mark.parametrize(
    ("light", "open_by", "confidence", "state"),
    [
        (0.6, 0, 0.51, "closed"),
        (0.6, 0, 0.65, "closed"),
        (0.6, 0, 0.8, "open"),
        (0.6, 80, 0.51, "unknown"),
        (1.5, 0, 0.51, "unknown"),
    ],
)
def test_only_fading_light_lets_a_sure_answer_outlast_unsure_ones(
    light, open_by, confidence, state
):
    scene = Scene(skip_unchanged=True)
    scene.heads = Heads("door", ("closed", "open"), [])
    scene.reused(*[door()] * 4)
    later = as_jpeg(decode(door(open_by)).point(lambda level: level * light))
    for _ in range(30):
        scene.answer(scene.jobs(later), "open", confidence)
    assert scene.events[-1][1] == state


@pytest.mark.parametrize(("features_id", "is_noticed"), [("cells@512", True), ("pooled", False)])
def test_a_small_thing_is_noticed_by_a_task_that_looks_inside(photos, features_id, is_noticed):
    scene, ground = Scene(skip_unchanged=True, confirm=1), decode(photos["coffee"])
    scene.heads = Heads("door", ("closed", "open"), [SimpleNamespace(features_id=features_id)])
    ground = ground.resize((1280, 720))
    still = [as_a_camera_sees(ground, seed, 1 + seed / 50, noise=8) for seed in range(5)]
    assert scene.reused(*map(as_jpeg, still)) == [False] + [True] * 4
    box = (392, 252, 412, 272)
    ground.paste(ground.crop(box).point(lambda level: level - 40 * (-1) ** (level < 40)), box)
    assert scene.reused(as_jpeg(as_a_camera_sees(ground, 9))) == [not is_noticed]
