"""Images sent to the daemon over HTTP. They wait as files, so a crash loses none."""

import re
import uuid
from datetime import UTC, datetime
from typing import Literal

from amr2_edge.sources.base import Source, SourceContext, SourceTable
from amr2_edge.sources.folder.aftercare import Place
from amr2_edge.sources.folder.source import UPLOADS, FolderSource
from amr2_edge.store.reserve import leave_last_room
from amr2_shared.errors import BusyError, StoreError, reason
from amr2_shared.files import write_atomically
from amr2_shared.images import decode, read_header
from amr2_shared.settings import Count, RelativePath

UPLOADS_ARE_OFF = 'uploads are off; add [[sources]] with type = "upload"'
_CHECKED_AT_SIDE = 64
_GRACE_S = 10.0


class UploadSettings(SourceTable):
    type: Literal["upload"]
    save_to: RelativePath | None = None
    max_waiting: Count = 5000

    def open(self, surroundings: SourceContext) -> Source:
        return UploadSource(self, surroundings)


class UploadSource(FolderSource):
    """Watches a folder of its own in ``state_dir``, and empties it as results are stored."""

    def __init__(self, settings: UploadSettings, surroundings: SourceContext) -> None:
        spool = surroundings.state_dir / UPLOADS
        place = Place(spool, UPLOADS, "move" if settings.save_to else "delete", settings.save_to)
        super().__init__(settings.title, place, _GRACE_S, surroundings)
        self._max_waiting = settings.max_waiting

    def accept(self, data: bytes, name: str = "") -> str:
        """Check the image and put it on the disk. Returns its result's ``source``."""
        if self.unfinished >= self._max_waiting:
            raise BusyError("too many uploads are waiting; try again shortly", 5.0)
        decode(data, _CHECKED_AT_SIDE)
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name.rpartition(".")[0] or name)[:60]
        parts = (f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}", uuid.uuid4().hex[:12], stem)
        file = f"{'-'.join(filter(None, parts))}.{read_header(data).format.lower()}"
        try:
            leave_last_room(self.place.root)
            write_atomically(self.place.root / file, data)
        except OSError as error:
            raise StoreError(
                f"the image was not stored ({reason(error)}); send it again later"
            ) from None
        return self.place.source_of(file)
