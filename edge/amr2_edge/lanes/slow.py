"""How long a slow model will take: one that serves only tasks, and needs up to seconds an image.

Such a model has its lane to itself while it runs, because two requests side by side would each take
twice as long, and might both miss a period that holds one. Its time is kept apart from the lane's
:class:`Timing`: the size of the image and the speed of the link hardly matter to it, and its
troubles say nothing about the lane's quick models.

A request that is given up still keeps the server busy. So the estimate then rises above the time
that the request was given, and only a measurement brings it down again.
"""

import math

PATIENCE_S = 30.0
"""With no deadline to cut it short, a request is given at least this long."""
_GAIN = 0.4
_DOUBTFUL = 1.25
# The wait before the next probe, as a multiple of what a probe takes.
_SOON, _AT_EASE, _SELDOM = 10, 160, 1000
_LEAST_WAIT_S, _LONGEST_RETRY_S = 2.0, 600.0


class SlowTime:
    """The estimate for one slow model, and when a probe should check it."""

    def __init__(self, seconds: float = math.inf, now: float = -math.inf) -> None:
        """``seconds`` is an earlier measurement. Without one the model gets no work."""
        self.probe_at = -math.inf
        self._usual_s = self._least_s = seconds
        self._spread_s = self._too_short_s = 0.0
        self._rest = _SOON / 4
        self._retry_s = _LEAST_WAIT_S
        if seconds < math.inf:
            self._rest_for(4 * _SOON, now)

    @property
    def seconds(self) -> float:
        """For one request, with the server to itself. Infinite while that is not known."""
        return max(self._usual_s + self._spread_s, self._too_short_s)

    def answered(self, seconds: float, now: float) -> None:
        if self._usual_s < math.inf:
            error_s = seconds - self._usual_s
            self._usual_s += _GAIN * error_s
            self._spread_s += _GAIN * (max(error_s, 0.0) - self._spread_s)
            self._least_s = min(self._least_s, seconds)
            self._retry_s = _LEAST_WAIT_S
            self._rest_for(_SOON if self.seconds > _DOUBTFUL * self._least_s else _AT_EASE, now)

    def was_given_up(self, after_s: float, now: float) -> None:
        self._usual_s = max(self._usual_s, 1.5 * after_s)
        self._rest_for(_SOON, now)

    def was_turned_away(self, limit_s: float) -> None:
        """The server could not promise an answer in so long. It may in the next batch."""
        self._too_short_s = max(self._too_short_s, 1.5 * limit_s)

    def failed(self, now: float) -> None:
        """It gets no more work until a probe succeeds."""
        self._usual_s = math.inf
        self.probe_at = now + self._retry_s - _LEAST_WAIT_S
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    def probed(self, seconds: float, now: float) -> None:
        """Probes grow rarer, until real work shows that something has changed."""
        self._usual_s, self._spread_s = seconds, 0.0
        self._least_s = min(self._least_s, seconds)
        self._rest_for(min(4 * self._rest, _SELDOM), now)

    def end_batch(self) -> None:
        self._too_short_s = 0.0

    def _rest_for(self, multiple: float, now: float) -> None:
        self._rest = multiple
        self.probe_at = now + max(multiple * self._usual_s, _LEAST_WAIT_S)
