"""An alert as the user sets it, and as it stands for one source or region."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from amr2_shared.settings import Settings

ON, OFF = "on", "off"
_Name = Annotated[str, Field(min_length=1)]


class AlertSettings(Settings):
    """One ``[[alerts]]`` table."""

    name: _Name
    source: _Name
    region: _Name | None = None
    """Unset: each region of the source on its own, or the source itself if it has none."""
    state: _Name
    """A class, or ``unknown``."""
    after: Annotated[float, Field(ge=0, le=1e9, strict=True)]
    """Seconds."""


@dataclass(frozen=True)
class AlertState:
    """One alert on one source or region. Its name and that view's id identify it."""

    name: str
    state: str
    after_s: float
    is_on: bool = False
    since: str | None = None
    """While it is on: when the state began that has lasted too long."""
