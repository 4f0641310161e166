"""The loop: close a batch every period, label it, store the results, and only then let go of it."""

import contextlib
import logging
import select
import socket
import time
from collections.abc import Callable

from amr2_edge.assembly import open_runner
from amr2_edge.config import EdgeConfig
from amr2_edge.execution.job import Job
from amr2_edge.execution.runner import Runner
from amr2_edge.sources.base import Source, Surroundings
from amr2_edge.store.database import NewerStoreError
from amr2_edge.store.period import Period
from amr2_edge.store.writer import Entry, Writer, sole_use_of
from amr2_shared import systemd
from amr2_shared.errors import StoreError, UsageError
from amr2_shared.logs import Trouble

log = logging.getLogger(__name__)
_SERVER_PATIENCE_S = 10.0
_MOST_UNSAVED_PERIODS = 1000


class Daemon:
    """``on_stored`` is called with each period that had images, once it is durable."""

    def __init__(
        self, config: EdgeConfig, on_stored: Callable[[Entry], None] = lambda _: None
    ) -> None:
        if not config.sources:
            raise UsageError(
                'sources: there is none; add [[sources]] with type = "folder" and a path'
            )
        self.config = config
        retention_s = config.retention_days and config.retention_days * 86_400
        surroundings = Surroundings(config.period, config.state_dir, retention_s)
        self.sources: dict[str, Source] = {s.title: s.open(surroundings) for s in config.sources}
        self.runner: Runner | None = None
        self._on_stored = on_stored
        self._writer = Writer(config.state_dir, retention_s)
        self._carried: list[Job] = []
        self._unsaved: list[tuple[Entry, list[Job]]] = []
        self._obsolete: list[bytes] = []
        self._store_trouble = Trouble(log, "store")
        self._overload = Trouble(log, "overload")
        self._stopping = False
        self._alarm: socket.socket | None = None

    def stop(self) -> None:
        """Store what is labelled and end. Safe in a signal handler and from any thread."""
        self._stopping = True
        if self.runner:
            self.runner.interrupt()
        if self._alarm:
            with contextlib.suppress(OSError):
                self._alarm.send(b"!")

    def run(self, periods: int | None = None, on_ready: Callable[[], None] = lambda: None) -> None:
        """Work until stopped, or for so many periods. Raises StoreError if results are unsaved."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(sole_use_of(self.config.state_dir))
            stack.callback(self._writer.close)
            self._open_store()
            # A socket, because setting a threading.Event in a signal handler can deadlock.
            sleeper, self._alarm = map(stack.enter_context, socket.socketpair())
            self.runner = runner = stack.enter_context(open_runner(self.config, _SERVER_PATIENCE_S))
            for source in self.sources.values():
                stack.callback(source.stop)
                source.start()
            log.info(
                "ready: a batch every %g s from %s", self.config.period, ", ".join(self.sources)
            )
            systemd.notify("READY=1")
            on_ready()
            self._loop(runner, sleeper, periods)
            systemd.notify("STOPPING=1")
            self._save()
        if self._unsaved:
            raise StoreError(f"{self._store_trouble.cause}; files are labelled at the next start")
        log.info("stopped")

    def _open_store(self) -> None:
        try:
            self._writer.connect()
        except NewerStoreError:
            raise
        except StoreError as error:
            self._store_trouble.report(str(error))

    def _loop(self, runner: Runner, sleeper: socket.socket, periods: int | None) -> None:
        closed_at, done = time.monotonic(), 0
        while periods is None or done < periods:
            closed_at += self.config.period
            self._sleep_until(closed_at, sleeper)
            if self._stopping:
                return
            # After a stall the rhythm restarts from now; it does not rush to catch up.
            closed_at = time.monotonic()
            self._period(runner, closed_at)
            self._save()
            systemd.notify("WATCHDOG=1")
            done += 1

    def _sleep_until(self, moment: float, sleeper: socket.socket) -> None:
        """Waiting for the next batch is progress too, or a long period would trip the watchdog."""
        nap_s = (systemd.watchdog_s() or 7200) / 2
        while not self._stopping and (left_s := moment - time.monotonic()) > 0:
            select.select([sleeper], [], [], min(left_s, nap_s))
            if left_s > nap_s:
                systemd.notify("WATCHDOG=1")

    def _period(self, runner: Runner, closed_at: float) -> None:
        if len(self._unsaved) >= _MOST_UNSAVED_PERIODS:
            return
        wall_time = time.time()
        arrivals = [job for source in self.sources.values() for job in source.take()]
        jobs = sorted(self._carried + arrivals, key=lambda job: job.seen_at)
        if not jobs:
            self._overload.clear("over; every image is labelled")
            return
        report = runner.run(jobs, self.config.period, closed_at, on_progress=_feed_watchdog)
        self._carried = report.carried
        finished = [
            (job, result)
            for job, result in report.finished
            if not (result.error and self.sources[job.source_name].withholds(job))
        ]
        results = [result for _, result in finished]
        receipts = [self.sources[job.source_name].receipt(job, result) for job, result in finished]
        period = Period.of(report, results, self.config.policy, wall_time, len(self._carried))
        if results:
            entry = Entry(period, results, [receipt for receipt in receipts if receipt])
            self._unsaved.append((entry, [job for job, _ in finished]))
        if not self._carried:
            self._overload.clear("over; every image is labelled")
        elif not self._stopping:
            self._overload.report(
                "more images than fit in a period; the oldest go first and the rest are carried "
                "over, marked late. Use a faster model, another server or fewer images"
            )

    def _save(self) -> None:
        """Results wait in memory while the store fails, and their files stay where they are."""
        if not self._unsaved:
            return
        self._obsolete += [key for s in self.sources.values() for key in s.obsolete_receipts()]
        try:
            stored = self._writer.commit([entry for entry, _ in self._unsaved], self._obsolete)
        except StoreError as error:
            self._store_trouble.report(f"{error}. Results are held until then")
            return
        self._store_trouble.clear()
        for entry, (_, jobs) in zip(stored, self._unsaved, strict=True):
            for job, result in zip(jobs, entry.results, strict=True):
                self.sources[job.source_name].on_stored(job, result)
                if result.error:
                    log.warning("%s: %s", result.source, result.error)
            self._on_stored(entry)
        self._unsaved, self._obsolete = [], []
        systemd.notify(f"STATUS={describe(stored[-1].period)}")


def _feed_watchdog() -> None:
    systemd.notify("WATCHDOG=1")


def describe(period: Period) -> str:
    """One line for the log."""
    counts = [f"{share.images} {share.model} on {share.device}" for share in period.split]
    troubles = {"failed": period.errors, "late": period.late, "carried over": period.backlog}
    counts += [f"{count} {trouble}" for trouble, count in troubles.items() if count]
    return (
        f"period {period.number}: {period.images} images in {period.makespan_s:.2f} s "
        f"of {period.deadline_s:g} s ({', '.join(counts)})"
    )
