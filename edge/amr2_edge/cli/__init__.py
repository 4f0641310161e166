"""The ``amr2`` command. Each command is thin, and imports what it needs only when it runs."""

import functools
import importlib
import inspect
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

import typer

from amr2_shared.commands import Version, new_app, run_command

# In the order of the help. Each is a function in the module of its name, unless that is given.
_COMMANDS = (
    *("demo", "teach", "classify", "score", "init", "doctor", "run", "status", "states"),
    *("summary", "learnt", "results", "events", "backup", "restore", "profile", "calibrate"),
    *("plan", "evaluate", "models"),
)
_MODULES = {"restore": "backup"}


def main() -> None:
    """Only the command that is named is loaded, since scripts poll some of them."""
    named = [name for name in sys.argv[1:2] if name in _COMMANDS]
    run_command(_app_with(named) if named else _whole_app(), "amr2")


def _app_with(commands: Iterable[str]) -> typer.Typer:
    app = new_app("Label every image before a deadline, here and on the servers within reach.")
    app.callback()(_options)
    for name in commands:
        module = importlib.import_module(f"{__name__}.{_MODULES.get(name, name)}")
        if name == "models":
            app.add_typer(module.app, name=name)
        else:
            command = getattr(module, name)
            summary = (inspect.getdoc(command) or "").partition("\n\n")[0]
            app.command(short_help=summary)(command)  # or the list would cut it short
    return app


def _options(version: Version = False) -> None:
    pass


@functools.cache
def _whole_app() -> typer.Typer:
    return _app_with(_COMMANDS)


if TYPE_CHECKING:
    app: typer.Typer
else:

    def __getattr__(name: str) -> object:
        if name != "app":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _whole_app()
