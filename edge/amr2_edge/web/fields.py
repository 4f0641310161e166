"""The parts of paths and requests that the routes for teaching share."""

from typing import Annotated

from pydantic import AfterValidator, Field, StringConstraints

from amr2_edge.sources.labelled import class_name

Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=100),
    AfterValidator(class_name),
]
Number = Annotated[int, Field(ge=0, lt=2**62)]
TASK = "/tasks/<int(max=999999999):number>"
