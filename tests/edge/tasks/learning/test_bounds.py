"""What is kept, how often it is refitted, and which heads are taken."""

import math
import os
from collections import Counter
from functools import partial

import numpy as np
import pytest

from amr2_edge.idle_process import IdleProcess, report
from amr2_edge.records.heads import Head, Heads
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job, PackedFeatures, Result
from amr2_edge.tasks.learning import pool as pools
from amr2_edge.tasks.learning import verdict
from amr2_edge.tasks.learning.gathering import Gathering
from amr2_edge.tasks.learning.journal import KEPT, Journal, LearntFolder, Step, unused_folders
from amr2_edge.tasks.learning.pace import Pace
from amr2_edge.tasks.learning.pool import Picture, Pool, Seen
from amr2_shared.errors import Amr2Error
from amr2_shared.features import Block
from amr2_shared.wire import ModelInfo

EYE = np.eye(2, dtype=np.float32)
TEACHER = Head("teacher", "t", 0.9, 10 * EYE, np.zeros(2, np.float32), EYE, 1.0)


def model(name, accuracy):
    return ModelInfo(name=name, accuracy=accuracy, input_size=8, label_set="x", features_id=name)


def add(pool, features, level):
    seen = Seen("t", PackedFeatures((Block("mean", 0, 2),), bytes(features)))
    pool.add(Picture(ViewId("yard", None), 0, b"", np.full(4, level, np.float32), "a"), seen)


def test_a_full_pool_drops_lookalikes_of_its_largest_class(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "MOST_KEPT", 6)
    pool = Pool(folder := LearntFolder(tmp_path, "door"), TEACHER)
    for level in (0, 0.1):
        add(pool, [0, 100], level)
    for level in (10, 50, 90, 130, 131, 132, 133):
        add(pool, [100, 0], level)
    assert list(folder.numbered(KEPT)) == [1, 2, 3, 4, 5, 9]
    assert [label for _, label in Pool(folder, TEACHER).usable()] == [1, 1, 0, 0, 0, 0]


def test_each_undo_bars_the_pictures_of_its_own_step(tmp_path):
    pool = Pool(folder := LearntFolder(tmp_path, "door"), TEACHER)
    for number in (1, 2, 3):
        add(pool, [100, 0], 10 * number)
        with folder.changing("taught") as journal:
            journal.add(Step(number=number, time=0, teacher="", pictures=1, up_to=number, gains=[]))
    folder.undo("taught", 3)
    assert (folder.journal("taught").in_use, list(folder.numbered(KEPT))) == ([2], [1, 2])
    folder.undo("taught", 2, everything=True)
    assert (folder.journal("taught").in_use, list(folder.numbered(KEPT))) == ([], [])
    assert Pool(folder, TEACHER).knows(np.full(4, 30.5, np.float32), "another guess")


def test_the_folders_of_tasks_that_have_gone_do_not_pile_up(tmp_path):
    folders = [LearntFolder(tmp_path, str(number)) for number in range(5)]
    for age, folder in enumerate(reversed(folders)):
        folder.path.mkdir(parents=True)
        os.utime(folder.path, (0, 100 - age))
    assert unused_folders(tmp_path, folders[:1]) == [folders[2].path, folders[1].path]


def test_a_month_of_ever_new_pictures_that_teach_nothing_costs_little():
    journal, newest, fitted_at, added_at, refits = Journal(teaching=""), 0, 0, 0, []
    for now in [*range(0, 6000, 8), *range(6000, 30 * 86_400, 600)]:
        pace = Pace(journal, newest)
        if pace.refit_at(fitted_at, added_at) <= now:
            journal.tried, journal.fruitless, fitted_at = newest, journal.fruitless + 1, now
            refits.append(newest)
        elif pace.takes_pictures:
            newest, added_at = newest + 1, now
    assert refits[:3] == [20, 40, 70]
    assert len(refits) < 40
    assert newest <= 600 + 30 * 50


def test_no_new_picture_means_no_refit():
    assert Pace(Journal(teaching="", tried=30), 30).refit_at(0, 0) == math.inf


def test_the_state_that_a_camera_mostly_shows_does_not_swamp_the_other():
    class_ids = [0] * 200 + [1] * 3
    taken = Counter(class_ids[n] for n in verdict.balanced(class_ids, [5, 5]))
    assert taken == {0: 11, 1: 3}
    assert len(verdict.balanced([0, 1, 2] * 40, [5, 5, 5])) == 120


def test_a_head_must_do_as_well_as_the_taught_one_and_nearly_as_well_as_the_one_in_use():
    assert verdict.objection(0.8, None, 0.8, 30) is None
    assert "77%, against 80% as taught" in verdict.objection(0.8, None, 0.767, 30)
    assert verdict.objection(0.7, 0.9, 0.867, 30) is None
    assert "80%, against 90% now" in verdict.objection(0.7, 0.9, 0.8, 30)


def test_luck_ranks_no_pupil_above_its_teacher_or_a_better_model():
    models = [model("small", 0.4), model("medium", 0.66)]
    assert verdict.ratings(models, [0.6, 0.7], [0.95, 0.8], 0.9) == [0.9, 0.9]
    assert verdict.ratings(models, [0.5, 0.75], [0.625, 0.875], 0.9) == [0.625, 0.875]


def test_the_least_sure_picture_is_asked_about_first_unless_its_class_has_plenty(photos):
    heads, gathering, pairs = Heads("door", ["open", "shut"], [TEACHER]), Gathering(), []
    for name, class_id, confidence in (("cat", 0, 0.9), ("coffee", 0, 0.6), ("rocket", 1, 0.7)):
        job = Job.of(name, photos[name])
        job.heads = heads
        pairs += [(job, Result(name, class_id, confidence=confidence, device="edge"))] * 2
    gathering.take_hold(pairs, 0, lambda: True)
    gathering.look(heads, None, lambda *_: False, lambda: True)
    assert len(gathering) == 3
    assert gathering.best("t", Counter()).confidence == 0.6
    assert gathering.best("t", Counter(open=40, shut=2)).confidence == 0.7


def test_a_refit_has_idle_priority_and_its_failure_is_an_error():
    process = IdleProcess()
    assert process.call(partial(os.getpriority, os.PRIO_PROCESS, 0)) == 19
    with pytest.raises(Amr2Error, match="too little memory"):
        process.call(partial(os._exit, 9))


def test_an_idle_process_reports_progress_and_the_cause_of_a_bug(caplog):
    process, told = IdleProcess(), []
    assert process.call(partial(report, "half"), told.append) is None
    assert told == ["half"]
    with pytest.raises(Amr2Error, match=r"the refit failed \(invalid literal"):
        process.call(partial(int, "x"))
    assert "Traceback" in caplog.text
