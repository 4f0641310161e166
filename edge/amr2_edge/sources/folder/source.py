"""One result for each version of each image in a folder.

A version is its content. A file that is touched, or closed a second time, or gains a trailer after
an image that was already whole, is not a new one. A file that does not decode yet is set aside
until it changes; only when it has not changed for the grace time does it become an error.
"""

import contextlib
import heapq
import logging
import os
import threading
import time
from collections import deque
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from amr2_edge.records.job import Job, Result
from amr2_edge.sources.base import Source, SourceContext
from amr2_edge.sources.files import is_meant_as_image, read_file
from amr2_edge.sources.folder.aftercare import Aftercare, Place
from amr2_edge.sources.folder.scanner import Scanner, Sighting
from amr2_edge.store.ledger import Ledger, Receipt, digest
from amr2_shared.errors import ImageError, StoreError, UnsupportedImageError, reason

log = logging.getLogger(__name__)
_MOST_JOBS = 10_000
# Past these, a file is read again at its turn. One that is being rewritten may be gone by then.
_MOST_HELD_BYTES = 4 * 2**20
_MOST_HELD_BYTES_OF_REWRITTEN = 32 * 2**20
_FIRST_SCAN_PATIENCE_S = 30.0


class _ChangedError(ImageError):
    """The file is no longer the version that was seen."""


@dataclass(slots=True)
class _Version:
    sighting: Sighting
    seen_at: float
    last_chance: bool
    receipt: Receipt | None = None
    held_bytes: int = 0


class FolderSource(Source):
    def __init__(
        self, name: str, place: Place, grace_s: float, surroundings: SourceContext
    ) -> None:
        super().__init__(name)
        self.place = place
        self._grace_s, self._period_s = grace_s, surroundings.period_s
        self._scanner = Scanner(place.root, place.move_to)
        self._ledger = Ledger(surroundings.state_dir)
        self._aftercare = Aftercare(name, place, self._ledger, surroundings.retention_s)
        self._volume = ""
        self._scanned = threading.Event()
        self._full_at = -1.0
        self._overdue_until = -1.0
        # A file moves from waiting to offered, and from there to set aside or done.
        self._waiting: dict[str, _Version] = {}
        self._oldest: list[Sighting] = []
        self._offered: dict[Job, _Version] = {}
        self._under_way: dict[str, list[Receipt]] = {}
        self._set_aside: dict[str, _Version] = {}
        self._unpublished: list[Job] = []
        self._held_bytes = 0
        self._returned: deque[tuple[Job, Result | None]] = deque()  # from the daemon

    # On the daemon's thread

    @property
    def overdue(self) -> int:
        return len(self._waiting) if len(self._offered) >= _MOST_JOBS // 2 else 0

    @property
    def unfinished(self) -> int:
        return len(self._offered) + len(self._waiting)

    @property
    def problem(self) -> str | None:
        return super().problem or self._aftercare.trouble.cause

    def start(self) -> None:
        super().start()
        self._scanned.wait(_FIRST_SCAN_PATIENCE_S)

    def take(self) -> list[Job]:
        jobs = super().take()
        for job in jobs:
            job.late = job.seen_at <= self._overdue_until
        self._overdue_until = self._full_at  # what was left for want of room has missed this batch
        return jobs

    def withholds(self, job: Job) -> bool:
        if not _deserves_another_try(job, self._offered[job]):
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
        period_s = self._period_s
        with contextlib.suppress(OSError):  # the first scan reports it
            self.place.root.mkdir()
            log.info("created the folder %s", self.place.root)
        with contextlib.closing(self):
            while not self.stopping.is_set():
                started, worked = time.monotonic(), time.thread_time()
                self.poll(started)
                # A huge folder is scanned less often, so that it takes a small share of a core.
                rest_s = max(min(period_s / 4, 0.5), 10 * (time.thread_time() - worked))
                self.stopping.wait(
                    max(0.01, min(rest_s, period_s * 0.9 - (time.monotonic() - started)))
                )
            self._take_back()
            self._aftercare.dispose()

    def poll(self, now: float) -> None:
        """Look at the folder once."""
        self._take_back()
        try:
            status = self.place.root.stat()
            self._volume = f"{status.st_dev}:{status.st_ino}"
            for sighting in self._scanner.scan(now):
                self._set_aside.pop(sighting.name, None)
                self._enqueue(_Version(sighting, now, self._was_abandoned(sighting)))
            for name, version in list(self._set_aside.items()):
                if now - version.seen_at >= self._grace_s:
                    self._enqueue(_Version(self._set_aside.pop(name).sighting, now, True))
            self._offer_oldest(now)
            for name in self._aftercare.dispose():
                self._scanner.forget(name)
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

    def close(self) -> None:
        self._ledger.close()

    def _was_abandoned(self, sighting: Sighting) -> bool:
        """At the start only, since later the wall clock may jump."""
        age_s = time.time() - sighting.mtime_ns / 1e9
        return not self._scanned.is_set() and age_s > self._grace_s

    def _enqueue(self, version: _Version) -> None:
        if version.sighting.name not in self._waiting:
            heapq.heappush(self._oldest, version.sighting)
        self._waiting[version.sighting.name] = version

    def _offer_oldest(self, now: float) -> None:
        """Files that arrive together go into one batch, unless reading them all takes long."""
        postponed = []
        publish_at = time.monotonic() + self._period_s / 2
        try:
            while self._oldest and not self.stopping.is_set():
                if len(self._offered) >= _MOST_JOBS:
                    self._full_at = now
                    break
                if time.monotonic() > publish_at:
                    self._publish()
                name = self._oldest[0].name
                if self._offer(self._waiting[name]):
                    del self._waiting[heapq.heappop(self._oldest).name]
                else:
                    postponed.append(heapq.heappop(self._oldest))
        finally:
            self._publish()
            for sighting in postponed:
                heapq.heappush(self._oldest, sighting)
        if not self._waiting:
            self._waiting = {}  # a dict never shrinks by itself

    def _publish(self) -> None:
        self.ready.extend(self._unpublished)
        self._unpublished = []

    def _offer(self, version: _Version) -> bool:
        """Make a job of the file if it is a new version. False: that cannot be told yet."""
        mtime_ns, name, size = version.sighting
        source = self.place.source_of(name)
        key = os.fsencode(source)
        pending, known = self._under_way.get(name, []), self._aftercare.receipt_for(key)
        untouched = known and (known.size, known.mtime_ns) == (size, mtime_ns)
        if known and untouched and not self._scanned.is_set():  # spares reading them all at a start
            self._aftercare.finish(name, known)
            return True
        path = self.place.root / name
        if not is_meant_as_image(path):
            return True
        try:
            data = read_file(path)
            room = _MOST_HELD_BYTES_OF_REWRITTEN if known or pending else _MOST_HELD_BYTES
            hold = self._held_bytes + len(data) <= room
            receipt = Receipt(key, len(data), mtime_ns, digest(data), True, self._volume)
            job = Job.of(source, data, None if hold else partial(_read_again, path, receipt))
        except ImageError as error:
            if not path.exists():
                self._scanner.forget(name)
                return True
            data, hold = b"", False
            receipt = Receipt(key, size, mtime_ns, b"", False, self._volume)
            job = Job.failed(source, error)
        is_known = known and (known.is_same_image(data) or (untouched and not data))
        if pending and (is_known or any(earlier.begins(data) for earlier in pending)):
            return False  # that depends on whether those under way turn out to be whole
        if known and is_known:
            self._aftercare.finish(name, known._replace(size=receipt.size, mtime_ns=mtime_ns))
        elif _deserves_another_try(job, version):
            self._set_aside[name] = version
        else:
            job.source_name, job.seen_at = self.name, version.seen_at
            version.receipt, version.held_bytes = receipt, len(data) * hold
            self._held_bytes += version.held_bytes
            self._offered[job] = version
            self._under_way[name] = [*pending, receipt]
            self._unpublished.append(job)
        return True

    def _take_back(self) -> None:
        while self._returned:
            job, result = self._returned.popleft()
            version = self._offered.pop(job)
            name, receipt = version.sighting.name, version.receipt
            assert receipt
            self._held_bytes -= version.held_bytes
            *earlier, newest = self._under_way.pop(name)
            if rest := [each for each in (*earlier, newest) if each is not receipt]:
                self._under_way[name] = rest
            if result:
                self._aftercare.finish(name, receipt._replace(ok=result.error is None))
            elif isinstance(job.error, _ChangedError):
                log.info("%s changed or vanished before its turn", job.source)
                self._scanner.forget(name)
            elif newest is receipt and name not in self._waiting:
                self._set_aside.setdefault(name, version)


def _deserves_another_try(job: Job, version: _Version) -> bool:
    is_final = version.last_chance or isinstance(job.error, UnsupportedImageError)
    return isinstance(job.error, _ChangedError) or (job.error is not None and not is_final)


def _read_again(path: Path, receipt: Receipt) -> bytes:
    with contextlib.suppress(ImageError, OSError):
        data = read_file(path)
        if receipt.is_untouched(path.stat()) or receipt.begins(data):
            return data
    raise _ChangedError("the file changed or vanished before its turn")
