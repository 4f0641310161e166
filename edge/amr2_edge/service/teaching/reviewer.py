"""Keeps each task's review: it gathers doubtful results, and drops what a teaching settles."""

import contextlib
import logging
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from amr2_edge.clock import Clock
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.pictures.gallery import Gallery
from amr2_edge.records.cause import ADVICE
from amr2_edge.records.event import UNKNOWN
from amr2_edge.records.findings import Findings
from amr2_edge.records.finished import FinishedPeriod
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.records.track_record import MONTH_S, Check
from amr2_edge.setup.setup import Setup
from amr2_edge.store import questions
from amr2_edge.tasks.in_use import best_guess
from amr2_edge.tasks.review import Question, Reason, Review, reason_for
from amr2_edge.vision.kept import KEPT_SIDE, as_kept
from amr2_edge.vision.variety import sketch, sketch_of
from amr2_edge.vision.watching import Watching
from amr2_edge.worker import Worker
from amr2_shared.errors import ImageError, OutdatedError, StoreError
from amr2_shared.images import decode

log = logging.getLogger(__name__)
REVIEW = "review"
"""The name of its chores, and of the holder of its pictures."""
_REST_OF_A_VIEW_S = 5.0
_MOST_BOXES, _MOST_FILES = 200, 5  # in a period; a file must be decoded again
_FEW_VIEWS = 4  # a black frame may be normal for a garage door, but hardly for a car park
_SAVE_EVERY_S = 600.0
_SHARE_WITH_SPARE_TIME = 0.9  # of a period


class Reviewer:
    """An observer. Only the questions that are shown or closed outlast the daemon."""

    def __init__(self, gallery: Gallery, worker: Worker, clock: Clock) -> None:
        self.interpreters: Interpreters | None = None
        """The loop gives them once the models are loaded."""
        self.checks: tuple[Check, ...] = ()
        """All that were drawn in the last month, oldest first."""
        self._pictures, self._places = gallery.pictures, gallery.places
        self._worker, self._clock = worker, clock
        self._lock = threading.Lock()
        self._setup: Setup | None = None
        self._reviews: dict[str, Review] = {}  # by the task's lineage
        self._heads: dict[ViewId, Heads] = {}
        self._checked: dict[Question, Heads] = {}  # the heads that found each one doubtful
        self._offered_at: dict[ViewId, float] = {}
        self._moved_at: dict[ViewId, float] = {}
        self._given_to_save: object = []  # the worker tries until it is saved, and shows why not
        self._save_due = self._spare_until = -math.inf
        self._recheck_s = 0.0

    # On any thread

    def shown(self) -> list[tuple[Question, Heads]]:
        """Each with the task that it is about."""
        with self._lock:
            pairs = ((q, lineage) for lineage, own in self._reviews.items() for q in own.shown)
            return [(q, heads) for q, lineage in pairs if (heads := self._asker(q, lineage))]

    def counts(self) -> Counter[ViewId]:
        return Counter(question.view for question, _ in self.shown())

    def find(self, question_id: str) -> Question | None:
        with self._lock:
            return next((q for q in self._questions if q.id == question_id), None)

    def settle(self, question_id: str, now: float, answer: Callable[[Question], None]) -> None:
        """``answer`` stores what the user said. It is called once, however often this is."""
        with self._lock:
            question = next((q for q in self._questions if q.id == question_id), None)
            if question is None or question.closed_at is not None:
                raise OutdatedError("that question has been answered or settled already")
            was_shown, question.closed_at, question.is_shown = question.is_shown, now, False
        try:
            answer(question)
        except BaseException:
            question.closed_at, question.is_shown = None, was_shown
            raise
        self._save_soon()

    def reopen(self, question_id: str) -> bool:
        """False if it is open already, or has gone."""
        if (question := self.find(question_id)) is None or question.closed_at is None:
            return False
        question.closed_at, question.is_shown = None, True
        self._save_soon()
        return True

    def add(self, lineage: str, question: Question, file: bytes) -> None:
        """A picture that a server is unsure of. Only a new teaching can settle that."""
        with self._lock:
            is_present = question.time >= self._moved_at.get(question.view, -math.inf)
            if is_present and self._asker(question, lineage):
                review = self._reviews.setdefault(lineage, Review())
                if not review.joins(question.guess, question.sketch, question.reason):
                    self._add(review, question, file)
                review.choose(question.time)

    def add_check(self, check: Check, question: Question, file: bytes) -> None:
        with self._lock:
            kept = (each for each in self.checks if check.time - each.time < MONTH_S)
            self.checks = (*kept, check)
            review = self._reviews.setdefault(check.lineage, Review())
            self._add(review, question, file)
            review.choose(check.time)
        self._save_soon()

    def open_checks(self) -> set[str]:
        with self._lock:
            return {q.id for q in self._questions if q.reason == "check" and q.closed_at is None}

    def note_teaching(self, lineage: str) -> None:
        """The server's doubts were about the teaching before, so the edge is asked again."""
        with self._lock:
            for question in self._reviews.get(lineage, Review()).questions:
                if question.reason == "both unsure":
                    question.reason = "unsure"
                    self._checked.pop(question, None)

    # On the loop's thread

    def take_up(self, setup: Setup) -> None:
        """Questions go with their view, its task or its place. The first call reads the stored."""
        if self._setup is None:
            self._recall(setup.config.state_dir)
        self._setup, moved, wall = setup, self._places.take_up(setup), self._clock.wall()
        waiting = {each.source_id for each in setup.watching.values() if each.waits_because}
        with self._lock:
            self._heads = {v.id: heads for v in setup.views if (heads := setup.heads.get(v.task))}
            self._moved_at |= dict.fromkeys(moved, wall)
            for lineage, review in self._reviews.items():
                review.questions = [
                    q
                    for q in review.questions
                    if q.view.source in waiting or self._asker(q, lineage)
                    if q.view not in moved or q.closed_at is not None
                ]
                if moved:
                    review.choose(wall)
        if moved:
            self._save_soon()

    def observe(self, period: FinishedPeriod) -> None:
        assert self._setup
        changed, now = self._gather(period, self._setup), self._clock.now()
        with self._lock:
            for lineage in changed:
                self._reviews[lineage].choose(period.wall_time)
            self._checked = {q: self._checked[q] for q in self._questions if q in self._checked}
            self._pictures.hold(REVIEW, (q.id for q in self._questions))
        if now >= self._save_due and self._save_soon():  # not too often for the SD card
            self._save_due = now + _SAVE_EVERY_S
        used_s = abs(self._clock.wall() - period.wall_time)
        self._spare_until = now + _SHARE_WITH_SPARE_TIME * self._setup.config.period - used_s
        if self._outdated():
            self._worker.submit(REVIEW, self._recheck, "recheck")

    def close(self) -> None:
        self._spare_until = -math.inf
        self._save_soon()

    def _recall(self, state_dir: Path) -> None:
        """More come by themselves, so a question whose picture is lost or damaged is dropped."""
        self._pictures.recall()
        try:
            loaded = questions.load(state_dir)
        except StoreError as error:
            log.warning("the review starts anew: %s", error)
            return
        found, self.checks = loaded.questions, loaded.checks
        for stored in found:
            earlier = questions.earlier_picture(state_dir, stored)
            file = self._pictures.read(stored.id) or earlier or b""
            with contextlib.suppress(ImageError):
                decode(file, KEPT_SIDE)
                given = {key: own for key, own in stored if key not in ("lineage", "view")}
                question = Question(stored.view, **given, sketch=sketch(file))
                question.is_shown = stored.closed_at is None
                self._add(self._reviews.setdefault(stored.lineage, Review()), question, file)
        self._pictures.pin(q.id for q in self._questions)
        if not any(questions.earlier_picture(state_dir, stored) for stored in found):
            self._given_to_save = [(stored.id, stored.closed_at) for stored in found]

    def _gather(self, period: FinishedPeriod, setup: Setup) -> set[str]:
        """Returns the lineages of the tasks that have had a doubtful result."""
        room, changed, wall = {True: _MOST_BOXES, False: _MOST_FILES}, set(), period.wall_time
        for job, result in reversed(period.pairs):
            own, view, is_box = setup.watching.get(job.source_name), job.view_id, bool(job.pixels)
            heads = self._heads.get(view)
            if not (own and heads and heads is job.heads and room[is_box]):
                continue
            if not self._places.is_in_place(job):
                continue
            is_rested = abs(wall - self._offered_at.get(view, -math.inf)) >= _REST_OF_A_VIEW_S
            if (is_rested or not own.is_live) and (reason := _reason(result, heads, own)):
                self._offered_at[view], room[is_box] = wall, room[is_box] - 1
                with contextlib.suppress(ImageError):
                    self._offer(job, result, heads, reason, wall)
                    changed.add(heads.lineage)
        return changed

    def _offer(self, job: Job, result: Result, heads: Heads, reason: Reason, wall: float) -> None:
        picture, guess = job.picture(KEPT_SIDE), _group_of(heads, result.class_id, result.findings)
        outline = sketch_of(picture)
        with self._lock:
            review = self._reviews.setdefault(heads.lineage, Review())
            if not review.joins(guess, outline, reason):
                question = Question(job.view_id, guess, reason, wall, outline)
                question.findings = result.findings
                question.id = result.id or question.id  # so that its answer corrects the result
                self._add(review, question, as_kept(picture))
                self._checked[question] = heads

    # On the worker

    def _save(self) -> None:
        assert self._setup
        stored = self._to_store()
        self._pictures.pin(each.id for each in stored)
        for each in stored:
            self._pictures.write(each.id)
        questions.save(self._setup.config.state_dir, stored, self.checks)

    def _recheck(self) -> None:
        """Ask a task that was taught again about its open questions, while no batch is near."""
        assert self.interpreters
        for question, heads in self._outdated():
            if (started := self._clock.now()) + self._recheck_s >= self._spare_until:
                self._recheck_s /= 2  # or one slow answer would end them for good
                return
            reason = None
            with contextlib.suppress(ImageError):
                picture = decode(self._pictures.read(question.id) or b"")
                guess = best_guess(heads, self.interpreters, picture)
                reason = reason_for(
                    guess.confidence, len(heads.classes), guess.likeness, guess.findings
                )
                question.guess = _group_of(heads, guess.class_id, guess.findings)
                question.findings = guess.findings
                if question.reason == "blind":
                    reason = None if guess.likeness.is_like_an_example else "blind"
            self._recheck_s = self._clock.now() - started
            with self._lock:
                review = self._reviews[heads.lineage]
                if question.reason == "both unsure" or question not in review.questions:
                    continue  # a learner has been here meanwhile
                if reason:
                    question.reason, self._checked[question] = reason, heads
                elif question.closed_at is None:
                    review.questions.remove(question)
                    review.choose(self._clock.wall())

    # Shared by them

    @property
    def _questions(self) -> Iterable[Question]:
        return (question for review in self._reviews.values() for question in review.questions)

    def _asker(self, question: Question, lineage: str) -> Heads | None:
        heads = self._heads.get(question.view)
        return heads if heads and heads.lineage == lineage else None

    def _add(self, review: Review, question: Question, file: bytes) -> None:
        is_blind, time = question.reason == "blind", question.time
        self._pictures.keep(
            question.id, question.view, file, holder=REVIEW, is_blind=is_blind, taken_at=time
        )
        review.add(question)

    def _outdated(self) -> list[tuple[Question, Heads]]:
        with self._lock:
            return [
                (q, heads)
                for lineage, own in self._reviews.items()
                for q in sorted(own.questions, key=lambda q: not q.is_shown)
                if (heads := self._asker(q, lineage)) and q.closed_at is None
                if self._checked.get(q) is not heads and q.reason not in ("both unsure", "check")
            ]

    def _to_store(self) -> list[questions.StoredQuestion]:
        with self._lock:
            return [
                questions.StoredQuestion.model_validate(vars(q) | {"lineage": lineage})
                for lineage, own in self._reviews.items()
                for q in own.questions
                if q.is_shown or q.closed_at is not None
            ]

    def _save_soon(self) -> bool:
        """Only if other questions are shown or closed. Returns whether they are."""
        news = [(each.id, each.closed_at) for each in self._to_store()]
        if has_news := news != self._given_to_save:
            self._given_to_save = news
            self._worker.submit(REVIEW, self._save, "save", retries=True)
        return has_news


def _group_of(heads: Heads, class_id: int | None, findings: Findings | None) -> str:
    """Only pictures of one group count as lookalikes. A dial looks much the same at any value."""
    if heads.class_ids:
        return heads.class_ids[class_id or 0]
    return f"{findings.value:.1g}" if findings and findings.value is not None else UNKNOWN


def _reason(result: Result, heads: Heads, watching: Watching) -> Reason | None:
    if result.likeness is None or result.label is None or result.reused:
        return None
    if result.cause:
        return "blind" if result.cause in ADVICE and len(watching.views) <= _FEW_VIEWS else None
    return reason_for(
        result.confidence or 0.0, len(heads.classes), result.likeness, result.findings
    )
