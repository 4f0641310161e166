"""Which rows of the results have a picture, or a correction.

Results have no index by id, because every commit would then write pages all over it. So each
of these rows is looked for once, from the newest row backwards, and remembered.
"""

import math
import threading
from collections.abc import Collection, Mapping

from amr2_edge.store.history import History
from amr2_edge.store.pictures import Kept, Kind

_FIRST_STRETCH = 2000  # rows
_MOST_DELAY_S = 3600.0  # from a result to its picture, unless that is an event's


class PicturedRows:
    """Any thread may call it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._rows: dict[str, int | None] = {}  # None: no row up to the newest has that id
        self._newest: tuple[int, str] | None = None

    def sequences(self, stored: History, pictures: Collection[Kept]) -> list[int]:
        since = {
            each.result_id: -math.inf if each.kind is Kind.EVENT else each.time - _MOST_DELAY_S
            for each in pictures
        }
        return list(self.find(stored, since).values())

    def find(self, stored: History, wanted: Mapping[str, float]) -> dict[str, int]:
        """``wanted`` has the earliest time at which each id's result can have been stored."""
        with self._lock:
            newest = stored.newest_result()
            if newest is None:
                return {}
            known, searched = self._rows, self._newest[0] if self._newest else 0
            if not (self._newest and stored.find([self._newest[1]], searched - 1, searched)):
                known = {}  # the database was replaced, or all that it had has expired
            rows = {each: known.get(each) for each in wanted}
            # A live camera's picture can be kept before its result is stored.
            unstored = [each for each, row in rows.items() if row is None and each in known]
            rows |= stored.find(unstored, searched, newest[0])
            new = {each: since for each, since in wanted.items() if each not in known}
            rows |= _search(stored, new, newest[0], is_whole=not known)
            self._rows, self._newest = rows, newest
            return {each: row for each, row in rows.items() if row is not None}


def _search(
    stored: History, wanted: Mapping[str, float], last: int, is_whole: bool
) -> dict[str, int]:
    """Some pictures have no result. Unless ``is_whole``, only recent rows are read for them."""
    found: dict[str, int] = {}
    stretch = _FIRST_STRETCH
    while wanted and last > 0:
        found |= stored.find(list(wanted), last - stretch, last)
        last, stretch = last - stretch, 4 * stretch
        reached = stored.time_of(last)
        wanted = {
            each: since
            for each, since in wanted.items()
            if each not in found and (is_whole or since < reached)
        }
    return found
