"""The parts of paths and requests that the routes for teaching share."""

from typing import Annotated

from pydantic import AfterValidator, Field, FiniteFloat, StringConstraints

from amr2_edge.records.findings import Findings, Thing
from amr2_edge.sources.labelled import class_name
from amr2_shared.settings import Settings

Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=100),
    AfterValidator(class_name),
]
Number = Annotated[int, Field(ge=0, lt=2**62)]
TASK = "/tasks/<int(max=999999999):number>"
_MOST_MARKS = 500
_Share = Annotated[float, Field(ge=0, le=1), AfterValidator(lambda share: round(share, 4))]


class _Mark(Settings):
    label: Name
    x: _Share
    y: _Share
    width: _Share = 0.0
    height: _Share = 0.0


class Said(Settings):
    """What the user says of a picture. Its task's kind decides which of these that is."""

    things: Annotated[tuple[_Mark, ...], Field(max_length=_MOST_MARKS)] | None = None
    value: FiniteFloat | None = None

    def findings(self) -> Findings:
        things = tuple(Thing(**each.model_dump()) for each in self.things or ())
        return Findings(things=None if self.things is None else things, value=self.value)
