"""One result for each version of each image in a folder.

A version is its content. A file that is touched, or closed a second time, or gains a trailer after
an image that was already whole, is not a new one. A file is read once it has settled. One that does
not decode is set aside until it changes; only after the grace time does it become an error, and
even then it is tried again, in case the cause lay outside it.
"""

import contextlib
import logging
import os
import threading
import time
from collections import deque
from dataclasses import replace
from functools import partial

from amr2_edge.records.job import Frame, Job, Result
from amr2_edge.sources.base import Source, SourceContext
from amr2_edge.sources.exclusions import Exclusions
from amr2_edge.sources.files import is_meant_as_image, read_file
from amr2_edge.sources.folder.aftercare import Aftercare, Place
from amr2_edge.sources.folder.loading import ChangedError, deserves_another_try, read_again
from amr2_edge.sources.folder.reading import GuardedReads, StalledError
from amr2_edge.sources.folder.rhythm import Rhythm
from amr2_edge.sources.folder.scanner import Scanner, Sighting, rest_after_scan
from amr2_edge.sources.folder.settling import Settling, has_gaps, has_holes
from amr2_edge.sources.folder.waiting import Version, Waiting
from amr2_edge.sources.folder.writes import Writes
from amr2_edge.sources.times import dated_by_name
from amr2_edge.store import pictures, questions, register
from amr2_edge.store.ledger import Ledger, Receipt, digest, volume_of
from amr2_shared.errors import ImageError, IncompleteImageError, StoreError, reason
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
UPLOADS = register.UPLOAD.top
_MOST_JOBS = 10_000
# Past these, a file is read again at its turn. One that is being rewritten may be gone by then.
_MOST_HELD_BYTES = 4 * 2**20
_MOST_HELD_BYTES_OF_REWRITTEN = 32 * 2**20
_FIRST_SCAN_PATIENCE_S = 30.0
_LONGEST_RETRY_S = 3600.0
_HUNG_AFTER_S = 3.0


class FolderSource(Source):
    def __init__(
        self,
        name: str,
        place: Place,
        grace_s: float,
        surroundings: SourceContext,
        settle_s: float = 0.0,
        exclusions: Exclusions | None = None,
        expect_every_s: float | None = None,
    ) -> None:
        super().__init__(name)
        self.place = place
        self._grace_s, self._period_s = grace_s, surroundings.period_s
        self._writes = Writes()
        own_images = [
            surroundings.state_dir / each for each in (pictures.FOLDER, questions.FOLDER, UPLOADS)
        ]
        self._scanner = Scanner(
            place.root, place.move_to, self._writes, own_images, exclusions, on_progress=self._beat
        )
        self._settling = Settling(self._writes, min(settle_s, grace_s), grace_s)
        self._reads = GuardedReads(min(max(self._period_s / 4, 0.25), 2.0))
        self._ledger = Ledger(surroundings.state_dir)
        self._aftercare = Aftercare(
            name,
            place,
            self._ledger,
            surroundings.retention_s,
            surroundings.state_dir,
            on_progress=self._beat,
            is_open=self._writes.is_open,
        )
        delay_s = self._period_s + min(settle_s, grace_s)
        self._rhythm = Rhythm(expect_every_s, delay_s, time.monotonic())
        self._silence = LastingFault(log, f"source {name}")
        self._volume = self._scanned_volume = ""
        self._scanned = threading.Event()
        self._hung_until = -1.0
        self._taken_at = time.monotonic()
        # A file moves from new or backlog to offered, and from there to set aside or done.
        self._new, self._backlog = Waiting(), Waiting()
        self._offered: dict[Job, Version] = {}
        self._under_way: dict[str, list[Receipt]] = {}
        self._set_aside: dict[str, Version] = {}
        self._unpublished: list[Job] = []
        self._held_bytes = 0
        self._returned: deque[tuple[Job, Result | None]] = deque()  # from the daemon

    # On the daemon's thread

    @property
    def overdue(self) -> int:
        return len(self._backlog)

    @property
    def unfinished(self) -> int:
        return len(self._offered) + len(self._new) + len(self._backlog)

    @property
    def has_more(self) -> bool:
        settles = any(not version.retry_after_s for version in self._set_aside.copy().values())
        return bool(self._new or self._backlog or settles or self._unpublished or self.ready)

    @property
    def problem(self) -> str | None:
        if self.is_hung or self._reads.is_stuck:
            folders = " or ".join(map(str, filter(None, (self.place.root, self.place.move_to))))
            return f"{folders} does not answer, so its images wait; check the disk or share"
        silence = self._rhythm.complaint if self.is_silent else None
        return super().problem or silence or self._aftercare.trouble.cause

    @property
    def is_silent(self) -> bool:
        has_work = self.unfinished > 0 or not self._scanned.is_set()
        is_busy = has_work and not (self.is_hung or self._reads.is_stuck)
        return self._rhythm.is_silent(time.monotonic(), is_busy)

    @property
    def advice(self) -> str | None:
        return self._rhythm.advice

    def start(self) -> None:
        self._beat()
        super().start()
        give_up_at = time.monotonic() + _FIRST_SCAN_PATIENCE_S
        while not (self._scanned.wait(0.1) or self.is_hung or time.monotonic() > give_up_at):
            pass

    def take(self) -> list[Job]:
        self._taken_at = time.monotonic()
        return super().take()

    def withholds(self, job: Job) -> bool:
        version = self._offered[job]
        if not (version.retry_after_s or deserves_another_try(job.error, version)):
            return False
        self._returned.append((job, None))
        return True

    def receipt(self, job: Job, result: Result) -> Receipt | None:
        receipt = self._offered[job].receipt
        return receipt and receipt._replace(ok=result.error is None)

    def obsolete_receipts(self) -> list[bytes]:
        obsolete = self._aftercare.obsolete
        return [obsolete.popleft() for _ in range(len(obsolete))]

    def on_stored(self, job: Job, result: Result) -> None:
        self._returned.append((job, result))

    # On the source's thread

    def collect(self) -> None:
        with contextlib.suppress(OSError):  # the first scan reports it
            self.place.root.mkdir()
            log.info("created the folder %s", self.place.root)
        with contextlib.closing(self):
            while not self.stopping.is_set():
                started, worked = time.monotonic(), time.thread_time()
                self.poll(started)
                now, cpu_s = time.monotonic(), time.thread_time() - worked
                rest_s = rest_after_scan(self._period_s, now - started, cpu_s, now - self._taken_at)
                self._beat(rest_s)
                self.stopping.wait(rest_s)
            self._take_back(time.monotonic())
            self._aftercare.dispose()

    def poll(self, now: float) -> None:
        """Look at the folder once."""
        self._take_back(now)
        try:
            earlier, self._scanned_volume = self._scanned_volume, ""
            status = self.place.root.stat()
            self._beat()
            self._volume = volume_of(status)
            self.frees_space_on = status.st_dev if self.place.after != "keep" else None
            for sighting in self._scanner.scan(now):
                self._notice(sighting, now, was_there=self._volume != earlier)
            self._scanned_volume = self._volume
            if not self._scanned.is_set():  # pictures that have been removed leave only this trace
                self._rhythm.note_arrival(now - max(0.0, time.time() - self._scanner.changed_at))
            self._writes.catch_up()
            for name, version in list(self._set_aside.items()):
                if now >= version.not_before:
                    self._new.add(self._set_aside.pop(name))
            self._offer_in_turn(now)
            for name in self._aftercare.dispose():
                self._scanner.forget(name)
                self._settling.note_gone(name)
            self._aftercare.tidy(now, self._volume)
            if self._scanner.unreadable:
                raise self._scanner.unreadable[0]
        except OSError as error:
            self.trouble.report(
                f"cannot read {error.filename} ({reason(error)}); waiting for it to be available"
            )
        except StoreError as error:
            self.trouble.report(str(error))
        else:
            self.trouble.clear()
        self._scanned.set()
        if self.is_silent:
            self._silence.report(self._rhythm.complaint)
        else:
            self._silence.clear("pictures come again")

    def close(self) -> None:
        self._ledger.close()
        self._writes.close()

    def _beat(self, rest_s: float = 0.0) -> None:
        """What is found right after a hang has missed its period."""
        now = time.monotonic()
        if self.expected_by and now - self.expected_by + _HUNG_AFTER_S > max(self._period_s, 1):
            self._hung_until = now
        self.expected_by = now + rest_s + _HUNG_AFTER_S

    def _notice(self, sighting: Sighting, now: float, was_there: bool) -> None:
        """``was_there``: at the start, or when this card or share came."""
        self._set_aside.pop(sighting.name, None)
        self._backlog.discard(sighting.name)
        version = Version(sighting, now, still_since=now)
        if not was_there:
            self._new.add(version)
            return
        # Only for these, since the wall clock may jump while a file waits.
        version.last_chance = time.time() - sighting.mtime_ns / 1e9 > self._grace_s
        version.still_since -= max(0.0, time.time() - sighting.ctime_ns / 1e9)
        version.at_start = True
        self._beat()
        known = None
        with contextlib.suppress(StoreError):  # its turn will report that
            known = self._receipt_for(sighting)
        if (
            known
            and known.ok
            and (known.size, known.mtime_ns) == (sighting.size, sighting.mtime_ns)
        ):
            self._aftercare.finish(sighting.name, known)  # which spares reading them all
            self._rhythm.note_picture(version.still_since, sighting.mtime_ns / 1e9)
        else:
            self._backlog.add(version)

    def _receipt_for(self, file: Sighting) -> Receipt | None:
        key = os.fsencode(self.place.source_of(file.name))
        return self._aftercare.receipt_for(key, file.size, file.mtime_ns)

    def _offer_in_turn(self, now: float) -> None:
        """New files pass any backlog. Those that arrive together go into one batch if they can."""
        publish_at, new = time.monotonic() + self._period_s / 2, 0
        try:
            for version in self._new.drain():
                if time.monotonic() > publish_at:
                    self._publish()
                if (
                    new >= _MOST_JOBS
                    or len(self._offered) >= 2 * _MOST_JOBS
                    or time.monotonic() > publish_at + self._period_s
                    or self.stopping.is_set()
                ):
                    version.late = True
                    self._backlog.add(version)
                else:
                    new += 1
                    self._offer_or_postpone(version, now)
            in_turn = self._backlog.drain()
            while len(self._offered) < _MOST_JOBS and not self.stopping.is_set():
                if (oldest := next(in_turn, None)) is None:
                    break
                self._offer_or_postpone(oldest, now)
                if time.monotonic() > publish_at:
                    break
        finally:
            self._publish()

    def _publish(self) -> None:
        self.ready.extend(self._unpublished)
        self._unpublished = []

    def _offer_or_postpone(self, version: Version, now: float) -> None:
        self._set_aside[version.sighting.name] = version
        if self._offer(version, now):
            del self._set_aside[version.sighting.name]
        self._beat()

    def _offer(self, version: Version, now: float) -> bool:
        """Make a job of the file if it is a new version. False: it must come up again."""
        file, name = version.sighting, version.sighting.name
        version.not_before = version.still_since + self._settling.before_reading(file)
        if version.not_before > now:
            version.not_before = now  # its writer may close it at any moment
            return False
        if not is_meant_as_image(self.place.root / name):
            return True
        pending, known = self._under_way.get(name, []), self._receipt_for(file)
        try:
            frame, data, receipt = self._read(version, rewritten=bool(known or pending))
        except ChangedError:
            self._scanner.forget(name)
            return True
        untouched = known and (known.size, known.mtime_ns) == (file.size, file.mtime_ns)
        is_known = known and (known.is_same_image(data) or (untouched and not data))
        if pending and (is_known or any(earlier.begins(data) for earlier in pending)):
            return False  # that depends on whether those under way turn out to be whole
        if known and is_known and known.ok:
            self._settling.note_taken(name, data)
            self._aftercare.finish(name, receipt if data else known)
            return True
        version.retry_after_s = (version.retry_after_s or self._grace_s) * bool(is_known)
        if frame.error and (is_known or deserves_another_try(frame.error, version)):
            self._try_later(version, now)
            return False
        if not frame.error:
            version.not_before = version.still_since + self._settling.after_reading(
                file, data, known, now
            )
            if version.not_before > now:
                return False
        self._settling.note_taken(name, data)
        if not frame.error:
            self._rhythm.note_picture(version.still_since, file.mtime_ns / 1e9)
        self._beat()
        frame = replace(
            frame,
            header=dated_by_name(frame.header, name, file.mtime_ns / 1e9),
            source_name=self.name,
            seen_at=version.seen_at,
            made_at=file.mtime_ns / 1e9,
            is_backlog=version.at_start,
        )
        has_hung = self._hung_until > max(version.seen_at - self._period_s, 0)
        job = Job.for_frame(frame, version.late or has_hung)
        version.receipt = receipt
        self._held_bytes += version.held_bytes
        self._offered[job] = version
        self._under_way[name] = [*pending, receipt]
        self._unpublished.append(job)
        return True

    def _read(self, version: Version, rewritten: bool) -> tuple[Frame, bytes, Receipt]:
        file, version.held_bytes = version.sighting, 0
        path, source = self.place.root / file.name, self.place.source_of(file.name)
        receipt = Receipt(os.fsencode(source), file.size, file.mtime_ns, b"", False, self._volume)
        try:
            is_unfilled, data = has_holes(path, file), read_file(path)
        except ImageError as error:
            if not path.exists():
                raise ChangedError from None
            return Frame(source, bytes, error=error), b"", receipt
        with contextlib.suppress(FileNotFoundError):
            if not receipt.is_untouched(path.stat()):
                raise ChangedError
        receipt = receipt._replace(size=len(data), digest=digest(data), ok=True)
        if is_unfilled and has_gaps(data):
            cause = "parts of the file were never written; finish the copy or download"
            return Frame(source, bytes, error=IncompleteImageError(cause)), data, receipt
        room = _MOST_HELD_BYTES_OF_REWRITTEN if rewritten else _MOST_HELD_BYTES
        if self._held_bytes + len(data) <= room:
            version.held_bytes = len(data)
            return Frame.of(source, data), data, receipt
        again = partial(self._reads.read, partial(read_again, path, receipt))
        return Frame.of(source, data, again), data, receipt

    def _try_later(self, version: Version, now: float) -> None:
        if version.retry_after_s:
            version.not_before = now + version.retry_after_s
            version.retry_after_s = min(2 * version.retry_after_s, _LONGEST_RETRY_S)
        else:
            version.not_before, version.last_chance = version.seen_at + self._grace_s, True
        version.at_start = False

    def _take_back(self, now: float) -> None:
        while self._returned:
            job, result = self._returned.popleft()
            version = self._offered.pop(job)
            name, receipt = version.sighting.name, version.receipt
            assert receipt
            self._held_bytes -= version.held_bytes
            *earlier, newest = self._under_way.pop(name)
            if rest := [each for each in (*earlier, newest) if each is not receipt]:
                self._under_way[name] = rest
            is_replaced = name in self._new or name in self._backlog or name in self._set_aside
            if result:
                self._aftercare.finish(name, receipt._replace(ok=result.error is None))
            if isinstance(job.error, ChangedError):
                log.info("%s changed or vanished before its turn", job.source)
                self._scanner.forget(name)
            elif newest is not receipt or is_replaced or (result and not result.error):
                continue
            elif isinstance(job.error, StalledError):
                version.late = True
                self._backlog.add(version)
            else:
                version.retry_after_s = self._grace_s if result else version.retry_after_s
                self._try_later(version, now)
                self._set_aside[name] = version
