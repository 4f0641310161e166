"""When a folder's pictures come: whether they have stopped, and whether they keep a rhythm."""

import bisect
import itertools
import math
import statistics

_MISSED = 3  # one or two uploads may fail while the camera is well
_MOST_DATES, _LEAST_DATES = 200, 11
_LEAST_SPAN_S = 30.0  # or one burst would pass for a rhythm
_UNEVENNESS = 0.3
_LEAST_EVEN = 0.8  # of the gaps


class Rhythm:
    """The source's thread notes pictures, and any thread may ask. Moments are monotonic."""

    def __init__(self, expect_every_s: float | None, delay_s: float, now: float) -> None:
        """``delay_s`` is how long the folder itself may take to find a picture."""
        self._expect_every_s = expect_every_s
        self._patience_s = _MISSED * (expect_every_s or math.inf) + delay_s
        self._began_at = now
        self._last_at: float | None = None
        self._silent_after: float | None = None
        self._dates: list[float] = []

    def note_arrival(self, at: float) -> None:
        self._last_at = at if self._last_at is None else max(at, self._last_at)

    def note_picture(self, at: float, date: float) -> None:
        """Its file's ``date`` tells the rhythm, also of those that came before the start."""
        self.note_arrival(at)
        bisect.insort(self._dates, date)
        del self._dates[:-_MOST_DATES]

    def is_silent(self, now: float, is_busy: bool) -> bool:
        """A folder that ``is_busy`` may yet find a picture. Only a picture ends a silence."""
        last_at = self._began_at if self._last_at is None else self._last_at
        if not is_busy and now - last_at > self._patience_s:
            self._silent_after = last_at
        return self._silent_after == last_at

    @property
    def complaint(self) -> str:
        return (
            f"its camera is offline: a picture is expected every {self._expect_every_s:g} s, and "
            "none has come for three times as long; check the camera, or raise "
            '"Seconds between two pictures" (expect_every)'
        )

    @property
    def advice(self) -> str | None:
        if self._expect_every_s or not (gap_s := self._usual_gap_s()):
            return None
        seconds = max(1, round(gap_s))
        return (
            f"a picture comes about every {seconds} s; to be told when its camera stops, set "
            f'"Seconds between two pictures" to that (expect_every = {seconds})'
        )

    def _usual_gap_s(self) -> float | None:
        """None if the pictures come unevenly, or if to expect them would raise a false alarm."""
        dates = self._dates.copy()
        if len(dates) < _LEAST_DATES or dates[-1] - dates[0] < _LEAST_SPAN_S:
            return None
        gaps = [later - earlier for earlier, later in itertools.pairwise(dates)]
        usual = statistics.median(gaps)
        even = sum(abs(gap - usual) <= _UNEVENNESS * usual for gap in gaps)
        return usual if even >= _LEAST_EVEN * len(gaps) and max(gaps) <= _MISSED * usual else None
