"""The JSON form of a problem."""

import json
import unicodedata
from typing import Annotated, Any

from pydantic import Field

from amr2_edge.scheduling.problem import EDGE, Model, Problem
from amr2_shared.errors import UsageError
from amr2_shared.settings import Settings, Share, validate


class _ModelTable(Settings):
    name: Annotated[str, Field(min_length=1)]
    accuracy: Share
    device: Annotated[str, Field(min_length=1)]


class _ProblemTable(Settings):
    deadline: Any
    models: list[_ModelTable]
    times: Any
    values: Any = None
    budgets: dict[str, float] | None = None


def _check_spelling(devices: list[str]) -> None:
    """A slip such as ``Edge`` would silently add a lane, and with it a whole time budget."""
    seen: dict[str, str] = {}
    for device in devices:
        plain = unicodedata.normalize("NFKC", device).casefold().strip(" .")
        if seen.setdefault(plain, device) != device:
            raise UsageError(
                f"models: device {device!r} looks like {seen[plain]!r}; spell it alike"
            )


def parse_problem(text: str, origin: object = "problem") -> Problem:
    """The problem in a JSON document. ``origin`` names the document in errors."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{origin}: not valid JSON ({error}); correct it there") from None
    table = validate(_ProblemTable, document, origin)
    try:
        _check_spelling([EDGE, *(model.device for model in table.models)])
        models = [Model(model.name, model.accuracy, model.device) for model in table.models]
        return Problem(table.deadline, models, table.times, table.values, table.budgets)
    except UsageError as error:
        raise UsageError(f"{origin}: {error}") from None
