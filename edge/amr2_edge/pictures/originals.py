"""Pictures from the files that are still in a watched folder.

Cards take turns at one path and have the same names, so a file counts only while it has the size
and the date with which it was labelled.
"""

import contextlib
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path

from PIL import Image

from amr2_edge.pictures.store import FileDraft
from amr2_edge.records.event import Event
from amr2_edge.records.findings import WHOLE, Box
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.records.view import View
from amr2_edge.setup.setup import Setup
from amr2_edge.sources.files import read_file
from amr2_edge.sources.folder.aftercare import Place
from amr2_edge.sources.folder.reading import GuardedReads
from amr2_edge.sources.folder.settings import FolderSettings
from amr2_edge.store.history import History
from amr2_edge.vision.kept import KEPT_SIDE
from amr2_edge.vision.regions import crop, frame_side
from amr2_shared.errors import ImageError
from amr2_shared.images import decode, read_header

_PATIENCE_S = 5.0
_Version = tuple[int, float]
"""A file's size and date."""


class Originals:
    """Any thread may use it. Only :meth:`of_record` and the drafts wait for a disk."""

    def __init__(self) -> None:
        self._places: dict[str, Place] = {}
        self._views: dict[tuple[str, str | None], View] = {}
        self._reads = GuardedReads(_PATIENCE_S)

    def take_up(self, setup: Setup) -> None:
        folders = (each for each in setup.config.sources if isinstance(each, FolderSettings))
        self._places = {each.title: each.place for each in folders if each.after != "delete"}
        self._views = {view.key: view for view in setup.views}

    def of_job(self, job: Job) -> FileDraft | None:
        """None unless its file will stay."""
        paths = self._paths(job.source_name, job.source)
        version = job.frame.header.size_bytes, job.made_at
        return FileDraft(partial(self._picture, paths, version, job.box)) if paths else None

    def of_record(self, record: Result | Event, stored: History) -> tuple[ViewId, FileDraft] | None:
        """None unless its file is there now. The record has the names of now."""
        paths = self._paths(record.source_name, record.source)
        view = self._views.get((record.source_name, record.region))
        if not (paths and view and record.time):
            return None
        stored_at = datetime.fromisoformat(record.time).timestamp()
        with contextlib.suppress(ImageError):
            if version := stored.file_as_labelled(record.source, stored_at):
                self._reads.read(lambda: bytes(_find(paths, version)))
                return view.id, FileDraft(partial(self._picture, paths, version, view.box))
        return None

    def _paths(self, source_name: str, source: str) -> list[Path]:
        """Where it was found, and then where it is moved to."""
        place = self._places.get(source_name)
        if place is None or not source.startswith(place.source_of("")):
            return []
        name = source.removeprefix(place.source_of(""))
        return [folder / name for folder in (place.root, place.move_to) if folder]

    def _picture(self, paths: Sequence[Path], version: _Version, box: Box) -> Image.Image:
        data = self._reads.read(lambda: read_file(_find(paths, version)))
        if box == WHOLE:
            return decode(data, KEPT_SIDE)
        return crop(decode(data, frame_side([box], KEPT_SIDE, read_header(data).upright_size)), box)


def _find(paths: Sequence[Path], version: _Version) -> Path:
    for path in paths:
        with contextlib.suppress(OSError):
            status = path.stat()
            if (status.st_size, status.st_mtime_ns / 1e9) == version:
                return path
    raise ImageError("the photo is no longer in its folder; put its card in again")
