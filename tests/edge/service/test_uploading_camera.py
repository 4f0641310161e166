"""A camera that puts its photos in a folder: at regular times, or when something happens."""

import itertools
import os
import time

import pytest

from amr2_edge.records.job import Job, Result
from amr2_edge.sensors.bursts import PAUSE_S
from amr2_edge.sensors.states import States
from amr2_edge.setup.entry_values import checked
from amr2_edge.setup.forms import form_of
from amr2_edge.sources import base
from amr2_edge.sources.folder import source as folder_source
from amr2_edge.sources.folder.rhythm import Rhythm
from amr2_edge.sources.folder.settings import FolderSettings
from amr2_edge.vision.watching import Watching
from tests.support.stepped import Stepped

START = 1_700_000_000
LABELS = {"c": "cup", "l": "launch"}


class Later:
    """The sources' two clocks, which the test puts forward."""

    thread_time, ahead_s = staticmethod(time.thread_time), 0.0

    def monotonic(self):
        return time.monotonic() + self.ahead_s

    def time(self):
        return time.time() + self.ahead_s


@pytest.fixture
def later(monkeypatch):
    clock = Later()
    for module in (base, folder_source):
        monkeypatch.setattr(module, "time", clock)
    return clock


class Uploads(Stepped):
    def __init__(self, folder, scene, **keys):
        scene.task.save(folder / "things.task")
        keys = {"min_confidence": 0.0} | keys
        super().__init__(folder, scene.models, keys, task="things.task", period=0.2)
        self.scene, self.numbers = scene, itertools.count()

    def put(self, letter, second):
        draft, name = self.folder / "draft", f"{next(self.numbers)}.jpg"
        draft.write_bytes(self.scene.examples[LABELS[letter]][0])
        os.utime(draft, (START + second,) * 2)
        self.inbox.mkdir(exist_ok=True)
        draft.rename(self.inbox / name)

    def upload(self, letters, seconds):
        """Each is labelled before the next comes."""
        for letter, second in zip(letters, seconds, strict=True):
            count = len(self.results())
            self.put(letter, second)
            self.wait_for_results(count + 1)

    def story(self):
        return "".join(event.label[0] for event in self.events())


@pytest.mark.parametrize("is_backlog", [False, True])
@pytest.mark.parametrize(
    ("letters", "seconds", "keys", "story"),
    [
        ("clclc", (0, 600, 700, 9000, 9100), {}, "clclc"),
        ("cclcc", (0, 600, 700, 9000, 9100), {"confirm": 3}, ""),
        ("ccclcc", range(0, 60, 10), {}, "c"),
        ("cclc", (0, 600, 602, 9000), {}, "clc"),  # the end of a short burst stands
        ("ccclc", (0, 600, 602, 604, 9000), {}, "c"),  # unless more of it says otherwise
        ("cccccccl", range(0, 160, 20), {"skip_unchanged": True}, "c"),
    ],
)
def test_only_photos_that_are_close_in_time_confirm_each_other(
    tmp_path, scene, is_backlog, letters, seconds, keys, story
):
    site = Uploads(tmp_path, scene, **keys)
    for each in zip(letters, seconds, strict=True) if is_backlog else ():
        site.put(*each)
    with site.start():
        if not is_backlog:
            site.upload(letters, seconds)
        site.wait_for_results(len(letters))
        site.step()
        assert site.story() == story


def test_the_first_photo_of_a_burst_does_not_count_against_the_next_ones(tmp_path, scene):
    site = Uploads(tmp_path, scene)
    for each in zip("clcc", (0, 600, 601, 602), strict=True):
        site.put(*each)
    with site.start():
        site.wait_for_results(4)
        assert site.story() == "c"


@pytest.mark.parametrize("has_a_gap", [False, True])
def test_of_a_busy_period_only_photos_beside_a_pause_get_an_events_picture(scene, has_a_gap):
    """Each such picture costs the loop a decoding, and the card a file."""
    watching = Watching("inbox", has_bursts=True)
    seconds = [*range(1, 21), *range(600, 620)]
    photo = scene.examples["cup"][0]
    gap, *jobs = [
        Job(f"{s}.jpg", lambda: photo, source_name="inbox", made_at=START + s)
        for s in [0, *seconds]
    ]
    results = [
        Result(job.source, label=f"thing {n}", confidence=0.9, id=job.source)
        for n, job in enumerate(jobs)
    ]
    states = States({}, {})
    states.observe(zip(jobs, results, strict=True), {"inbox": watching}, [gap] if has_a_gap else [])
    foreseen = [change.event.source for change in states.foreseen]
    assert foreseen == (
        ["1.jpg", "2.jpg", "3.jpg", "20.jpg", "600.jpg", "619.jpg"] if has_a_gap else ["619.jpg"]
    )
    assert all(change.picture for change in states.foreseen)


def test_a_restart_neither_ends_a_burst_nor_forgets_a_pause(tmp_path, scene, later):
    site = Uploads(tmp_path, scene, after="delete")
    for letters, seconds, story in (("cc", (0, 100), "c"), ("l", [700], "cl"), ("c", [710], "cl")):
        with site.start():
            site.upload(letters, seconds)
            assert site.story() == story
    with site.start():
        site.step(3)
        assert site.story() == "cl"
        later.ahead_s += PAUSE_S + 1
        site.step_until(lambda: site.story() == "clc", "the end of the burst")
        assert site.events()[-1].result_id == site.results()[-1].id


def test_a_doubtful_photo_by_itself_makes_the_state_unknown(tmp_path, scene):
    with Uploads(tmp_path, scene).start() as site:
        site.upload("cc", (0, 100))
        site.reload(sources=[site.settings["sources"][0] | {"min_confidence": 1.0}])
        site.upload("ll", (110, 700))
        assert [(each.label, each.cause) for each in site.events()[1:]] == [("unknown", "unsure")]
        assert site.events()[-1].result_id == site.results()[-1].id


def test_setting_confirm_to_its_default_takes_effect_on_a_reload(tmp_path, scene):
    with Uploads(tmp_path, scene).start() as site:
        site.upload("cc", (0, 100))
        site.reload(sources=[site.settings["sources"][0] | {"confirm": 3}])
        site.upload("l", [700])
        assert site.story() == "c"


def test_the_form_sets_confirm_only_if_it_is_filled_in():
    form = form_of("sources", "folder")
    assert (form.marks["confirm"].initial, "confirm" in form.defaults) == ("", False)
    for typed, has_bursts in (("", True), (3, False)):
        given = {"type": "folder", "name": "a", "path": "b", "confirm": typed, "expect_every": 60}
        table = FolderSettings.model_validate(checked("sources", given))
        assert (table.watching(None).has_bursts, table.expect_every) == (has_bursts, 60)


@pytest.mark.parametrize(("gap_s", "waited_s"), [(10, 10), (1800, 1800), (300, 0)])
def test_files_go_on_counting_when_summer_time_ends(tmp_path, scene, later, gap_s, waited_s):
    with Uploads(tmp_path, scene, confirm=1).start() as site:
        site.upload("cl", (0, -20))
        assert site.story() == "c"  # that one is only late
        later.ahead_s += waited_s
        site.upload("lc", (gap_s - 3600, gap_s - 3590))
        assert site.story() == "clc"


@pytest.mark.parametrize("after", ["keep", "delete"])
def test_a_camera_that_stops_uploading_is_offline_also_after_a_restart(
    tmp_path, scene, later, after
):
    site = Uploads(tmp_path, scene, expect_every=600, after=after, skip_unchanged=True)
    with site.start():
        site.upload("cc", (0, 600))
        later.ahead_s += 1500
        site.step(40)
        assert site.story() == "c"
    later.ahead_s += 400  # neither run has waited long enough by itself
    for _ in range(2):
        with site.start():
            site.step()
            site.step_until(lambda: site.story() == "cu", "unknown")
            (state,) = site.ask("GET", "/states.json")
            assert (state["state"], state["cause"]) == ("unknown", "offline")
            assert 'raise "Seconds between two pictures" (expect_every)' in site.problems()[0]
            assert not site.daemon.pipeline.subjects()[0].is_alive
    with site.start():
        site.upload("c", [4000])
        assert site.story() == "cuc"
        site.step_until(lambda: not site.problems(), "health")


def test_status_suggests_expect_every_from_the_files_that_are_there(tmp_path, scene):
    site = Uploads(tmp_path, scene)
    for number in range(12):
        site.put("c", 60 * number)
    for _ in range(2):
        with site.start():
            site.wait_for_results(12)
            parts = site.ask("GET", "/status.json")["parts"]
            (note,) = (part["note"] for part in parts if part["kind"] == "source")
            assert "(expect_every = 60)" in note


@pytest.mark.parametrize(
    ("gaps", "expect_every", "is_suggested"),
    [
        ([58, 63, 60, 120, 59, 61] * 4, None, True),
        ([60] * 20, 60, False),
        ([60] * 5, None, False),
        ([1] * 15, None, False),
        ([300, 40, 7000, 90, 2500, 600] * 4, None, False),
        (([2] * 20 + [5000]) * 3, None, False),
    ],
)
def test_only_a_rhythm_gets_the_suggestion(gaps, expect_every, is_suggested):
    rhythm = Rhythm(expect_every, 0, 0)
    for date in itertools.accumulate(gaps):
        rhythm.note_picture(0, date)
    assert bool(rhythm.advice) == is_suggested
