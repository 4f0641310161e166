"""Joins ``tasks/learning/`` to the loop.

A task has a learner if one of its sources has keep_learning, or while a server that was added after
its teaching does not know it yet.
"""

import contextlib
import math
import shutil
from collections.abc import Callable, Mapping
from functools import partial

from amr2_edge.clock import Clock
from amr2_edge.config import PAGE_FILE
from amr2_edge.execution.runner import Runner
from amr2_edge.idle_process import IdleProcess
from amr2_edge.lanes.local import LocalLane
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.lanes.timing import Size
from amr2_edge.pictures.gallery import Gallery
from amr2_edge.records.event import state_for
from amr2_edge.records.finished import FinishedPeriod
from amr2_edge.records.heads import Heads, TaskGuess
from amr2_edge.records.identity import TaskId
from amr2_edge.records.report import Report
from amr2_edge.service.pipeline import Pipeline
from amr2_edge.service.teaching.reviewer import Reviewer
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.setup.setup import Setup
from amr2_edge.tasks.learning.account import IS_OFF, Account
from amr2_edge.tasks.learning.course import Course, Offer
from amr2_edge.tasks.learning.gathering import as_a_file
from amr2_edge.tasks.learning.journal import unused_folders
from amr2_edge.tasks.learning.learner import Learner
from amr2_edge.tasks.learning.learnt import Learnt
from amr2_edge.tasks.learning.pool import Picture
from amr2_edge.tasks.learning.spare_time import SpareTime
from amr2_edge.tasks.review import Question
from amr2_edge.vision.regions import crop
from amr2_edge.vision.variety import sketch_of
from amr2_edge.worker import Worker
from amr2_shared.errors import ImageError, NotFoundError, StoreError, reason

_SHARE_FOR_TAKING_HOLD = 0.05  # of a period; the results wait that long for their commit
_FRAME_SIDE = 1080
_MOST_PRESENT = 50


class Learning:
    def __init__(
        self,
        owner: SetupOwner,
        pipeline: Pipeline,
        gallery: Gallery,
        reviewer: Reviewer,
        runner: Runner,
        local: LocalLane,
        clock: Clock,
        worker: Worker,
        has_time: Callable[[], bool],
    ) -> None:
        """``has_time`` tells whether the period still has some to spare."""
        self._gallery, self._reviewer = gallery, reviewer
        self._period_s = owner.current.config.period
        self.now, self.wall = clock.now, clock.wall
        self.spare_time, self.process = SpareTime(self._period_s, clock.now), IdleProcess()
        self._owner, self._pipeline, self._runner, self._local = owner, pipeline, runner, local
        self._worker, self._has_time = worker, has_time
        self._learners: dict[str, Learner] = {}  # by the task's lineage
        self._teachings: dict[str, str] = {}
        self._closed_at = -math.inf

    # On the loop's thread

    def make_way(self, closed_at: float) -> None:
        """A batch is about to begin."""
        self._closed_at = closed_at
        self.spare_time.end()
        self._follow()

    def take_up(self, setup: Setup) -> None:
        self._follow()
        self._note_teachings(setup)

    def observe(self, period: FinishedPeriod) -> None:
        report, pairs = period.report, period.pairs
        if period.is_extra or not self._learners:
            return
        if not (has_backlog := bool(self._pipeline.backlog)):
            self.spare_time.begin(self._closed_at, report, self._servers, self._alone_s(report))
        until = self.now() + _SHARE_FOR_TAKING_HOLD * self._period_s
        for lineage, learner in self._learners.items():
            own = [
                (job, result)
                for job, result in pairs
                if job.keeps_features and job.heads and job.heads.lineage == lineage
                if not (result.reused or result.cause or result.error)
            ]
            if own and learner.wants_pictures:
                learner.gathering.take_hold(own, self.wall(), lambda: self.now() < until)
        for job, _ in pairs:  # a camera's job may be held for a while yet
            job.features = None
        for learner in self._learners.values():
            if not has_backlog:
                learner.look(self._local.interpreters, self._has_time)
            learner.go_on(has_backlog)

    def close(self) -> None:
        for learner in self._learners.values():
            learner.stop()
        self.process.stop()
        for learner in self._learners.values():
            learner.stop(patience_s=0.5)

    def _follow(self) -> None:
        """Start and stop learners as the newest set-up and the servers have it."""
        setup, learners = self._owner.current, {}
        offers = [
            Offer(lane, model)
            for lane in sorted(self._servers, key=lambda lane: lane.health.is_down)
            for model in lane.own_models
            if model.features_id
        ]
        at_hand, learning = [e for e in offers if not e.lane.health.is_down], _that_learn(setup)
        for lineage, task in that_may_learn(setup).items():
            known = setup.config, setup.tasks[task].file, setup.learnt[task], self._local.own_models
            course = Course(*known, offers if lineage in learning else at_hand, lineage in learning)
            if course.keeps_learning or course.untaught:
                learner = self._learners.get(lineage) or Learner(course, self, self._worker)
                learners[lineage], learner.course = learner, course
        for lineage in self._learners.keys() - learners.keys():
            self._learners[lineage].stop()
        self._learners = learners

    # On any thread

    def accounts(self, setup: Setup) -> dict[TaskId, Account]:
        """Of the tasks that keep learning, or have learnt."""
        found, learning = {}, _that_learn(setup).values()
        for task, learnt in setup.learnt.items():
            account = Account.of(setup.tasks[task].name, learnt.journal)
            if task in learning and (learner := self._learners.get(learnt.taught.lineage)):
                account.hindrance, account.is_busy = learner.hindrance, learner.is_busy
                account.waiting = len(learner.gathering)
            elif account.step is None:
                continue
            elif task not in learning:
                account.hindrance = learnt.fault or IS_OFF
            found[task] = account
        return found

    def undo(self, name: str, step: int, everything: bool) -> bool:
        """``step`` is the one that the user saw in use. False if that is undone already."""
        with self._owner.changing() as setup:
            named = [own for task, own in setup.learnt.items() if setup.tasks[task].name == name]
            if not named:
                raise NotFoundError("there is no such task; reload the page")
            learnt = max(named, key=lambda own: step in own.journal.in_use)
            left = [each.number for each in learnt.journal.steps]
            if step > max(left, default=-1) and not (everything and left):
                return False
            learnt.folder.undo(learnt.journal.teaching, step, everything)
            return True

    # On the worker

    def take_in(self, lineage: str) -> Learnt | None:
        self._owner.refresh()
        setup = self._owner.current
        return setup.learnt[task] if (task := that_may_learn(setup).get(lineage)) else None

    def present(self, lineage: str) -> list[Picture]:
        """The views that have a state. One of a source that does not learn has no guess."""
        setup, found = self._owner.current, list[Picture]()
        if (task := _that_learn(setup).get(lineage)) is None:
            return []
        heads = setup.learnt[task].heads
        classes = dict(zip(map(state_for, heads.classes), heads.class_ids, strict=True))
        states = {each.id: classes.get(each.state or "") for each in self._pipeline.subjects()}
        for watching in setup.watching.values():
            views = [view for view in watching.views if view.task == task and states.get(view.id)]
            frame = self._gallery.latest.get(watching.source_id)
            if not (views and frame and watching.is_live):
                continue
            with contextlib.suppress(ImageError):
                whole = frame.picture(_FRAME_SIDE)
                for view in views[: _MOST_PRESENT - len(found)]:
                    part, guess = crop(whole, view.box), str(states[view.id])
                    given = as_a_file(part), sketch_of(part), guess * watching.keeps_learning
                    found.append(Picture(view.id, self.wall(), *given))
        return found

    def ask_the_user(self, heads: Heads, picture: Picture, answer: TaskGuess) -> None:
        (view, time, file, sketch, _), guess = picture, heads.class_ids[answer.class_id]
        question = Question(view, guess, "both unsure", time, sketch)
        self._reviewer.add(heads.lineage, question, file)

    @property
    def _servers(self) -> list[RemoteLane]:
        return [lane for lane in self._runner.lanes if isinstance(lane, RemoteLane)]

    def _alone_s(self, report: Report) -> float:
        """What the batch would have taken on the edge's quickest model."""
        local, sizes = self._local, Size(*Size.table(job.header for job, _ in report.finished).T)
        return (
            min(float(local.timing.estimate(m.name, sizes).sum()) for m in local.models)
            / local.slots
        )

    def _note_teachings(self, setup: Setup) -> None:
        before = self._teachings
        self._teachings = {own.taught.lineage: own.journal.teaching for _, own in _in_turn(setup)}
        for lineage, teaching in self._teachings.items():
            if before.get(lineage, teaching) != teaching:
                self._reviewer.note_teaching(lineage)
        is_all_known = not any(each.waits_because for each in setup.watching.values())
        is_all_known &= not setup.left_out and PAGE_FILE not in setup.faults
        if before.keys() != self._teachings.keys() and is_all_known:
            self._worker.submit("learning", partial(_remove_unused, setup), "tidy", retries=True)


def _remove_unused(setup: Setup) -> None:
    in_use = [own.folder for own in setup.learnt.values()]
    try:
        for path in unused_folders(setup.config.state_dir, in_use):
            shutil.rmtree(path)
    except OSError as error:
        raise StoreError(
            f"cannot remove {error.filename} ({reason(error)}); check its disk and its permissions"
        ) from None


def _in_turn(setup: Setup) -> list[tuple[TaskId, Learnt]]:
    """The page's copy of a task file comes after the file, since it has the user's corrections."""
    return sorted(setup.learnt.items(), key=lambda pair: isinstance(pair[0], int))


def _that_learn(setup: Setup) -> dict[str, TaskId]:
    """By their lineage. Of a file and the page's copy of it, only the copy learns."""
    learning = (each for each in setup.watching.values() if each.keeps_learning)
    wanted = {view.task for each in learning for view in each.views}
    return {own.taught.lineage: t for t, own in _in_turn(setup) if t in wanted and not own.fault}


def that_may_learn(setup: Setup) -> Mapping[str, TaskId]:
    """As :func:`_that_learn`, with the tasks that would only be taught to a new server."""
    others = {own.taught.lineage: task for task, own in _in_turn(setup) if not own.fault}
    return others | _that_learn(setup)
