"""Where, when and in what light each example was taken, and what a class lacks that others have.

If only one class was shown from a camera, or in the dark, a head may learn the camera or the dark.
"""

import contextlib
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

import numpy as np
from PIL import Image
from pydantic import BaseModel

from amr2_edge.records.heads import Blank
from amr2_edge.scheduling.problem import Floats
from amr2_edge.tasks.classes.fitting import Truth

Light = Literal["bright", "dark", "grey"]
_DARK_BELOW, _GREY_BELOW, _FLAT_BELOW = 70, 2.0, 6.0  # in levels of 255
_ONE_OCCASION_S = 3 * 3600
_SHARE_THAT_IS_VARIED = 0.75
_LEAST_FOR_A_GAP = 2
_PHRASES = {"bright": "in good light", "dark": "in the dark", "grey": "in infrared"}


class Circumstances(BaseModel):
    camera: str | None = None
    """The name of the source that it came from."""
    time: float | None = None
    is_from_a_clear_frame: bool = False
    """It is a box of a frame in which the camera could see."""
    light: Light | None = None
    is_flat: bool = False

    @property
    def blank(self) -> Blank | None:
        """The kind of blank frame that it shows to be normal. A mere shadow shows none."""
        if self.is_from_a_clear_frame or not self.is_flat:
            return None
        return "black" if self.light == "dark" else "plain"


class Gap(BaseModel):
    label: str
    camera: str | None = None
    light: Light | None = None

    @property
    def advice(self) -> str:
        where = _PHRASES[self.light] if self.light else f"from {self.camera}"
        return (
            f"'{self.label}' has no example {where}, though another answer has; "
            "add some, or it may be missed there."
        )


def as_seen(picture: Image.Image, taken: str | None) -> Circumstances:
    """What the picture itself tells. ``taken`` is from its EXIF."""
    levels = np.asarray(picture.resize((16, 16), Image.Resampling.BOX), np.float32).reshape(-1, 3)
    luma = levels.mean(axis=1)
    light: Light = "grey" if np.ptp(levels, axis=1).max() < _GREY_BELOW else "bright"
    light = "dark" if np.quantile(luma, 0.9) < _DARK_BELOW else light
    time = None
    with contextlib.suppress(ValueError, OverflowError, OSError):
        time = datetime.fromisoformat(taken).timestamp() if taken else None
    return Circumstances(time=time, light=light, is_flat=bool(luma.std() < _FLAT_BELOW))


def gaps(
    classes: Sequence[str], class_ids: Sequence[int], all_of: Sequence[Circumstances]
) -> list[Gap]:
    """Where no two classes share a light, the light is the answer, and nothing is lacking."""
    found = []
    for key in ("camera", "light"):
        shown: dict[object, list[int]] = {}
        for class_id, each in zip(class_ids, all_of, strict=True):
            shown.setdefault(getattr(each, key), []).append(class_id)
        if key == "light" and all(len(set(own)) == 1 for own in shown.values()):
            continue
        found += [
            Gap.model_validate({"label": label, key: value})
            for value, own in shown.items()
            for class_id, label in enumerate(classes)
            if value and len(own) >= _LEAST_FOR_A_GAP and class_id not in own
        ]
    return found


def narrow_classes(
    truth: Truth, photos: Sequence[int], all_of: Sequence[Circumstances]
) -> list[int]:
    """Those whose photos show the same few things again and again, or are from one occasion."""
    found = []
    for class_id, distinct in enumerate(truth.distinct.tolist()):
        rows = np.flatnonzero(truth.class_ids == class_id).tolist()
        times = [time for row in rows if (time := all_of[row].time) is not None]
        is_one_occasion = len(times) == len(rows) and max(times) - min(times) < _ONE_OCCASION_S
        if is_one_occasion or distinct < _SHARE_THAT_IS_VARIED * len({photos[r] for r in rows}):
            found.append(class_id)
    return found


def trust_in(truth: Truth, narrow: Sequence[int]) -> Floats:
    """For each class, the share of its estimate that can be expected on another day.

    By Laplace's rule, n things that all came out right promise (n + 1) / (n + 2) for the next.
    """
    trust = np.ones(len(truth.distinct))
    trust[list(narrow)] = 1 - 1 / (truth.distinct[list(narrow)] + 2)
    return trust
