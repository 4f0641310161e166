"""How the daemon is doing: what ``amr2 status`` prints and the page shows."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, computed_field

from amr2_edge.health.disk import Disk
from amr2_edge.records.event import SensorState
from amr2_edge.records.identity import TaskId
from amr2_edge.records.report import RESULTS_SHOWN
from amr2_edge.records.track_record import TrackRecord
from amr2_edge.store import register
from amr2_edge.store.period import Period, Share
from amr2_edge.store.reader import Reader
from amr2_edge.tasks.learning.account import Account
from amr2_shared.errors import StoreError
from amr2_shared.text import counted

if TYPE_CHECKING:  # amr2 status loads no model
    from amr2_edge.execution.own_planner import OwnPlanner
    from amr2_edge.setup.setup import Setup

_PERIODS_COUNTED = 100
_PERIODS_SHOWN = 10


class Part(BaseModel):
    """A server, source, output, task or alert, the store, or work in the background that fails."""

    kind: Literal[
        "server",
        "source",
        "output",
        "store",
        "task",
        "alert",
        "page",
        "configuration",
        "daemon",
        "background",
        "policy",
    ]
    name: str
    given_name: str | None = None
    """As the user typed it, if ``name`` says more."""
    problem: str | None = None
    detail: str = ""
    note: str | None = None
    """Worth a look, though it is no fault."""
    is_in_use: bool = True
    to_review: int = 0
    """How many pictures a task would like the user to look at."""
    learning: Account | None = None
    """Of a task that keeps learning, or has learnt."""
    checks: dict[str, TrackRecord] = {}
    """A task's track record on each source that has had checks, by the source's name."""

    @property
    def title(self) -> str:
        return title_of(self.kind, self.name)


def title_of(kind: str, name: str) -> str:
    """A server that has no name of its own is called ``server``, or ``server-2``."""
    return name if kind in (name.partition("-")[0], "background") else f"{kind} {name}"


def setup_parts(
    setup: "Setup",
    to_review: Mapping[str, int] | None = None,
    learning: Mapping[TaskId, Account] | None = None,
    sensors: Sequence[SensorState] = (),
) -> list[Part]:
    """Its tasks, and each of its files that is damaged. ``to_review`` goes by the task's name."""
    waiting, checks = to_review or {}, defaultdict[str, dict[str, TrackRecord]](dict)
    for each in sensors:
        if each.task and each.track_record and each.track_record.checks:
            checks[each.task.name][each.key.source_name] = each.track_record
    parts = [
        Part(
            kind="task",
            name=task.name,
            problem=task.problem,
            detail=", ".join(task.heads.classes if task.heads else ()),
            note=_note_on(waiting.get(task.name, 0), task.name in setup.held, checks[task.name]),
            to_review=waiting.get(task.name, 0),
            learning=(learning or {}).get(task_id),
            checks=checks[task.name],
        )
        for task_id, task in setup.tasks.items()
    ]
    return parts + [Part(kind="store", name=n, problem=fault) for n, fault in setup.faults.items()]


def left_out_parts(setup: "Setup") -> list[Part]:
    """The page's entries that are not in use. It is no fault if the file switches them off."""
    field = "problem" if setup.config.web.setup else "note"
    return [
        Part.model_validate(
            {"kind": entry.kind[:-1], "name": f"{entry.name} (from the page)", field: why}
            | {"given_name": entry.name, "is_in_use": False}
        )
        for entry in setup.entries.entries
        if (why := setup.left_out.get(entry.id))
    ]


def policy_part(planner: "OwnPlanner") -> Part:
    problem, note = planner.fault.cause, None
    if planner.failures and not problem:
        note = f"amr2 has made {counted(planner.failures, 'plan')} in its place, last because "
        note += str(planner.last_cause)
    return Part(kind="policy", name=planner.name, problem=problem, note=note)


def _note_on(to_review: int, is_held: bool, checks: Mapping[str, TrackRecord]) -> str | None:
    notes = [f"on {name} it was {own.warning}" for name, own in checks.items() if own.warning]
    notes += [f"{counted(to_review, 'picture')} to review"] * bool(to_review)
    notes += ["a new teaching would change answers, and waits under Teach"] * is_held
    return f"{', and '.join(notes)}; open the page" if notes else None


class Status(BaseModel):
    state_dir: str
    running: bool
    period_s: float
    backlog: int = 0
    backlog_s: float | None = None
    """How long it should take."""
    parts: list[Part] = []
    """Known only to a running daemon."""
    counted_periods: int = 0
    """How many of the latest periods the rate and the shares cover."""
    on_time_rate: float | None = None
    shares: list[Share] = []
    periods: list[Period] = []
    recent: list[dict[str, Any]] = []
    disk: Disk | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def problems(self) -> list[str]:
        problems = [] if self.running else ["the daemon is not running"]
        problems += [f"{part.title}: {part.problem}" for part in self.parts if part.problem]
        if self.backlog:
            left = "" if self.backlog_s is None else f", about {_duration(self.backlog_s)} left"
            problems.append(f"overload: {counted(self.backlog, 'image')} carried over{left}")
        return problems

    @computed_field  # type: ignore[prop-decorator]
    @property
    def to_review(self) -> int:
        return sum(part.to_review for part in self.parts)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def healthy(self) -> bool:
        return not self.problems


def _duration(seconds: float) -> str:
    size, unit = next(
        (s, u) for s, u in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= 2 * s or s == 1
    )
    return f"{max(1, round(seconds / size))} {unit}"


def note_port(state_dir: Path, url: str) -> None:
    """With ``port = 0`` the system chooses one, and ``amr2 status`` must find it."""
    with contextlib.suppress(StoreError):
        register.write(register.PORT.path(state_dir), url.rpartition(":")[2].encode())


def noted_port(state_dir: Path) -> int:
    with contextlib.suppress(OSError, ValueError):
        return int(register.PORT.path(state_dir).read_text())
    return 0


def from_store(state_dir: Path, period_s: float, running: bool) -> Status:
    """All that is known without asking the daemon. Lists have the newest first."""
    with contextlib.closing(Reader(state_dir)) as reader:
        stored, recent = reader.periods(_PERIODS_COUNTED)[::-1], reader.latest(RESULTS_SHOWN)
    periods = [period for period in stored if period.had_work]
    images: Counter[tuple[str, str]] = Counter()
    for share in (share for period in periods for share in period.split):
        images[share.device, share.model] += share.images
    return Status(
        state_dir=str(state_dir.resolve()),
        running=running,
        period_s=period_s,
        backlog=stored[0].backlog if stored else 0,
        backlog_s=stored[0].backlog_s if stored else None,
        counted_periods=len(periods),
        on_time_rate=sum(period.on_time for period in periods) / len(periods) if periods else None,
        shares=[Share(device=d, model=m, images=n) for (d, m), n in sorted(images.items())],
        periods=periods[:_PERIODS_SHOWN],
        recent=[result.as_json() for result in recent],
    )
