"""amr2 from Python: teach it classes, label images against a deadline, or use the scheduler alone.

These names are the public interface; docs/python.md shows them at work. Importing them loads no
model and no solver.
"""

from amr2_edge.labelling import Labeller, classify
from amr2_edge.records.job import Result
from amr2_edge.scheduling import InfeasibleError, Model, Problem, Schedule, plan
from amr2_edge.sources.given import from_array
from amr2_edge.tasks.task import Task
from amr2_edge.tasks.teacher import teach
from amr2_shared.errors import Amr2Error, ImageError, ModelError, ServerError, UsageError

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


def __getattr__(name: str) -> str:
    if name == "__version__":
        from importlib.metadata import version

        return version("amr2")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
