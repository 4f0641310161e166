"""One task's thread: it asks the server, keeps the answers, and has the heads refitted.

The loop gives it a *course* in every period. Whatever it is waiting for is withdrawn once the task
is taught again, something is undone, or the servers change; it then starts over from the files.
"""

import contextlib
import logging
import math
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

from amr2_edge.backoff import Backoff
from amr2_edge.config import EdgeConfig
from amr2_edge.idle_process import IdleProcess
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.records.heads import Head, Heads, TaskGuess
from amr2_edge.records.job import PackedFeatures
from amr2_edge.tasks.any_light import with_any_light
from amr2_edge.tasks.backbones import Backbone
from amr2_edge.tasks.learning import pool as pools
from amr2_edge.tasks.learning.archive import DamagedError
from amr2_edge.tasks.learning.gathering import Gathering
from amr2_edge.tasks.learning.journal import Journal, Step
from amr2_edge.tasks.learning.learnt import Learnt, teaching_of, write_heads
from amr2_edge.tasks.learning.pace import Pace
from amr2_edge.tasks.learning.pool import Picture, Pool, Seen
from amr2_edge.tasks.learning.refit import Outcome, head_for_a_server, refit
from amr2_edge.tasks.learning.refit_inputs import Order
from amr2_edge.tasks.learning.spare_time import NoRoom, SpareTime, Withdrawn
from amr2_edge.tasks.learning.verdict import can_teach
from amr2_edge.tasks.task import Task
from amr2_shared.errors import Amr2Error, ImageError, ServerError
from amr2_shared.features import Features, Floats32
from amr2_shared.logs import LastingFault
from amr2_shared.wire import ModelInfo

log = logging.getLogger(__name__)
MOST_EXAMPLES = 1000
_STARVED_AFTER = 5
_SOON_S = 60.0


class Offer(NamedTuple):
    lane: RemoteLane
    model: ModelInfo


class Course(NamedTuple):
    """How things stand for one task."""

    config: EdgeConfig
    file: Path
    learnt: Learnt
    on_edge: Sequence[ModelInfo]
    offers: Sequence[Offer]
    """The servers' models that give features; those of a server that is up come first."""

    @property
    def basis(self) -> object:
        journal = self.learnt.journal
        offers = {model.features_id: lane for lane, model in reversed(self.offers)}
        return self.learnt.taught, journal.undos, journal.server_heads, offers


class Surroundings(Protocol):
    """What a learner needs of the daemon."""

    spare_time: SpareTime
    process: IdleProcess

    def now(self) -> float: ...

    def wall(self) -> float: ...

    def take_in(self, lineage: str) -> Learnt | None:
        """Put the task's changed files in use."""

    def present(self, lineage: str) -> list[Picture]:
        """What the task's cameras show now."""

    def ask_the_user(self, heads: Heads, picture: Picture, answer: TaskGuess) -> None: ...


class Learner:
    def __init__(self, course: Course, surroundings: Surroundings) -> None:
        self.gathering = Gathering()
        self.wants_pictures = True
        self._course = self._followed = course
        self._around, self._lineage = surroundings, course.learnt.taught.lineage
        self._trouble = LastingFault(log, f"learning of task {course.learnt.taught.name}")
        self._hindrance: str | None = None
        self._pool: Pool | None = None
        self._fitted_at = self._added_at = surroundings.now()
        self._offer: Offer | None = None
        self._turned_away = 0  # requests in a row
        self._is_at_rest = False
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="learn", daemon=True)
        self._thread.start()

    # On other threads

    def follow(self, course: Course) -> None:
        self._course = course

    def stop(self, patience_s: float = 0.0) -> None:
        self._stopping.set()
        self._wake.set()
        self._thread.join(patience_s)

    def look(self, interpreters: Interpreters, has_time: Callable[[], bool]) -> None:
        """At the pictures that were taken hold of. It runs the edge's models, between batches."""
        self.gathering.look(self._course.learnt.heads, interpreters, self._knows, has_time)
        self._wake.set()

    def _knows(self, sketch: Floats32, guess: str) -> bool:
        return (pool := self._pool) is not None and pool.knows(sketch, guess)

    @property
    def is_busy(self) -> bool:
        return not self.hindrance and (not self._is_at_rest or bool(self.gathering))

    @property
    def hindrance(self) -> str | None:
        if offer := self._offer:
            lane, model = offer
            if lane.health.is_down or model.name in lane.slow_probes.problems:
                return f"{model.name} on {lane.name} does not answer"
            if self._turned_away >= _STARVED_AFTER:
                return (
                    f"the schedule leaves {model.name} on {lane.name} no time; "
                    "raise period, or set skip_unchanged"
                )
        return self._trouble.cause or self._hindrance

    # On its own thread

    def _run(self) -> None:
        backoff = Backoff(first_s=2.0, longest_s=3600.0)
        while not self._stopping.is_set():
            self._followed, began_at = self._course, self._around.now()
            try:
                with contextlib.suppress(Withdrawn):
                    self._learn()
                continue
            except Exception as error:  # the sensor goes on, whatever becomes of its learning
                if self._stopping.is_set():
                    return
                if not isinstance(error, Amr2Error):
                    log.exception("learning failed")
                self._trouble.report(str(error))
                if isinstance(error, ServerError) and self._added_at > began_at:
                    backoff.reset()  # a refit that keeps failing is tried ever more rarely
            again_at = self._around.now() + backoff.next_wait_s()
            while self._is_wanted() and self._around.now() < again_at:
                self._wait()

    def _learn(self) -> None:
        """Until the course changes."""
        course, learnt = self._followed, self._followed.learnt
        self._hindrance, self._is_at_rest, self.wants_pictures = None, False, True
        self._offer, self._turned_away = None, 0
        if not course.offers:
            self.wants_pictures = bool(course.config.servers)
            raise self._give_up(_NO_ANSWER if course.config.servers else _NO_SERVER)
        if teaching_of(task := Task.load(course.file)) != learnt.journal.teaching:
            raise Amr2Error(f"{course.file} is not the task that is in use")
        if len(task.stored) > MOST_EXAMPLES:
            self.wants_pictures = False
            raise self._give_up(f"with over {MOST_EXAMPLES:,} examples a server has little to add")
        for offer in course.offers:
            if task.is_measured and not learnt.from_examples.head_for(offer.model):
                self._fit_a_server_head(task, offer)
        offer, teacher = self._teacher(task)
        self._offer = offer
        self._pool = pool = Pool(learnt.folder, teacher, learnt.journal.tried)
        while self._is_wanted():
            with contextlib.suppress(NoRoom):  # by now there may be an answer that costs nothing
                self._do_the_next_thing(task, pool, offer)

    def _do_the_next_thing(self, task: Task, pool: Pool, offer: Offer) -> None:
        pace, heads = Pace(self._course.learnt.journal, pool.newest), self._course.learnt.heads
        due_in_s = pace.refit_at(self._fitted_at, self._added_at) - self._around.now()
        counts = Counter(heads.class_ids[class_id] for _, class_id in pool.usable())
        best = self.gathering.best(str(offer.model.features_id), counts)
        if unjudged := next((each for each in pool.kept if each.answer is None), None):
            self._add(pool, offer, pools.read_picture(pool.path_of(unjudged))[0])
            pool.drop(unjudged)
        elif due_in_s <= 0:
            self._refit(task, pool, offer)
        elif best and pace.takes_pictures:
            self._is_at_rest = False
            if not pool.knows(best.picture.sketch, best.picture.guess):
                self._add(pool, offer, best.picture, best.seen)
            self.gathering.remove(best)
        else:
            self._is_at_rest, self._turned_away = due_in_s > _SOON_S, 0
            self._hindrance = None if pace.takes_pictures else _RESTS
            self._trouble.clear("it goes on")
            self._wait()

    def _teacher(self, task: Task) -> tuple[Offer, Head]:
        """The server's model that is best at the task, if an edge's model can learn from it."""
        course, heads = self._followed, self._followed.learnt.from_examples
        offers, examples = course.offers, len({(e.class_id, e.group) for e in task.stored})
        if task.words and not task.is_measured:  # the other heads are from that model's answers
            offers = [offer for offer in offers if task.words.suit(offer.model)]
        rated = [(offer, model) for offer in offers if (model := heads.rate(offer.model))]
        for offer, _ in sorted(rated, key=lambda pair: -pair[1].accuracy):
            head = heads.head_for(offer.model)
            if head and any(can_teach(heads, offer.model, m, examples) for m in course.on_edge):
                return offer, head
        self.wants_pictures = False
        raise self._give_up(_NO_BETTER if offers else _NO_READER)

    def _fit_a_server_head(self, task: Task, offer: Offer) -> None:
        """From the examples alone. The set-up then changes, so this ends in Withdrawn."""
        course, examples = self._followed, task.examples
        self._show_examples(task, offer)
        head = self._around.process.call(partial(head_for_a_server, self._order(offer)))
        backbone = Backbone(
            offer.lane.name, offer.model, lambda _, file: self._ask(offer, file, True)
        )
        class_ids = [each.class_id for each in task.stored]
        (head,) = with_any_light([(head, backbone)], lambda n: examples[n].read(), class_ids)

        def store(journal: Journal) -> None:
            journal.server_heads.append(self._write(journal, [head]))

        self._change(store)
        name = course.learnt.taught.name
        log.info("task %s: %s has learnt it from its examples", name, offer.model.name)
        raise Withdrawn

    def _refit(self, task: Task, pool: Pool, offer: Offer) -> None:
        self._is_at_rest = False
        self._show_examples(task, offer)
        present = self._around.present(self._lineage)
        with contextlib.suppress(NoRoom):
            for picture in present:  # their answers may change only as the teacher would have it
                if picture.guess and not pool.knows(picture.sketch, picture.guess):
                    self._add(pool, offer, picture)
        kept = pool.usable() if task.is_measured else pool.familiar()  # words draw the line anew
        pictures = [(pool.path_of(each), class_id) for each, class_id in kept]
        order = self._order(offer)._replace(pictures=pictures, present=present)
        outcome = self._around.process.call(partial(refit, order))
        self._change(partial(self._note, outcome, pool.newest, offer.model.name))
        self._fitted_at = self._around.now()
        self._trouble.clear("it goes on")

    def _note(self, outcome: Outcome, newest: int, teacher: str, journal: Journal) -> None:
        name, was_eager = self._followed.learnt.taught.name, Pace(journal, newest).is_eager
        best = max((gain.after for step in journal.steps for gain in step.gains), default=-math.inf)
        has_gained = any(was_eager or gain.after > best for gain in outcome.gains)
        journal.tried, journal.fruitless = newest, 0 if has_gained else journal.fruitless + 1
        if outcome.refusal:
            journal.remark = f"the last refit was not taken, because {outcome.refusal}"
            log.info("task %s: %s", name, journal.remark)
            return
        number = self._write(journal, outcome.heads)
        step = Step(
            number=number,
            time=self._around.wall(),
            teacher=teacher,
            pictures=outcome.pictures,
            up_to=newest,
            gains=list(outcome.gains),
        )
        journal.add(step)
        log.info("task %s: learnt from %d model-labelled pictures", name, outcome.pictures)

    def _add(self, pool: Pool, offer: Offer, picture: Picture, seen: Seen | None = None) -> None:
        self._hindrance = None
        if seen is None or seen.features_id != offer.model.features_id:
            try:
                seen = self._see(offer, picture.file)
            except ImageError:  # the server refuses this picture, and may well take the next
                return
        if not self._is_wanted():
            raise Withdrawn
        answer, heads = pool.add(picture, seen), self._course.learnt.heads
        self._added_at, self._turned_away = self._around.now(), 0
        self._trouble.clear("it goes on")
        if pools.is_doubtful(answer, len(heads.classes)):
            self._around.ask_the_user(heads, picture, answer)

    def _show_examples(self, task: Task, offer: Offer) -> None:
        """A task's file has no features of its examples, so the server is asked once for them."""
        folder, identity = self._followed.learnt.folder, str(offer.model.features_id)
        for example in (examples := [*task.examples, *task.unlabelled]):
            try:
                pools.seen_in_example(folder, identity, file := example.read())
            except DamagedError:
                pools.keep_for_example(folder, file, self._see(offer, file, is_an_example=True))
        identities = {str(each.model.features_id) for each in self._followed.offers}
        pools.keep_only_examples(folder, identities, (each.read() for each in examples))

    def _see(self, offer: Offer, file: bytes, is_an_example: bool = False) -> Seen:
        features = self._ask(offer, file, is_an_example)
        return Seen(
            str(offer.model.features_id), PackedFeatures(features.blocks, features.packed())
        )

    def _ask(self, offer: Offer, file: bytes, is_an_example: bool) -> Features:
        """Nothing goes on without the examples, so only a picture can raise NoRoom."""
        ask = partial(self._around.spare_time.features, *offer, file, self._is_wanted)
        self._offer, may_borrow = offer, False
        while True:
            try:
                features, self._turned_away = ask(may_borrow), 0
                return features
            except ServerError as error:
                raise ServerError(f"{offer.lane.name} fails: {error}") from None
            except NoRoom:
                self._turned_away, may_borrow = self._turned_away + 1, True
                if not is_an_example:
                    raise

    def _order(self, offer: Offer) -> Order:
        config = self._followed.config.model_copy(update={"sources": (), "outputs": ()})
        return Order(config, self._followed.file, self._course.learnt, offer.model)

    def _write(self, journal: Journal, heads: Sequence[Head]) -> int:
        journal.files += 1
        write_heads(self._followed.learnt.folder.heads_file(journal.files), heads)
        return journal.files

    def _change(self, change: Callable[[Journal], None]) -> None:
        """Store it and put it in use, unless it has been overtaken."""
        learnt = self._followed.learnt
        if not self._is_wanted():
            raise Withdrawn
        with learnt.folder.changing(learnt.journal.teaching) as journal:
            if is_current := journal.undos == learnt.journal.undos:
                change(journal)
        if newer := self._around.take_in(self._lineage):
            self._course = self._course._replace(learnt=newer)
        if not is_current:
            raise Withdrawn

    def _is_wanted(self) -> bool:
        course, followed = self._course, self._followed
        return not self._stopping.is_set() and (
            course is followed or course.basis == followed.basis
        )

    def _give_up(self, because: str) -> Withdrawn:
        """Waits until things stand otherwise."""
        self._hindrance = because
        while self._is_wanted():
            self._wait()
        return Withdrawn()

    def _wait(self) -> None:
        """For the next period."""
        self._wake.wait()
        self._wake.clear()


_NO_SERVER = "it has no server to learn from; add one under [[servers]]"
_NO_ANSWER = "no server that gives features has answered yet"
_NO_BETTER = "no server's model is better at it than the edge's; a server with siglip2 may be"
_NO_READER = (
    "no server has the very model that read its descriptions; "
    "start that one, or teach the task again on a server with siglip2"
)
_RESTS = "it has learnt most of what it can, and takes only a few pictures a day"
