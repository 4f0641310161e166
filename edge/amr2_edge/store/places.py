"""Where each box has been, in ``places.json``. That tells which kept pictures show its place."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from amr2_edge.records.view import Box


class FormerPlace(BaseModel):
    box: Box
    until: float
    """On the wall clock."""
    last_results: list[str]
    """The ids of its results that were labelled after ``until``."""


class Place(BaseModel):
    box: Box
    given: Box
    """As it was drawn or written, before it followed its camera."""
    former: list[FormerPlace] = []
    """The oldest first."""

    def box_of(self, result_id: str, time: float) -> Box:
        """Where the box was for a picture that was kept at that time."""
        by_id = (each.box for each in self.former if result_id in each.last_results)
        by_time = (each.box for each in self.former if time <= each.until)
        return next(by_id, None) or next(by_time, self.box)


class StoredPlaces(BaseModel):
    version: Literal[1] = 1
    places: dict[str, Place] = {}
    """By the view, as the pictures' files name it."""


def places_file(state_dir: Path) -> Path:
    return state_dir / "places.json"
