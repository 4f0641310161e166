"""A policy of the user's own: a function from a problem to a model for each job.

It gets a copy of the problem, and of what it returns only the choice of models is believed. So it
cannot change the times, the budgets or the score by which it is judged.
"""

import contextlib
import copy
import importlib
import inspect
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from amr2_edge.scheduling.problem import InfeasibleError, Model, Problem, Schedule
from amr2_shared.errors import Amr2Error, UsageError, reason
from amr2_shared.text import counted, suggest

PolicyFunction = Callable[..., object]
SOLVER = "own"
_WANTED = "return a list with a model's index or name for each job"
_LONGEST_REASON = 300


class PolicyError(Amr2Error):
    """A policy of the user's own gave no schedule that can be used."""


class PolicyName(str):
    """``module:function``, with the folder of the configuration file that has named it."""

    folder = Path()


def is_own(policy: object) -> bool:
    """Whether it is a function, or names one as ``module:function``. Nothing is imported."""
    if not isinstance(policy, str):
        return callable(policy)
    module, _, function = policy.partition(":")
    return all(part.isidentifier() for part in (*module.split("."), function))


def name_of(policy: str | PolicyFunction) -> str:
    if isinstance(policy, str):
        return str(policy)
    return str(getattr(policy, "__name__", type(policy).__name__))


@contextlib.contextmanager
def named(policy: str | PolicyFunction) -> Iterator[None]:
    """A PolicyError of the block then says which policy has failed."""
    try:
        yield
    except PolicyError as error:
        error.args = (f"policy {name_of(policy)}: {error}",)
        raise


def load(policy: str) -> PolicyFunction:
    """Import ``module:function``, or raise UsageError."""
    name, _, function = policy.partition(":")
    try:
        module = importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if not (isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}.")):
            raise UsageError(f"policy {policy}: importing it {_raised(error)}; mend it") from error
        remedy = f"put {name.replace('.', '/')}.py beside the configuration or in this folder"
        if name.endswith(".py"):
            remedy = f"leave out .py, as in {name.removesuffix('.py')}:{function}"
        raise UsageError(f"policy {policy}: there is no module {name}; {remedy}") from None
    found: object = getattr(module, function, None)
    if not callable(found):
        known = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise UsageError(
            f"policy {policy}: {getattr(module, '__file__', name)} has no function {function}; "
            + (suggest(function, known) if known else "add it")
        )
    return found


def ask(function: PolicyFunction, problem: Problem, options: object) -> Schedule:
    """Raises PolicyError, or the function's own InfeasibleError."""
    try:
        answer = function(copy.deepcopy(problem), *[options] * _takes_options(function))
    except InfeasibleError:
        raise
    except (Exception, SystemExit) as error:
        raise PolicyError(f"it {_raised(error)}; mend it", code="raised") from error
    return checked(problem, answer)


def checked(problem: Problem, answer: object) -> Schedule:
    """The schedule that a policy's answer stands for. It need not be on time."""
    entries = answer.choice if isinstance(answer, Schedule) else answer
    if isinstance(entries, np.ndarray):
        entries = entries.tolist()
    if not isinstance(entries, list | tuple | range):
        raise _nonsense(f"it returned {entries!r:.40}")
    if len(entries) != problem.jobs:
        raise _nonsense(
            f"it chose {counted(len(entries), 'model')} for {counted(problem.jobs, 'job')}"
        )
    choice = [_index(problem, job, entry) for job, entry in enumerate(entries)]
    return Schedule(problem, np.array(choice, np.intp), SOLVER)


def _index(problem: Problem, job: int, entry: object) -> int:
    models = problem.models
    if isinstance(entry, str | Model):
        found = [index for index, model in enumerate(models) if entry in (model.name, model)]
        if len(found) > 1:
            raise _nonsense(f"it gave job {job} '{entry}', which several devices have")
        if found:
            return found[0]
    elif (
        isinstance(entry, int | np.integer) and type(entry) is not bool and 0 <= entry < len(models)
    ):
        return int(entry)
    known = ", ".join(f"{index} {model.name}" for index, model in enumerate(models))
    raise _nonsense(f"it gave job {job} {entry!r:.40}, but the models are {known}")


def _takes_options(function: PolicyFunction) -> bool:
    """As the built-in policies do, which have the form ``(problem, options)``."""
    for second in list(inspect.signature(function).parameters.values())[1:2]:
        if second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD):
            return second.name == "options" or second.default is second.empty
    return False


def _nonsense(fault: str) -> PolicyError:
    return PolicyError(f"{fault}; {_WANTED}", code="nonsense")


def _raised(error: BaseException) -> str:
    """With the line of the user's own file, which is the first that the call went into."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename not in (__file__, importlib.__file__) and frame.filename[:7] != "<frozen"
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
    return f"raised {type(error).__name__} ({reason(error)[:_LONGEST_REASON]}){place}"
