"""Keeps each task's review: it gathers doubtful results, and drops what a teaching settles."""

import contextlib
import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path

from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.pictures.places import PlaceKeeper, is_in_place
from amr2_edge.pictures.saver import SIDE
from amr2_edge.records.cause import ADVICE
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import TaskId, ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.store import questions
from amr2_edge.tasks.in_use import best_guess
from amr2_edge.tasks.review import Question, Reason, Review, reason_for
from amr2_edge.vision.variety import sketch, sketch_of
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import ImageError, OutdatedError, StoreError
from amr2_shared.images import decode, small_jpeg

log = logging.getLogger(__name__)
_REST_OF_A_VIEW_S = 5.0
_MOST_BOXES, _MOST_FILES = 200, 5  # in a period; a file must be decoded again
_FEW_VIEWS = 4  # a black frame may be normal for a garage door, but hardly for a car park
_SAVE_EVERY_S = 600.0


class Reviewer:
    def __init__(self, state_dir: Path) -> None:
        self._state_dir, self._places = state_dir, PlaceKeeper(state_dir)
        self._lock = threading.Lock()
        self._reviews: dict[str, Review] = {}  # by the task's lineage
        self._heads: dict[ViewId, Heads] = {}
        self._checked: dict[Question, Heads] = {}  # the heads that found each one doubtful
        self._offered_at: dict[ViewId, float] = {}
        self._moved_at: dict[ViewId, float] = {}
        self._saved: tuple[float, object] = (-math.inf, [])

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

    def close(self, question_id: str, now: float, answer: Callable[[Question], None]) -> None:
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
        self.save()

    def reopen(self, question_id: str) -> bool:
        """False if it is open already, or has gone."""
        if (question := self.find(question_id)) is None or question.closed_at is None:
            return False
        question.closed_at, question.is_shown = None, True
        self.save()
        return True

    def add(self, lineage: str, question: Question) -> None:
        """A picture that a server is unsure of. Only a new teaching can settle that."""
        with self._lock:
            is_present = question.time >= self._moved_at.get(question.view, -math.inf)
            if is_present and self._asker(question, lineage):
                review = self._reviews.setdefault(lineage, Review())
                if not review.joins(question.guess, question.sketch, question.reason):
                    review.add(question)
                review.choose(question.time)

    def note_teaching(self, lineage: str) -> None:
        """The server's doubts were about the teaching before, so the edge is asked again."""
        with self._lock:
            for question in self._reviews.get(lineage, Review()).questions:
                if question.reason == "both unsure":
                    question.reason = "unsure"
                    self._checked.pop(question, None)

    def save(self, now: float | None = None) -> None:
        """With ``now``, only if other questions are shown, and not too often for the SD card."""
        with self._lock:
            kept = [
                (lineage, q)
                for lineage, own in self._reviews.items()
                for q in own.questions
                if q.is_shown or q.closed_at is not None
            ]
            saved_at, before = self._saved
            news = [(q.id, q.closed_at) for _, q in kept]
            if news == before or (now is not None and now - saved_at < _SAVE_EVERY_S):
                return
            self._saved = saved_at if now is None else now, news
            stored = [
                questions.StoredQuestion.model_validate(vars(q) | {"lineage": lineage})
                for lineage, q in kept
            ]
            with contextlib.suppress(StoreError):  # a full disk is reported by the store
                questions.save(self._state_dir, stored, {q.id: q.picture for _, q in kept})

    # On the loop's thread

    def recall(self) -> None:
        try:
            found = questions.load(self._state_dir)
        except StoreError as error:
            log.warning("the review starts anew: %s", error)
            return
        for stored, picture in found:
            question = Question(
                **stored.model_dump(exclude={"lineage", "view"}),
                view=stored.view,
                sketch=sketch(picture),
                picture=picture,
                is_shown=stored.closed_at is None,
            )
            self._reviews.setdefault(stored.lineage, Review()).questions.append(question)
        self._saved = -math.inf, [(stored.id, stored.closed_at) for stored, _ in found]

    def watch(
        self, watching: Iterable[Watching], tasks: Mapping[TaskId | None, Heads | None]
    ) -> None:
        """Questions about a view that has gone, or has another task now, go too."""
        self._forget(self._places.watch(watching := list(watching)), time.time())
        waiting = {each.source_id for each in watching if each.waits_because}
        views = (view for each in watching for view in each.views)
        with self._lock:
            self._heads = {view.id: heads for view in views if (heads := tasks.get(view.task))}
            for lineage, review in self._reviews.items():
                review.questions = [
                    q
                    for q in review.questions
                    if q.view.source in waiting or self._asker(q, lineage)
                ]

    def offer(
        self, pairs: Sequence[tuple[Job, Result]], watching: Mapping[str, Watching], wall: float
    ) -> None:
        """Call it before any file is removed."""
        self._places.note(pairs, watching)
        room, changed = {True: _MOST_BOXES, False: _MOST_FILES}, set()
        for job, result in reversed(pairs):
            own, view, is_box = watching.get(job.source_name), job.view_id, bool(job.pixels)
            heads = self._heads.get(view)
            if not (own and heads and heads is job.heads and room[is_box]):
                continue
            if not is_in_place(job, watching):
                continue
            is_rested = abs(wall - self._offered_at.get(view, -math.inf)) >= _REST_OF_A_VIEW_S
            if (is_rested or not own.is_live) and (reason := _reason(result, heads, own)):
                self._offered_at[view], room[is_box] = wall, room[is_box] - 1
                with contextlib.suppress(ImageError):
                    self._offer(job, result, heads, reason, wall)
                    changed.add(heads.lineage)
        with self._lock:
            for lineage in changed:
                self._reviews[lineage].choose(wall)

    def recheck(
        self, interpreters: Interpreters, has_time: Callable[[], bool], wall: float
    ) -> None:
        """Ask a task that was taught again about its open questions; one at least, time or not."""
        with self._lock:
            self._checked = {q: self._checked[q] for q in self._questions if q in self._checked}
            outdated = [
                (q, heads)
                for lineage, own in self._reviews.items()
                for q in sorted(own.questions, key=lambda q: not q.is_shown)
                if (heads := self._asker(q, lineage)) and q.closed_at is None
                if self._checked.get(q) is not heads and q.reason != "both unsure"
            ]
        for question, heads in outdated:
            reason = None
            with contextlib.suppress(ImageError):
                guess = best_guess(heads, interpreters, decode(question.picture))
                reason = reason_for(guess.confidence, len(heads.classes), guess.likeness)
                question.guess = heads.class_ids[guess.class_id]
                if question.reason == "blind":
                    reason = None if guess.likeness.is_like_an_example else "blind"
            with self._lock:
                review = self._reviews[heads.lineage]
                if question.reason == "both unsure" or question not in review.questions:
                    continue  # a learner has been here meanwhile
                if reason:
                    question.reason, self._checked[question] = reason, heads
                elif question.closed_at is None:
                    review.questions.remove(question)
                    review.choose(wall)
            if not has_time():
                return

    @property
    def _questions(self) -> Iterable[Question]:
        return (question for review in self._reviews.values() for question in review.questions)

    def _forget(self, moved: Collection[ViewId], wall: float) -> None:
        """The open questions about these views show places that are no longer watched."""
        if not moved:
            return
        with self._lock:
            self._moved_at |= dict.fromkeys(moved, wall)
            for review in self._reviews.values():
                review.questions = [
                    q for q in review.questions if q.view not in moved or q.closed_at is not None
                ]
                review.choose(wall)
        self.save()

    def _asker(self, question: Question, lineage: str) -> Heads | None:
        heads = self._heads.get(question.view)
        return heads if heads and heads.lineage == lineage else None

    def _offer(self, job: Job, result: Result, heads: Heads, reason: Reason, wall: float) -> None:
        picture, guess = job.picture(SIDE), heads.class_ids[result.class_id or 0]
        outline = sketch_of(picture)
        with self._lock:
            review = self._reviews.setdefault(heads.lineage, Review())
            if not review.joins(guess, outline, reason):
                file = small_jpeg(picture, SIDE)
                question = Question(job.view_id, guess, reason, wall, outline, file)
                question.id = result.id or question.id  # so that its answer corrects the result
                review.add(question)
                self._checked[question] = heads


def _reason(result: Result, heads: Heads, watching: Watching) -> Reason | None:
    if result.likeness is None or result.class_id is None or result.reused:
        return None
    if result.cause:
        return "blind" if result.cause in ADVICE and len(watching.views) <= _FEW_VIEWS else None
    return reason_for(result.confidence or 0.0, len(heads.classes), result.likeness)
