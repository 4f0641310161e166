"""``amr2 learnt``"""

import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from amr2_edge.cli import options, printing
from amr2_shared.errors import UsageError
from amr2_shared.text import printable

if TYPE_CHECKING:
    from amr2_edge.config import EdgeConfig
    from amr2_edge.tasks.learning.account import Account
    from amr2_edge.tasks.learning.journal import LearntFolder

log = logging.getLogger(__name__)


class _Task(NamedTuple):
    name: str
    folder: "LearntFolder"
    teaching: str
    keeps_learning: bool


def learnt(
    task: Annotated[
        str | None, typer.Argument(metavar="[TASK]", help="A task's name. Default: every task.")
    ] = None,
    config: options.Config = options.DEFAULT_CONFIG,
    undo: Annotated[bool, typer.Option("--undo", help="Take back the last step.")] = False,
    undo_all: Annotated[
        bool, typer.Option("--undo-all", help="Go back to the task as it was taught.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Show what each task has learnt from a server with keep_learning, or undo it."""
    from amr2_edge.setup.read_only import load_with_page

    settings = load_with_page(config)
    tasks = _tasks(settings)
    if task is not None:
        names = ", ".join(each.name for each in tasks)
        if not (tasks := [each for each in tasks if each.name == task]):
            remedy = f"give one of {names}" if names else "give a configuration that has it"
            raise UsageError(f"no source has a task '{task}'; {remedy}")
    if undo or undo_all:
        tasks = [_undo(tasks, undo_all)]
    accounts = _accounts(tasks, settings.state_dir)
    if as_json:
        printing.print_json(account.model_dump() for account in accounts)
    elif not accounts:
        log.info("no source has a task, and only a task can learn; make one with amr2 teach")
    for account in () if as_json else accounts:
        _show(account)


def _tasks(settings: "EdgeConfig") -> list[_Task]:
    from amr2_edge.setup.library import lineage_of
    from amr2_edge.setup.read_only import Arrangement
    from amr2_edge.store.examples import Examples
    from amr2_edge.tasks.learning.journal import LearntFolder
    from amr2_edge.tasks.learning.learnt import teaching_of
    from amr2_edge.tasks.task import Task

    arranged, found = Arrangement.read(settings), []
    views = [(view, each) for each in arranged.watching.values() for view in each.views]
    for task in dict.fromkeys(view.task for view, _ in views if view.task is not None):
        if isinstance(task, Path):
            name, lineage, file = task.stem, lineage_of(task), task
        else:
            taught = arranged.taught[task]
            name, lineage = taught.name, taught.origin or str(task)
            file = Examples(settings.state_dir).numbered_file(taught.teachings[0].number)
        is_on = any(each.keeps_learning for view, each in views if view.task == task)
        folder = LearntFolder(settings.state_dir, lineage)
        found.append(_Task(name, folder, teaching_of(Task.load(file)), is_on))
    return found


def _undo(tasks: list[_Task], everything: bool) -> _Task:
    steps = {task: steps for task in tasks if (steps := task.folder.journal(task.teaching).steps)}
    if not steps:
        raise UsageError("there is nothing to undo, since every such task is as it was taught")
    if len(steps) > 1:
        raise UsageError(f"name the task to undo: one of {', '.join(t.name for t in steps)}")
    ((task, own),) = steps.items()
    task.folder.undo(task.teaching, own[-1].number, everything)
    log.info("undone; a daemon that is running follows within a period or two")
    return task


def _accounts(tasks: list[_Task], state_dir: Path) -> list["Account"]:
    """The files say what was learnt. Only a running daemon knows what it is doing now."""
    from amr2_edge.health.status_socket import ask
    from amr2_edge.store.lock import is_in_use
    from amr2_edge.tasks.learning.account import IS_OFF, Account

    is_running, accounts = is_in_use(state_dir), []
    answer = ask(state_dir) if is_running else None
    live = {part.name: part.learning for part in answer.parts if part.learning} if answer else {}
    for name, folder, teaching, keeps_learning in tasks:
        accounts.append(account := Account.of(name, folder.journal(teaching)))
        if now := live.get(name):
            account.hindrance, account.waiting = now.hindrance, now.waiting
            account.is_busy = now.is_busy
        elif not keeps_learning:
            account.hindrance = IS_OFF
        elif not is_running:
            account.hindrance = "the daemon is not running"
    return accounts


def _show(account: "Account") -> None:
    console, lines = printing.console(), account.details
    console.print(printable(f"task {account.task} {account.summary}"))
    if account.time is not None:
        since = printing.local_time(datetime.fromtimestamp(account.time, UTC).isoformat())
        lines = [f"in use since {since}; --undo takes it back", *lines]
    for line in lines:
        console.print(printable(f"  {line}"))
