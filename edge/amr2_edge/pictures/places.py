"""Telling the pictures of a box's present place from those that it took before it was moved.

A box that follows its bumped camera shows the same place as before, so that is no move.
"""

import logging
import time
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path

from amr2_edge.pictures.chooser import CHORES
from amr2_edge.records.finished import Pairs
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job
from amr2_edge.records.view import View
from amr2_edge.setup.drawn import Drawn
from amr2_edge.setup.setup import Setup
from amr2_edge.store.database import NewerStoreError
from amr2_edge.store.kept_twice import read_json, write_json
from amr2_edge.store.pictures import Kept, view_of
from amr2_edge.store.places import FormerPlace, Place, StoredPlaces, places_file
from amr2_edge.vision.watching import Watching
from amr2_edge.worker import Worker
from amr2_shared.errors import StoreError

log = logging.getLogger(__name__)
_LAST_RESULTS, _MOST_FORMER, _MOST_GONE = 128, 6, 200


class Places:
    """Where the boxes of one set-up are, and where they have been."""

    def __init__(self, setup: Setup, known: Mapping[str, Place]) -> None:
        self._views = {
            view_of(view.id): (view.box, _followed(known, source, view, setup.drawn))
            for source in setup.watching.values()
            for view in source.views
        }

    def is_present(self, view: ViewId | str, time: float, result_id: str = "") -> bool:
        """Whether a picture from that time shows the place where its box is now."""
        box, place = self._views.get(view if isinstance(view, str) else view_of(view), (0, None))
        return place is not None and place.box_of(result_id, time) == box

    def present(self, pictures: Iterable[Kept]) -> list[Kept]:
        return [each for each in pictures if self.is_present(each.view, each.time, each.result_id)]


class PlaceKeeper:
    """Has the worker write ``places.json``."""

    def __init__(self, state_dir: Path, worker: Worker) -> None:
        self._file, self._worker, self._is_newer = places_file(state_dir), worker, False
        self._setup: Setup | None = None
        self._moved: set[ViewId] = set()

    def of(self, setup: Setup) -> Places:
        """For any thread. The loop need not have taken up ``setup`` yet."""
        return Places(setup, self._places)

    def take_up(self, setup: Setup) -> set[ViewId]:
        """Returns the views that this set-up has moved or resized, however often it is asked."""
        if setup is self._setup:
            return self._moved
        self._setup, self._moved, now = setup, set(), {}
        for source in setup.watching.values():
            for view in source.views if source.has_regions and not source.waits_because else ():
                place = _followed(self._places, source, view, setup.drawn)
                if place.box != view.box:
                    left = FormerPlace(box=place.box, until=time.time(), last_results=[])
                    # The oldest that is remembered stands for all before it, so it matches no box.
                    former = [*place.former, left]
                    if len(former) > _MOST_FORMER:
                        former[:2] = [former[1].model_copy(update={"box": (0, 0, 0, 0)})]
                    given = setup.drawn.as_given(source, view)
                    place = Place(box=view.box, given=given, former=former)
                    self._moved.add(view.id)
                now[view_of(view.id)] = place
        gone = [pair for pair in self._places.items() if pair[0] not in now]
        if (places := dict(gone[-_MOST_GONE:]) | now) != self._places:
            self._places = places
            self._save()
        return self._moved

    def is_in_place(self, job: Job) -> bool:
        """Whether its box is still where it was when the job was cut."""
        source = self._setup.watching.get(job.source_name) if self._setup else None
        now = source.by_id.get(job.view_id) if source else None
        return job.view is None or (now is not None and now.box == job.view.box)

    def note(self, pairs: Pairs) -> None:
        """A frame that was cut before its box was moved may be labelled afterwards."""
        for job, result in pairs:
            if not (job.view and result.id) or result.reused or self.is_in_place(job):
                continue
            if place := self._places.get(view_of(job.view.id)):
                for former in [each for each in place.former if each.box == job.view.box][-1:]:
                    former.last_results = [*former.last_results, result.id][-_LAST_RESULTS:]
                    self._save()

    @cached_property
    def _places(self) -> dict[str, Place]:
        """It is replaced whole, so any thread may read it."""
        try:
            stored = read_json(self._file, StoredPlaces)
        except StoreError as error:
            self._is_newer = isinstance(error, NewerStoreError)
            log.warning("pictures of a moved box's old place may be offered: %s", error)
            return {}
        return stored.places if stored else {}

    def _save(self) -> None:
        if not self._is_newer:
            self._worker.submit(CHORES, self._write, "places", retries=True)

    def _write(self) -> None:
        write_json(self._file, StoredPlaces(places=self._places))


def _followed(known: Mapping[str, Place], source: Watching, view: View, drawn: Drawn) -> Place:
    """What was noted of a view, brought up to date unless the user has moved its box."""
    place, given = known.get(view_of(view.id)), drawn.as_given(source, view)
    if place is None:
        return Place(box=view.box, given=given)
    if place.box != view.box and not (place.given == given and drawn.has_followed(view.id, given)):
        return place
    former = [
        each.model_copy(update={"box": view.box}) if each.box == place.box else each
        for each in place.former
    ]
    return Place(box=view.box, given=given, former=former)
