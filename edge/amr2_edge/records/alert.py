"""An alert as the user sets it, and as it stands for one source or region."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from amr2_edge.records.findings import Findings
from amr2_edge.records.on_page import Number, Pick, name_mark
from amr2_shared.errors import FieldError
from amr2_shared.settings import Name, Settings
from amr2_shared.text import sentence

ON, OFF = "on", "off"
_Bound = Annotated[float, Field(ge=-1e9, le=1e9, strict=True)]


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
        Name | None,
        Pick("State", remedy="Choose the state that the alert waits for.", is_half=True),
    ] = None
    """A class, or ``unknown``. An alert has either this, or ``above`` or ``below``."""
    count: Annotated[
        Name | None, Pick("Count of", remedy="Choose the kind of thing to count.", is_half=True)
    ] = None
    """The kind of thing whose count is compared. Unset: the state's own number, as a reading."""
    above: Annotated[_Bound | None, Number("Above", least=-1e9, is_half=True)] = None
    below: Annotated[_Bound | None, Number("Below", least=-1e9, is_half=True)] = None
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

    @model_validator(mode="after")
    def _waits_for_one_thing(self) -> Self:
        bounds = [key for key in ("above", "below") if getattr(self, key) is not None]
        if self.state and (bounds or self.count):
            problem, key = "an alert waits for a state or for a number; give only one", "state"
        elif len(bounds) > 1:
            problem, key = "give either above or below; for both, add a second alert", "below"
        elif self.count and not bounds:
            problem, key = "say above or below which count the alert goes on", "above"
        elif not (self.state or bounds):
            problem, key = "give the state that the alert waits for, or above or below", "state"
        elif self.count and self.below is not None and self.below <= 0:
            problem, key = "no count is below 0; to wait for none, give below as 1", "below"
        else:
            return self
        raise FieldError(sentence(problem) if self.is_from_page else problem, key)

    @property
    def class_name(self) -> str | None:
        """The class that it waits for or counts."""
        return self.state or self.count

    def class_in(self, lineage: str) -> str | None:
        """The id of the class that it was made for in that task. The file's go by names alone."""
        return None


class Limit(NamedTuple):
    """A bound on one of a state's numbers."""

    key: str
    """That of the number's ``Quantity``."""
    is_upper: bool
    bound: float
    class_id: str = ""
    label: str = ""
    """Of a count: the kind of thing, by its id and by its name."""

    @property
    def id(self) -> str:
        """It stays the same when the kind of thing is renamed."""
        return f"{self.key} {self._replace(label=self.class_id)}"

    def __str__(self) -> str:
        return f"{self.label} {'above' if self.is_upper else 'below'} {self.bound:.10g}".lstrip()

    def is_passed_by(self, findings: Findings | None) -> bool | None:
        """None if the number is not known."""
        number = getattr(findings, self.key, None)
        if self.label and number is not None:
            number = number.get(self.label)
        if number is None:
            return None
        return bool(number > self.bound if self.is_upper else number < self.bound)


@dataclass(frozen=True)
class AlertState:
    """One alert on one source or region. Its name and that view's id identify it."""

    name: str
    state: str
    """With a ``limit``, that in words, such as ``bus above 2``."""
    after_s: float
    is_on: bool = False
    since: str | None = None
    """While it is on: when the state began that has lasted too long."""
    limit: Limit | None = None

    @property
    def condition(self) -> str:
        return self.limit.id if self.limit else self.state

    def is_met_by(self, state: str | None, findings: Findings | None) -> bool:
        return bool(self.limit.is_passed_by(findings)) if self.limit else state == self.state
