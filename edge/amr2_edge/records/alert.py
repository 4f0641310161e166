"""An alert as the user sets it, and as it stands for one source or region."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from amr2_edge.records.on_page import Number, Pick, name_mark
from amr2_shared.settings import Name, Settings

ON, OFF = "on", "off"


class AlertSettings(Settings):
    """One ``[[alerts]]`` table."""

    name: Annotated[Name, name_mark("door left open", 0)]
    source: Annotated[
        Name,
        Pick(
            "Camera",
            remedy="Choose the camera or folder that the alert watches.",
            strips=False,
            is_half=True,
        ),
    ]
    region: Annotated[
        Name | None, Pick("Region", remedy="Choose a region, or none.", strips=False, is_half=True)
    ] = None
    """Unset: each region of the source on its own, or the source itself if it has none."""
    state: Annotated[
        Name, Pick("State", remedy="Choose the state that the alert waits for.", is_half=True)
    ]
    """A class, or ``unknown``."""
    after: Annotated[
        float,
        Field(ge=0, le=1e9, strict=True),
        Number(
            "After, in minutes",
            remedy="Say for how many seconds the state may last, as a number from 0 up.",
            initial="10",
            least=0,
            scale=60,
            is_half=True,
        ),
    ]
    """Seconds."""

    def class_in(self, lineage: str) -> str | None:
        """The id of the class that it was made for in that task. The file's go by names alone."""
        return None


@dataclass(frozen=True)
class AlertState:
    """One alert on one source or region. Its name and that view's id identify it."""

    name: str
    state: str
    after_s: float
    is_on: bool = False
    since: str | None = None
    """While it is on: when the state began that has lasted too long."""
