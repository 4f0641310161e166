"""Telling the pictures of a box's present place from those that it took before it was moved.

A box that follows its bumped camera shows the same place as before, so that is no move.
"""

import contextlib
import logging
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.records.view import Box, View
from amr2_edge.setup.drawn import Drawn, regions_file
from amr2_edge.setup.setup import Setup
from amr2_edge.store.database import NewerStoreError
from amr2_edge.store.kept_twice import read_json, write_json
from amr2_edge.store.pictures import Kept, Pictures, view_of
from amr2_edge.store.places import FormerPlace, Place, StoredPlaces, places_file
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import StoreError

log = logging.getLogger(__name__)
_LAST_RESULTS, _MOST_FORMER, _MOST_GONE = 32, 6, 200


class PlaceKeeper:
    """Writes ``places.json``. Only the loop's thread calls it."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir, self._is_newer = state_dir, False
        self._recent: dict[ViewId, deque[str]] = defaultdict(lambda: deque(maxlen=_LAST_RESULTS))

    def watch(self, watching: Iterable[Watching]) -> set[ViewId]:
        """Returns the views that have been moved or resized."""
        sources = [each for each in watching if each.has_regions and not each.waits_because]
        drawn, moved, now = _drawn(self._state_dir), set(), {}
        for source in sources:
            for view in source.views:
                given, key = drawn.as_given(source, view), view_of(view.id)
                place = _followed(self._places.get(key), view, given, drawn)
                if place.box != view.box:
                    last = list(self._recent.pop(view.id, ()))
                    left = FormerPlace(box=place.box, until=time.time(), last_results=last)
                    # The oldest that is remembered stands for all before it, so it matches no box.
                    former = [*place.former, left]
                    if len(former) > _MOST_FORMER:
                        former[:2] = [former[1].model_copy(update={"box": (0, 0, 0, 0)})]
                    place = Place(box=view.box, given=given, former=former)
                    moved.add(view.id)
                now[key] = place
        gone = [pair for pair in self._places.items() if pair[0] not in now]
        if (places := dict(gone[-_MOST_GONE:]) | now) != self._places:
            self._places = places
            self._save()
        for view_id in [each for each in self._recent if view_of(each) not in places]:
            del self._recent[view_id]
        return moved

    def note(self, pairs: Sequence[tuple[Job, Result]], watching: Mapping[str, Watching]) -> None:
        """A frame that was cut before its box was moved may be labelled afterwards."""
        has_news = False
        for job, result in pairs:
            if not (job.view and job.region is not None and result.id) or result.reused:
                continue
            if is_in_place(job, watching):
                self._recent[job.view.id].append(result.id)
            elif place := self._places.get(view_of(job.view.id)):
                for former in [each for each in place.former if each.box == job.view.box][-1:]:
                    former.last_results = [*former.last_results, result.id][-4 * _LAST_RESULTS :]
                    has_news = True
        if has_news:
            self._save()

    @cached_property
    def _places(self) -> dict[str, Place]:
        try:
            stored = read_json(places_file(self._state_dir), StoredPlaces)
        except StoreError as error:
            self._is_newer = isinstance(error, NewerStoreError)
            log.warning("pictures of a moved box's old place may be offered: %s", error)
            return {}
        return stored.places if stored else {}

    def _save(self) -> None:
        if not self._is_newer:
            with contextlib.suppress(StoreError):  # a full disk is reported by the store
                write_json(places_file(self._state_dir), StoredPlaces(places=self._places))


class Places:
    """As they are now, for any thread. The loop need not have taken up ``setup`` yet."""

    def __init__(self, setup: Setup) -> None:
        state_dir, stored = setup.config.state_dir, None
        with contextlib.suppress(StoreError):  # the keeper reports it
            stored = read_json(places_file(state_dir), StoredPlaces)
        known, drawn = stored.places if stored else {}, _drawn(state_dir)
        self._views = {
            view.id: (
                view.box,
                _followed(known.get(view_of(view.id)), view, drawn.as_given(source, view), drawn),
            )
            for source in setup.watching.values()
            for view in source.views
        }

    def is_present(self, view: ViewId, time: float, result_id: str = "") -> bool:
        """Whether a picture from that time shows the place where its box is now."""
        if view not in self._views:
            return False
        box, place = self._views[view]
        return place.box_of(result_id, time) == box

    def kept(self, pictures: Pictures, views: Sequence[ViewId]) -> list[Kept]:
        """As :meth:`Pictures.of`, without those of former places."""
        by_key = {view_of(view): view for view in views}
        return [
            each
            for each in pictures.of(list(views))
            if self.is_present(by_key[each.view], each.time_ms / 1000, each.result_id)
        ]


def is_in_place(job: Job, watching: Mapping[str, Watching]) -> bool:
    """Whether its box is still where it was when the job was cut."""
    source = watching.get(job.source_name)
    now = source.by_id.get(job.view_id) if source else None
    return job.view is None or (now is not None and now.box == job.view.box)


def _followed(place: Place | None, view: View, given: Box, drawn: Drawn) -> Place:
    """What was noted of a view, brought up to date unless the user has moved its box."""
    if place is None:
        return Place(box=view.box, given=given)
    if place.box != view.box and not (place.given == given and drawn.has_followed(view.id, given)):
        return place
    former = [
        each.model_copy(update={"box": view.box}) if each.box == place.box else each
        for each in place.former
    ]
    return Place(box=view.box, given=given, former=former)


def _drawn(state_dir: Path) -> Drawn:
    with contextlib.suppress(StoreError):  # the set-up's owner reports it
        return regions_file(state_dir).read().value or Drawn(regions={})
    return Drawn(regions={})
