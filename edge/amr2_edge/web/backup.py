"""Routes for downloading a backup, and for restoring one.

An upload comes in pieces, so that no limit on a request's size has to be raised. Files wait on
the state folder's disk, since /tmp may be memory. They have no name, so none is left behind.
"""

import contextlib
import os
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from flask import Blueprint, Response, abort, jsonify, request

from amr2_edge.backup.archive import need_room
from amr2_edge.backup.restore import check_is_fresh, restore_on_page
from amr2_edge.backup.saving import save
from amr2_edge.setup.merged import SWITCHED_OFF
from amr2_edge.setup.owner import SetupOwner
from amr2_shared.errors import NotFoundError, OutdatedError, StoreError, reason

_KEPT_S = 600.0
_CHUNK_BYTES = 2**18


class Spool:
    """The one file that waits to be downloaded or restored. It goes if nobody uses it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.RLock()
        self._held: tuple[str, IO[bytes], threading.Timer] | None = None

    def begin(self) -> str:
        """Returns the new file's key."""
        with self._lock:
            self.close()
            file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._keep(key := uuid.uuid4().hex, file)
        return key

    def open(self, key: str) -> IO[bytes]:
        """The caller's own descriptor, which outlasts :meth:`close`."""
        with self._lock:
            if not self._held or self._held[0] != key:
                raise NotFoundError("that backup is no longer here; begin again")
            self._held[2].cancel()
            self._keep(key, self._held[1])
            return os.fdopen(os.dup(self._held[1].fileno()), "r+b")

    def close(self) -> None:
        with self._lock:
            if self._held:
                self._held[2].cancel()
                self._held[1].close()
            self._held = None

    def _keep(self, key: str, file: IO[bytes]) -> None:
        timer = threading.Timer(_KEPT_S, self.close)
        timer.daemon, self._held = True, (key, file, timer)
        timer.start()


def routes(owner: SetupOwner, config_file: Path | None, stack: contextlib.ExitStack) -> Blueprint:
    """``stack`` lets go of the waiting files."""
    backup, state_dir, at_work = (
        Blueprint("backup", __name__),
        owner.file.state_dir,
        threading.Lock(),
    )
    download, upload = (stack.enter_context(contextlib.closing(Spool(state_dir))) for _ in "du")

    @contextlib.contextmanager
    def alone() -> Iterator[None]:
        if not at_work.acquire(blocking=False):
            raise OutdatedError("a backup is being made or restored; wait until that is done")
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"cannot use {error.filename or state_dir} ({reason(error)}); check its disk"
            ) from None
        finally:
            at_work.release()

    @backup.before_request
    def refuse_if_switched_off() -> None:
        if request.path.startswith("/restore") and not owner.file.web.setup:
            abort(403, f"{SWITCHED_OFF} Use the command amr2 restore.")

    @backup.post("/backup")
    def make() -> Response:
        with alone(), download.open(key := download.begin()) as file:
            try:
                outcome = save(file, owner.file, config_file, with_secrets=False, room=state_dir)
            except BaseException:
                download.close()
                raise
        return jsonify(key=key, **outcome._asdict())

    @backup.get("/backup/<key>")
    def send(key: str) -> Response:
        size = os.fstat((file := download.open(key)).fileno()).st_size
        pieces = (os.pread(file.fileno(), _CHUNK_BYTES, at) for at in range(0, size, _CHUNK_BYTES))
        headers = {
            "Content-Disposition": time.strftime("attachment; filename=backup-%Y-%m-%d.amr2"),
            "Content-Length": str(size),
            "Cache-Control": "no-store",
        }
        response = Response(pieces, mimetype="application/octet-stream", headers=headers)
        response.call_on_close(file.close)
        return response

    @backup.post("/restore")
    def begin() -> Response:
        """Refuses what it can before the upload, which may take minutes."""
        with alone():
            check_is_fresh(state_dir)
            need_room(state_dir, 2 * max(0, min(request.args.get("size", 0, int), 2**50)))
            return jsonify(key=upload.begin())

    @backup.put("/restore/<key>/<int:offset>")
    def take(key: str, offset: int) -> Response:
        """A piece that is sent again takes its own place."""
        with alone(), upload.open(key) as file:
            if offset > file.seek(0, os.SEEK_END):
                raise OutdatedError("a piece of the backup got lost on its way; begin again")
            need_room(state_dir, request.content_length or 0)
            file.seek(offset)
            shutil.copyfileobj(request.stream, file, _CHUNK_BYTES)
        return jsonify({})

    @backup.post("/restore/<key>")
    def restore(key: str) -> Response:
        with alone(), upload.open(key) as file:
            upload.close()
            return jsonify(restore_on_page(file, owner)._asdict())

    return backup
