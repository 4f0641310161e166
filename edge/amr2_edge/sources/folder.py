"""A watched folder: one result for each version of each image in it.

A version is its content. A file that is touched, or closed a second time, or gains a trailer after
an image that was already whole, is not a new one. A file that does not decode yet is set aside
until it changes; only when it has not changed for the grace time does it become an error.
"""

import contextlib
import heapq
import itertools
import logging
import os
import threading
import time
from collections import deque
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ModelWrapValidatorHandler, PrivateAttr, ValidationInfo, model_validator

from amr2_edge.execution.job import Job, Result
from amr2_edge.sources.base import Source, SourceTable, Surroundings
from amr2_edge.sources.disposal import dispose
from amr2_edge.sources.files import find_images, is_meant_as_image, job_for, read_file
from amr2_edge.sources.scanner import Scanner, Sighting
from amr2_edge.store.ledger import Ledger, Receipt, digest
from amr2_shared.errors import ImageError, SourceError, StoreError, UnsupportedImageError, reason
from amr2_shared.files import is_writable
from amr2_shared.logs import Trouble
from amr2_shared.settings import Positive, RelativePath

log = logging.getLogger(__name__)
_MOST_JOBS = 10_000
# Past these, a file is read again at its turn. One that is being rewritten may be gone by then.
_MOST_HELD_BYTES = 4 * 2**20
_MOST_HELD_BYTES_OF_REWRITTEN = 32 * 2**20
_FIRST_SCAN_PATIENCE_S = 30.0
_TIDY_EVERY_S = 3600.0


class FolderSettings(SourceTable):
    type: Literal["folder"]
    path: RelativePath
    after: Literal["keep", "move", "delete"] = "keep"
    move_to: RelativePath | None = None
    grace: Positive = 10.0
    _shown_as: str = PrivateAttr("")

    @model_validator(mode="wrap")
    @classmethod
    def _check(
        cls, table: Any, read: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        self = read(table)
        if (self.after == "move") != (self.move_to is not None):
            raise ValueError('after = "move" and move_to go together; give both or neither')
        if self.move_to and self.move_to.resolve() == self.path.resolve():
            raise ValueError("move_to is the watched folder itself; name another")
        # Results and receipts use this spelling, which stays the same wherever amr2 is started.
        base = Path(os.path.abspath((info.context or {}).get("folder", "")))
        path = Path(os.path.abspath(self.path))
        self._shown_as = self._shown_as or str(
            path.relative_to(base) if path.is_relative_to(base) else path
        )
        return self

    @property
    def shown_as(self) -> str:
        return self._shown_as

    @property
    def title(self) -> str:
        return self.name or self._shown_as

    def open(self, surroundings: Surroundings) -> Source:
        return FolderSource(self, surroundings)

    def sample(self) -> bytes | None:
        will_be_made = (
            not self.path.exists() and self.path.parent.is_dir() and is_writable(self.path)
        )
        if not (will_be_made or (self.path.is_dir() and os.access(self.path, os.R_OK | os.X_OK))):
            raise SourceError(
                f"cannot read the folder {self.path}; create or mount it, and let this user in"
            )
        for folder in (self.path, self.move_to or self.path) if self.after != "keep" else ():
            if not is_writable(folder):
                raise SourceError(
                    f"cannot {self.after} files, for {folder} is not writable; let this user write"
                )
        for path in itertools.islice(find_images([self.path]), 20):
            if not (job := job_for(path)).error:
                return job.read()
        return None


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
    def __init__(self, settings: FolderSettings, surroundings: Surroundings) -> None:
        super().__init__(settings.title)
        self._settings = settings
        self._root = settings.path
        self._surroundings = surroundings
        self._scanner = Scanner(settings.path, settings.move_to)
        self._ledger = Ledger(surroundings.state_dir)
        self._cannot_dispose = Trouble(log, f"source {self.name}")
        self._volume = ""
        self._scanned = threading.Event()
        self._full_at = -1.0
        self._overdue_until = -1.0
        self._tidy_at = 0.0
        # A file moves from waiting to offered, and from there to set aside, disposable or done.
        self._waiting: dict[str, _Version] = {}
        self._oldest: list[Sighting] = []
        self._offered: dict[Job, _Version] = {}
        self._latest_offer: dict[str, _Version] = {}
        self._set_aside: dict[str, _Version] = {}
        self._disposable: list[tuple[str, Receipt]] = []
        self._unpublished: list[Job] = []
        self._held_bytes = 0
        # Filled and emptied across the two threads:
        self._returned: deque[tuple[Job, Result | None]] = deque()
        self._obsolete: deque[bytes] = deque()
        self._disposed: set[bytes] = set()

    # On the daemon's thread

    @property
    def overdue(self) -> int:
        return len(self._waiting) if len(self._offered) >= _MOST_JOBS // 2 else 0

    @property
    def unfinished(self) -> int:
        return len(self._offered) + len(self._waiting)

    @property
    def problem(self) -> str | None:
        return super().problem or self._cannot_dispose.cause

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
        certain = self._offered[job].last_chance or isinstance(job.error, UnsupportedImageError)
        if job.error is None or (certain and not isinstance(job.error, _ChangedError)):
            return False
        self._returned.append((job, None))
        return True

    def receipt(self, job: Job, result: Result) -> Receipt | None:
        receipt = self._offered[job].receipt
        return receipt and receipt._replace(ok=result.error is None)

    def obsolete_receipts(self) -> list[bytes]:
        return [self._obsolete.popleft() for _ in range(len(self._obsolete))]

    def on_stored(self, job: Job, result: Result) -> None:
        self._returned.append((job, result))

    # On the source's thread

    def collect(self) -> None:
        period_s = self._surroundings.period_s
        with contextlib.suppress(OSError):  # the first scan reports it
            self._root.mkdir(exist_ok=True)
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
            self._dispose()

    def poll(self, now: float) -> None:
        """Look at the folder once."""
        self._take_back()
        try:
            status = self._root.stat()
            self._volume = f"{status.st_dev}:{status.st_ino}"
            for sighting in self._scanner.scan(now):
                self._set_aside.pop(sighting.name, None)
                self._enqueue(_Version(sighting, now, self._was_abandoned(sighting)))
            for name, version in list(self._set_aside.items()):
                if now - version.seen_at >= self._settings.grace:
                    self._enqueue(_Version(self._set_aside.pop(name).sighting, now, True))
            self._offer_oldest(now)
            self._dispose()
            self._tidy(now)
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
        return not self._scanned.is_set() and age_s > self._settings.grace

    def _enqueue(self, version: _Version) -> None:
        if version.sighting.name not in self._waiting:
            heapq.heappush(self._oldest, version.sighting)
        self._waiting[version.sighting.name] = version

    def _offer_oldest(self, now: float) -> None:
        """Files that arrive together go into one batch, unless reading them all takes long."""
        postponed = []
        publish_at = time.monotonic() + self._surroundings.period_s / 2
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
        source = name if self._settings.shown_as == "." else f"{self._settings.shown_as}/{name}"
        key = os.fsencode(source)
        pending = self._latest_offer.get(name)
        known = None if key in self._disposed else self._ledger.find(key)
        untouched = known and (known.size, known.mtime_ns) == (size, mtime_ns)
        if known and untouched and not self._scanned.is_set():  # spares reading them all at a start
            self._finish(name, known)
            return True
        path = self._root / name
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
        if pending and pending.receipt and pending.receipt.begins(data):
            return False  # the same version if the one under way turns out to be whole
        if known and not pending and (known.is_same_image(data) or (untouched and not data)):
            self._finish(name, known._replace(size=receipt.size, mtime_ns=mtime_ns))
            return True
        job.source_name, job.seen_at = self.name, version.seen_at
        version.receipt, version.held_bytes = receipt, len(data) * hold
        self._held_bytes += version.held_bytes
        self._offered[job] = self._latest_offer[name] = version
        if job.error is None or not self.withholds(job):
            self._unpublished.append(job)
        return True

    def _take_back(self) -> None:
        while self._returned:
            job, result = self._returned.popleft()
            version = self._offered.pop(job)
            name = version.sighting.name
            self._held_bytes -= version.held_bytes
            if self._latest_offer.get(name) is not version:
                continue
            del self._latest_offer[name]
            if result and version.receipt:
                self._disposed.discard(version.receipt.path)
                self._finish(name, version.receipt._replace(ok=result.error is None))
            elif isinstance(job.error, _ChangedError):
                log.info("%s changed or vanished before its turn", job.source)
                self._scanner.forget(name)
            elif name not in self._waiting:
                self._set_aside[name] = version

    def _finish(self, name: str, receipt: Receipt) -> None:
        """A file that could not be labelled is left where it is, for someone to look at."""
        if receipt.ok and self._settings.after != "keep":
            self._disposable.append((name, receipt))

    def _dispose(self) -> None:
        move_to = self._settings.move_to
        failed, cause = [], None
        for name, receipt in self._disposable:
            try:
                if dispose(self._root / name, receipt, move_to and move_to / name):
                    self._scanner.forget(name)
                    self._obsolete.append(receipt.path)
                    self._disposed.add(receipt.path)
            except OSError as error:
                failed.append((name, receipt))
                cause = reason(error)
        self._disposable = failed[-_MOST_JOBS:]  # the rest are found again at the next start
        if cause:
            after = self._settings.after
            self._cannot_dispose.report(f"cannot {after} labelled files ({cause}); they are kept")
        else:
            self._cannot_dispose.clear(f"labelled files are {self._settings.after}d again")
        if not self._obsolete:
            self._disposed = {key for key in self._disposed if self._ledger.find(key)}

    def _tidy(self, now: float) -> None:
        """Give up old receipts for files that are gone, but never for a disk that is only away."""
        retention_s = self._surroundings.retention_s
        if retention_s is None or now < self._tidy_at or self._obsolete:
            return
        self._tidy_at = now + _TIDY_EVERY_S
        prefix = (
            b"" if self._settings.shown_as == "." else os.fsencode(self._settings.shown_as) + b"/"
        )
        for key in self._ledger.older_than(time.time() - retention_s, self._volume):
            path = self._root / os.fsdecode(key.removeprefix(prefix))
            if key.startswith(prefix) and _is_gone(path):
                self._obsolete.append(key)


def _is_gone(path: Path) -> bool:
    """Missing from a folder that holds something else. An empty one may be a bare mount point."""
    try:
        path.lstat()
    except FileNotFoundError:
        with (
            contextlib.suppress(OSError),
            os.scandir(next(filter(Path.exists, path.parents))) as entries,
        ):
            return any(entries)
    except OSError:
        pass
    return False


def _read_again(path: Path, receipt: Receipt) -> bytes:
    with contextlib.suppress(ImageError, OSError):
        data = read_file(path)
        if (len(data), path.stat().st_mtime_ns) == (
            receipt.size,
            receipt.mtime_ns,
        ) or receipt.begins(data):
            return data
    raise _ChangedError("the file changed or vanished before its turn")
