"""The loop: close a batch every period, label it, store the results, and only then let go of it.

A period goes by one set-up from its start to its end. A newer one is taken up before the next.
"""

import contextlib
import itertools
import logging
import math
import socket
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from amr2_edge.clock import Clock
from amr2_edge.config import EdgeConfig
from amr2_edge.execution.own_planner import OwnPlanner
from amr2_edge.execution.runner import OtherWork, Runner
from amr2_edge.health.disk_watch import DiskWatch
from amr2_edge.health.status import Part, left_out_parts, policy_part, setup_parts
from amr2_edge.health.status_socket import Answer, answering
from amr2_edge.health.unknown_labels import warn_of_unknown_labels
from amr2_edge.pictures.gallery import Gallery
from amr2_edge.records.event import Storage
from amr2_edge.records.job import Job
from amr2_edge.sensors import current_states
from amr2_edge.service.asks import SHARE_USED, Asks
from amr2_edge.service.commands import Commands
from amr2_edge.service.following import Following
from amr2_edge.service.observers import Observer, Observers
from amr2_edge.service.pipeline import Pipeline, Questions
from amr2_edge.service.recorder import Recorder
from amr2_edge.service.running_servers import RunningServers
from amr2_edge.service.running_sources import RunningSources
from amr2_edge.service.teaching.background import BackgroundTeaching
from amr2_edge.service.teaching.brief import Brief
from amr2_edge.service.teaching.catching_up import CatchingUp
from amr2_edge.service.teaching.checker import Checker
from amr2_edge.service.teaching.learning import Learning
from amr2_edge.service.teaching.reviewer import Reviewer
from amr2_edge.setup import upkeep
from amr2_edge.setup.assembly import Lanes
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.setup.setup import Setup
from amr2_edge.sources.base import SourceContext
from amr2_edge.store.lock import sole_use_of
from amr2_edge.store.page_task import PageTask
from amr2_edge.store.writer import Entry
from amr2_edge.worker import Worker
from amr2_shared import systemd
from amr2_shared.errors import Amr2Error
from amr2_shared.logs import LastingFault
from amr2_shared.memory import give_back_free_memory

log = logging.getLogger(__name__)
_SERVER_PATIENCE_S = 10.0
_STUCK_AFTER_S = 30.0
_SHARE_WITH_SPARE_TIME = 0.7
_LAST_CHORES_S = 2.0
_PUBLISH_EVERY_S = 1.0  # a camera may die, or a question be answered, within a long period


class Loop:
    """The daemon without its page.

    ``on_stored`` is called with each period that had images, once it is durable. ``lanes`` and
    ``clock`` replace the configuration's models and servers, and real time.
    """

    owner: SetupOwner
    teaching: BackgroundTeaching
    learning: Learning
    asks: Asks
    commands: Commands
    _servers: RunningServers

    def __init__(
        self,
        config: EdgeConfig,
        on_stored: Callable[[Entry], None] = lambda _: None,
        *,
        lanes: Lanes | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.config = config
        """As it was at the start. The set-up has the sources, servers and outputs of now."""
        self.runner: Runner | None = None
        self.setup: Setup | None = None
        """The one that the current period goes by."""
        self._on_stored, self._lanes, self._clock = on_stored, lanes, clock or Clock()
        self.worker = Worker(self._clock.now)
        self.gallery = Gallery(config, self.worker)
        self.reviewer = Reviewer(self.gallery, self.worker, self._clock)
        self.checker = Checker(self.reviewer, self.gallery, self.worker, self._clock)
        self.disk = DiskWatch(config, self.worker, self.gallery.give_up, self._clock.now)
        context = SourceContext(
            config.period, config.state_dir, config.retention_s, self._side_needed
        )
        self.sources = RunningSources(config.sources, context, self.worker)
        self.pipeline = Pipeline(config, self.sources, clock=self._clock, worker=self.worker)
        self.pipeline.to_review, self.pipeline.storage = self.reviewer.counts, self._storage
        self.pipeline.track_records = lambda: self.checker.records
        self._recorder = Recorder(
            config.model_copy(update={"outputs": ()}),  # they come with the set-up
            self.sources,
            self._announce,
            self.pipeline.subjects,
            all_states=self.pipeline.all_states,
            timeline=self.pipeline.sensing.times.unsaved,
        )
        self._overload = LastingFault(log, "overload")
        self._file, self._reloading = LastingFault(log, "configuration"), threading.Lock()
        self._asked_to_read: list[Callable[[], EdgeConfig]] = []
        self._expected_at = math.inf  # when the loop should next make progress
        self._stopping = False
        self._alarm: socket.socket | None = None

    def stop(self) -> None:
        """Store what is labelled and end. Safe in a signal handler and from any thread."""
        self._stopping = True
        if self.runner:
            self.runner.interrupt()
        self._wake()

    def _wake(self) -> None:
        if self._alarm:
            with contextlib.suppress(OSError):
                self._alarm.send(b"!", socket.MSG_DONTWAIT)

    def run(self, periods: int | None = None, on_ready: Callable[[], None] = lambda: None) -> None:
        """Work until stopped, or for so many periods. Raises StoreError if results are unsaved."""
        with self.started() as each_period:
            names = ", ".join(self.sources) or "no source yet"
            log.info("ready: a batch every %g s from %s", self.config.period, names)
            give_back_free_memory()
            systemd.notify("READY=1")
            on_ready()
            for _ in itertools.islice(each_period, periods):
                pass
            systemd.notify("STOPPING=1")
        log.info("stopped")

    @contextlib.contextmanager
    def started(self) -> Iterator[Iterator[None]]:
        """Start every part. Each step of the iterator waits for a batch to close, and labels it."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(sole_use_of(self.config.state_dir))
            # A socket, because setting a threading.Event in a signal handler can deadlock.
            sleeper, self._alarm = map(stack.enter_context, socket.socketpair())
            stack.enter_context(answering(self.config.state_dir, self._answer))
            runner = self._start(stack)
            self.disk.writes.sample()
            self._expected_at = self._clock.now()
            yield self._periods(runner, sleeper)

    def reload(self, read: Callable[[], EdgeConfig]) -> None:
        """Read the configuration again, on any thread but the loop's. A bad one changes nothing."""
        with self._reloading:
            try:
                others = self.owner.reload(read())
            except Amr2Error as error:
                self._file.report(f"{error}. The daemon goes on as it was")
                return
            log.info("the configuration is read again, and applies from the next period")
            if others:
                self._file.report(f"a change of {', '.join(others)} needs a restart")
            else:
                self._file.clear("all of it is in use")

    def reload_soon(self, read: Callable[[], EdgeConfig]) -> None:
        """As :meth:`reload`, on the worker and within a second. Safe in a signal handler."""
        self._asked_to_read.append(read)

    def vitals(self) -> tuple[int, list[Part]]:
        """The backlog, and the state of every part. For any thread."""
        setup, snapshot, parts = self.owner.current, self.pipeline.snapshot, self._servers.parts()
        parts += [self.sources.part_for(each, snapshot) for each in setup.watching.values()]
        parts += [
            Part(kind="output", name=sender.name, problem=sender.problem, note=sender.note)
            for sender in self._recorder.senders
        ]
        alerts = snapshot.alert_problems
        parts += [Part(kind="alert", name=name, problem=own) for name, own in alerts.items()]
        to_review = Counter(heads.name for _, heads in self.reviewer.shown())
        parts += setup_parts(setup, to_review, self.learning.accounts(setup), snapshot.states)
        parts += left_out_parts(setup)
        if self.runner and isinstance(self.runner.planner, OwnPlanner):
            parts.append(policy_part(self.runner.planner))
        if self._file.cause:
            parts.append(Part(kind="configuration", name="configuration", problem=self._file.cause))
        problem, note = self._recorder.problem, self.disk.warning.cause
        parts.append(
            Part(kind="store", name="results.db", problem=problem, note=None if problem else note)
        )
        faults = self.worker.faults().items()
        parts += [Part(kind="background", name=name, problem=fault) for name, fault in faults]
        if (overdue_s := self.overdue_s()) > _STUCK_AFTER_S:
            problem = f"its loop has made no progress for {overdue_s:.0f} s; restart it"
            parts.append(Part(kind="daemon", name="daemon", problem=problem))
        return snapshot.backlog, parts

    def overdue_s(self) -> float:
        """For how long the loop should have made progress, and has not. For any thread."""
        return max(0.0, self._clock.now() - self._expected_at)

    def states(self) -> list[dict[str, Any]]:
        """In their public form. For any thread."""
        return current_states.of_daemon(self.pipeline.snapshot)

    def brief_for(self, task: PageTask) -> Brief:
        return Brief.of(task, self.owner.current, self.gallery)

    def _answer(self) -> Answer:
        if self._expected_at == math.inf:
            starting = Part(kind="daemon", name="daemon", problem="it is still starting")
            return Answer(parts=[starting], is_starting=True)
        backlog, parts = self.vitals()
        return Answer(
            backlog=backlog, parts=parts, written=self.disk.writes.read(), states=self.states()
        )

    def _start(self, stack: contextlib.ExitStack) -> Runner:
        config = self.config
        lanes = self._lanes = self._lanes or Lanes(config)
        self.owner = SetupOwner(config, lanes.local.interpreters, lanes.local.sizes.time_for)
        runner = stack.enter_context(
            Runner([lanes.local], lanes.local.labels, config.strategy, self._clock.driver)
        )
        self._servers = RunningServers(lanes, runner)
        self._servers.use(self.owner.current, _SERVER_PATIENCE_S)
        self.runner = runner
        stack.callback(self.worker.stop, _LAST_CHORES_S)
        self.asks = Asks(self.sources, lanes.local, self._clock, self._wake)
        label = partial(self.pipeline.run_extra, runner, self._recorder)
        runner.other_work = OtherWork(self.asks.least_need_s, partial(self.asks.answer, label))
        self.commands = Commands(
            *(self.owner, self.sources, self.asks, self.worker),
            snapshot=lambda: self.pipeline.snapshot,
            wake=self._wake,
        )
        self._recorder.outputs.on_command = self.commands.take
        self.teaching = BackgroundTeaching(
            config, self.owner.refresh, self.brief_for, self._clock.now, self.worker
        )
        self.learning = Learning(
            self.owner,
            self.pipeline,
            self.gallery,
            self.reviewer,
            runner,
            lanes.local,
            self._clock,
            self.worker,
            self._has_time,
        )
        self._observers = self._observers_of(runner)
        self.pipeline.observe = self._observers.observe
        sensing = self.pipeline.sensing
        stack.callback(self.pipeline.camera_health.close)
        stack.callback(sensing.visits.close)
        stack.enter_context(sensing.times.started())
        self.reviewer.interpreters = lanes.local.interpreters
        stack.callback(self._observers.close)
        self._take_up(runner)
        stack.enter_context(self._recorder)
        stack.callback(sensing.times.end_run)
        stack.callback(self.sources.stop)
        self.sources.start()
        self._recorder.save()
        self.worker.repeat("set-up", self._take_in_files, min(config.period / 2, 1.0))
        return runner

    def _take_in_files(self) -> None:
        while self._asked_to_read:
            self.reload(self._asked_to_read.pop())
        self.owner.refresh()

    def _has_time(self) -> bool:
        return self._clock.now() < self._closed_at + _SHARE_WITH_SPARE_TIME * self.config.period

    def _observers_of(self, runner: Runner) -> Observers:
        observers: dict[str, Observer] = {
            "pictures": self.gallery,
            "review": self.reviewer,
            "checks": self.checker,
            "learning": self.learning,
            "teaching": self.teaching,
            "follow_camera": Following(self.owner, self.pipeline.camera_health, self.worker),
            "catching up": CatchingUp(runner, self.owner.read_again, self.worker),
            "disk": self.disk,
            upkeep.NAME: upkeep.Upkeep(self.worker),
        }
        return Observers(self.worker, observers)

    def _periods(self, runner: Runner, sleeper: socket.socket) -> Iterator[None]:
        self._closed_at = self._clock.now()
        while True:
            self._sleep_until(self._closed_at + self.config.period, sleeper, runner)
            if self._stopping:
                self.asks.turn_all_away()
                return
            # After a stall the periods restart from now; they do not rush to catch up.
            self._closed_at = self._clock.now()
            self._take_up(runner)
            self.learning.make_way(self._closed_at)
            self._label(runner, self._closed_at)
            self.worker.retry_if_due()
            self._note_progress()
            yield

    def _take_up(self, runner: Runner) -> None:
        before, setup, pipeline = self.setup, self.owner.current, self.pipeline
        if setup is not before:
            self.setup, leaving = setup, self.sources.want(setup.sources_at_work)
            questions = Questions(setup.watching, setup.heads)
            pipeline.take_up(questions, leaving, setup.alerts, runner.labels)
            if pipeline.carry_states_over(runner.labels):
                self._recorder.store_all_states()
            if not before:  # so that the first idle period has nothing to store
                pipeline.sensing.times.cover(pipeline.sensing.stored.states.current)
            self._observers.take_up(setup)
            pipeline.publish()
            has_new_id = before is not None and before.daemon != setup.daemon
            self._recorder.outputs.use(setup.outputs, has_new_id)
            self._recorder.use_retention(setup.config.retention_s)
            if not before or before.config is not setup.config:
                warn_of_unknown_labels(setup, runner.labels, self.pipeline.sensing.times.names)
        self._servers.use(setup)
        busy = pipeline.sources_with_frames() | self._recorder.sources_with_files()
        self.sources.settle(busy.__contains__)

    def _sleep_until(self, moment: float, sleeper: socket.socket, runner: Runner) -> None:
        """Waiting for the next batch is progress too, or a long period would trip the watchdog."""
        nap_s = min((systemd.watchdog_s() or math.inf) / 2, _PUBLISH_EVERY_S)
        self._expected_at = max(moment, self._clock.now())
        while not self._stopping and moment > self._clock.now():
            with contextlib.suppress(BlockingIOError):
                sleeper.recv(4096, socket.MSG_DONTWAIT)
            self._obey_commands(runner, moment)
            if self._stopping or (left_s := moment - self._clock.now()) <= 0:
                return
            self._clock.sleep(min(left_s, nap_s), sleeper)
            if left_s > nap_s:
                self.pipeline.publish()
                _feed_watchdog()

    def _obey_commands(self, runner: Runner, until: float) -> None:
        """Between periods. A command does not wait for the next, however long that is away."""
        newest, is_asked = self.owner.current, self.asks.least_need_s() is not None
        is_lacking, self.asks.lacks_a_source = self.asks.lacks_a_source, False
        # A camera that was paused and resumed within one batch has stopped all the same.
        is_lacking |= any(each.stopping.is_set() for each in self.sources.values())
        if self.setup and _paused_in(newest) != _paused_in(self.setup):
            self._take_up(runner)
            self.pipeline.run_extra(runner, self._recorder)
        elif is_asked or is_lacking:
            self._take_up(runner)
        if is_asked:
            self.learning.spare_time.end()
            runner.do_other_work(until - (1 - SHARE_USED) * (until - self._clock.now()))

    def _label(self, runner: Runner, closed_at: float) -> None:
        self.pipeline.run(runner, self._recorder, closed_at, self._note_progress)
        self.pipeline.publish()  # the commit may have failed
        if not self.pipeline.backlog:
            self._overload.clear("over; every image is labelled")
        elif not self._stopping:
            self._overload.report(
                "more images than fit in a period; new ones go first and the rest are carried "
                "over, marked late. If that lasts, use a faster model, a server or fewer images"
            )

    def _storage(self) -> Storage:
        if self._recorder.trouble.cause:
            return Storage.FAILING
        return Storage.NEARLY_FULL if self.disk.warning.cause else Storage.OK

    def _note_progress(self) -> None:
        self._expected_at = self._clock.now()
        _feed_watchdog()

    def _side_needed(self, source_name: str, size: tuple[int, int]) -> int:
        return self.pipeline.side_needed(source_name, size)

    def _announce(self, entry: Entry, _jobs: Sequence[Job]) -> None:
        for result in entry.results:
            if result.error:
                log.warning("%s: %s", result.source, result.error)
        if entry.period.had_work:
            systemd.notify(f"STATUS={entry.period.describe()}")
        self._on_stored(entry)


def _paused_in(setup: Setup) -> set[str]:
    return {name for name, each in setup.watching.items() if each.is_paused}


def _feed_watchdog() -> None:
    systemd.notify("WATCHDOG=1")
