"""amr2 from Python: teach it classes, label images against a deadline, or use the scheduler alone.

These names are the public interface; docs/python.md shows them at work. Each is imported when it is
first used, so a program that only plans never loads the code for pictures, servers or teaching.
"""

import importlib
from typing import TYPE_CHECKING

from amr2_shared.errors import Amr2Error, ImageError, ModelError, ServerError, UsageError

if TYPE_CHECKING:
    from amr2_edge.labelling import Labeller, classify
    from amr2_edge.records.job import Result
    from amr2_edge.scheduling import InfeasibleError, Model, Problem, Schedule, plan
    from amr2_edge.sources.given import from_array
    from amr2_edge.tasks.task import Task
    from amr2_edge.tasks.teacher import teach

    __version__: str

__all__ = [
    "Amr2Error",
    "ImageError",
    "InfeasibleError",
    "Labeller",
    "Model",
    "ModelError",
    "Problem",
    "Result",
    "Schedule",
    "ServerError",
    "Task",
    "UsageError",
    "classify",
    "from_array",
    "plan",
    "teach",
]
_HOMES = {
    "amr2_edge.labelling": ("Labeller", "classify"),
    "amr2_edge.records.job": ("Result",),
    "amr2_edge.scheduling": ("InfeasibleError", "Model", "Problem", "Schedule", "plan"),
    "amr2_edge.sources.given": ("from_array",),
    "amr2_edge.tasks.task": ("Task",),
    "amr2_edge.tasks.teacher": ("teach",),
}

if not TYPE_CHECKING:  # a type checker that saw it would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("amr2")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = found = getattr(importlib.import_module(home), name)
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
