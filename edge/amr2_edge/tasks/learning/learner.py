"""One task's learning: it asks the server, keeps the answers, and has the heads refitted.

The loop gives it a *course* in every period, and a chore whenever it may have something to do.
Whatever that chore is waiting for is withdrawn once the task is taught again, something is undone,
or the servers change; it then starts over from the files.
"""

import contextlib
import logging
import math
import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from amr2_edge.backoff import Backoff
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.records.heads import Head
from amr2_edge.tasks.any_light import with_any_light
from amr2_edge.tasks.backbones import Backbone
from amr2_edge.tasks.classes.inside_head import InsideHead
from amr2_edge.tasks.learning import pool as pools
from amr2_edge.tasks.learning.asking import Asking
from amr2_edge.tasks.learning.course import Course, Hindered, Offer, Surroundings
from amr2_edge.tasks.learning.gathering import Gathering
from amr2_edge.tasks.learning.journal import Journal, Step
from amr2_edge.tasks.learning.learnt import teaching_of, write_heads
from amr2_edge.tasks.learning.pace import Pace
from amr2_edge.tasks.learning.pool import Picture, Pool, Seen
from amr2_edge.tasks.learning.refit import Refitted, head_for_a_server, refit
from amr2_edge.tasks.learning.refit_inputs import Order
from amr2_edge.tasks.learning.spare_time import NoRoom, Withdrawn
from amr2_edge.tasks.task import Task
from amr2_edge.worker import Worker
from amr2_shared.errors import Amr2Error, ImageError, ServerError
from amr2_shared.features import Floats32
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
_SOON_S = 60.0
_RESTS = "it has learnt most of what it can, and takes only a few pictures a day"


class _Study(NamedTuple):
    """What stays the same for as long as the course does."""

    task: Task
    pool: Pool
    asking: Asking


class Learner:
    def __init__(self, course: Course, surroundings: Surroundings, worker: Worker) -> None:
        self.gathering = Gathering()
        self.course = self._followed = course
        self._around, self._lineage = surroundings, course.learnt.taught.lineage
        self._worker, self._name = worker, f"learning of task {course.learnt.taught.name}"
        self._trouble = LastingFault(log, self._name)
        self._hindrance: str | None = None
        self._study: _Study | None = None
        self._asking: Asking | None = None
        self._fitted_at = self._added_at = surroundings.now()
        self._backoff, self._again_at = Backoff(first_s=2.0, longest_s=3600.0), -math.inf
        self._is_at_work = self._is_at_rest = self._is_stopped = False

    # On other threads

    def look(self, interpreters: Interpreters, has_time: Callable[[], bool]) -> None:
        """At the pictures that were taken hold of. It runs the edge's models, between batches."""
        self.gathering.look(self.course.learnt.heads, interpreters, self._knows, has_time)

    def go_on(self, has_backlog: bool) -> None:
        """In every period. While there is a backlog, it only teaches the task to a new server."""
        is_due = self._around.now() >= self._again_at and not (has_backlog and self._study)
        if (is_due or not self._is_wanted()) and not self._is_at_work:
            self._is_at_work = True
            self._worker.submit(self._name, self._work, self._lineage, lasts=True)

    def stop(self, patience_s: float = 0.0) -> None:
        self._is_stopped = True
        self._worker.forget(self._name, self._lineage)
        self._worker.wait(patience_s, self._name)

    def _knows(self, sketch: Floats32, guess: str) -> bool:
        return (study := self._study) is not None and study.pool.knows(sketch, guess)

    @property
    def wants_pictures(self) -> bool:
        """They are gathered for a server that has not answered yet, too."""
        course = self._followed
        is_awaited = bool(course.config.servers) and not course.offers
        return self.course.keeps_learning and (self._again_at < math.inf or is_awaited)

    @property
    def is_busy(self) -> bool:
        return not self.hindrance and (not self._is_at_rest or bool(self.gathering))

    @property
    def hindrance(self) -> str | None:
        of_server = asking.hindrance if (asking := self._asking) else None
        return of_server or self._trouble.cause or self._hindrance

    # On the worker

    def _work(self) -> None:
        """Until there is nothing more to do in this period."""
        began_at = self._around.now()
        try:
            while not self._is_stopped:
                try:
                    if not (self._study and self._is_wanted()):
                        self._study = self._start_over()
                    if not self._do_the_next_thing(self._study):
                        return
                except Withdrawn:
                    self._study = None
                except NoRoom:
                    continue  # by now there may be an answer that costs nothing
        except Hindered as because:
            self._hindrance, self._again_at = str(because), math.inf
        except Exception as error:
            if self._is_stopped:
                return
            if isinstance(error, ServerError) and self._added_at > began_at:
                self._backoff.reset()  # a refit that keeps failing is tried ever more rarely
            self._study, self._again_at = None, self._around.now() + self._backoff.next_wait_s()
            if self._followed.keeps_learning:  # then the task's account shows it
                self._trouble.report(str(error))
            if not (self._followed.keeps_learning and isinstance(error, Amr2Error)):
                raise
        finally:
            self._is_at_work = False

    def _start_over(self) -> _Study:
        course = self._followed = self.course
        self._study = self._asking = self._hindrance = None
        self._is_at_rest, self._again_at = False, -math.inf
        if teaching_of(task := Task.load(course.file)) != course.learnt.journal.teaching:
            raise Amr2Error(f"{course.file} is not the task that is in use")
        for offer in course.untaught:
            self._fit_a_server_head(task, offer)
        if not course.keeps_learning:
            raise Hindered
        offer, teacher = course.teacher(task)
        self._asking = Asking(offer, self._around.spare_time, self._is_wanted)
        pool = Pool(course.learnt.folder, teacher, course.learnt.journal.tried)
        return _Study(task, pool, self._asking)

    def _do_the_next_thing(self, study: _Study) -> bool:
        """Returns whether there was any."""
        pool, heads = study.pool, self.course.learnt.heads
        pace = Pace(self.course.learnt.journal, pool.newest)
        due_in_s = pace.refit_at(self._fitted_at, self._added_at) - self._around.now()
        counts = Counter(heads.class_ids[class_id] for _, class_id in pool.usable())
        best = self.gathering.best(study.asking.identity, counts)
        if unjudged := next((each for each in pool.kept if each.answer is None), None):
            self._add(study, pools.read_picture(pool.path_of(unjudged))[0])
            pool.drop(unjudged)
        elif due_in_s <= 0:
            self._refit(study)
        elif best and pace.takes_pictures:
            self._is_at_rest = False
            if not pool.knows(best.picture.sketch, best.picture.guess):
                self._add(study, best.picture, best.seen)
            self.gathering.remove(best)
        else:
            self._is_at_rest, study.asking.turned_away = due_in_s > _SOON_S, 0
            self._hindrance = None if pace.takes_pictures else _RESTS
            self._trouble.clear("it goes on")
            return False
        return True

    def _fit_a_server_head(self, task: Task, offer: Offer) -> None:
        """From the examples alone. The set-up then changes, so this ends in Withdrawn."""
        course, examples = self._followed, task.examples
        self._asking = asking = Asking(offer, self._around.spare_time, self._is_wanted, True)
        asking.show_examples(task, course)
        head = self._around.process.call(partial(head_for_a_server, self._order(offer)))
        backbone = Backbone(offer.lane.name, offer.model, lambda _, file: asking.features(file))
        class_ids = [each.class_id for each in task.stored]
        (head,) = with_any_light([(head, backbone)], lambda n: examples[n].read(), class_ids)
        if not course.keeps_learning:  # only a refit would need their features again
            shutil.rmtree(course.learnt.folder.examples, ignore_errors=True)
        self._change(lambda journal: journal.server_heads.append(self._write(journal, [head])))
        name = course.learnt.taught.name
        log.info("task %s: %s has learnt it from its examples", name, offer.model.name)
        raise Withdrawn

    def _refit(self, study: _Study) -> None:
        (task, pool, asking), self._is_at_rest = study, False
        asking.show_examples(task, self._followed)
        present = self._around.present(self._lineage)
        with contextlib.suppress(NoRoom):
            for picture in present:  # their answers may change only as the teacher would have it
                if picture.guess and not pool.knows(picture.sketch, picture.guess):
                    self._add(study, picture)
        kept = pool.usable() if task.is_measured else pool.familiar()  # words draw the line anew
        pictures = [(pool.path_of(each), class_id) for each, class_id in kept]
        order = self._order(asking.offer)._replace(pictures=pictures, present=present)
        outcome = self._around.process.call(partial(refit, order))
        self._change(partial(self._note, outcome, pool.newest, asking.offer.model.name))
        self._fitted_at = self._around.now()
        self._trouble.clear("it goes on")

    def _note(self, outcome: Refitted, newest: int, teacher: str, journal: Journal) -> None:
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

    def _add(self, study: _Study, picture: Picture, seen: Seen | None = None) -> None:
        self._hindrance = None
        if seen is None or seen.features_id != study.asking.identity:
            try:
                seen = study.asking.see(picture.file)
            except ImageError:  # the server refuses this picture, and may well take the next
                return
        if not self._is_wanted():
            raise Withdrawn
        answer, heads = study.pool.add(picture, seen), self.course.learnt.heads
        self._added_at, study.asking.turned_away = self._around.now(), 0
        self._trouble.clear("it goes on")
        if pools.is_doubtful(answer, len(heads.classes)):
            self._around.ask_the_user(heads, picture, answer)

    def _order(self, offer: Offer) -> Order:
        config = self._followed.config.model_copy(update={"sources": (), "outputs": ()})
        return Order(config, self._followed.file, self.course.learnt, offer.model)

    def _write(self, journal: Journal, heads: Sequence[Head | InsideHead]) -> int:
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
            self.course = self.course._replace(learnt=newer)
        if not is_current:
            raise Withdrawn

    def _is_wanted(self) -> bool:
        course, followed = self.course, self._followed
        return not self._is_stopped and (course is followed or course.basis == followed.basis)
