"""Where the line between usual and unusual is drawn, from the oddness of left-out pictures."""

from collections.abc import Sequence

import numpy as np

_DEFAULT, _LOWEST, _HIGHEST = 2.5, 1.0, 4.0  # deviations above the ordinary pictures' mean
_OUTLIER = 3.0
_LEAST_DEVIATION = 0.05  # of the mean; frames of one minute differ less than later ones will
_FALSE_ALARM_COSTS = 2.0  # times a miss, since ordinary pictures are by far the commoner
_PULL = 0.1  # toward the default, so that one or two bad examples move the limit only a little


def limit_for(usual: Sequence[float], unusual: Sequence[float] = ()) -> float:
    """Bad examples lower it if it would miss them, and raise it if there is room below them."""
    mean, deviation = spread_of(usual)
    if not unusual:
        return mean + _DEFAULT * deviation
    limits = np.linspace(_LOWEST, _HIGHEST, 61)
    good, bad = ((np.array(each)[:, None] - mean) / deviation for each in (usual, unusual))
    costs = _FALSE_ALARM_COSTS * _share_over(good, limits) + 1 - _share_over(bad, limits)
    costs += _PULL * np.square(limits - _DEFAULT) / len(unusual)
    return mean + float(limits[costs.argmin()]) * deviation


def spread_of(usual: Sequence[float]) -> tuple[float, float]:
    """The mean and the deviation. A few odd pictures are left out, or they would blind the task."""
    values = np.array(usual)
    middle = float(np.median(values))
    typical = max(1.48 * float(np.median(np.abs(values - middle))), _LEAST_DEVIATION * middle)
    values = values[values <= middle + _OUTLIER * typical]
    mean = float(values.mean())
    return mean, max(float(values.std(ddof=1)), _LEAST_DEVIATION * mean, 1e-6)


def _share_over(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Each value is blurred by about a deviation, because the next pictures will differ."""
    return np.asarray((0.5 + np.tanh(values - limits) / 2).mean(axis=0))
