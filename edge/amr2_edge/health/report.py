"""What ``amr2 status`` says. A running daemon makes the report, and otherwise the command does."""

import contextlib
from collections.abc import Iterator
from itertools import zip_longest
from typing import Self

from pydantic import BaseModel

from amr2_edge.config import EdgeConfig
from amr2_edge.health.disk import disk_of
from amr2_edge.health.status import Part, Status, from_store, noted_port
from amr2_edge.health.status_socket import ask
from amr2_edge.lanes.connection import Connections
from amr2_edge.setup.read_only import with_page
from amr2_edge.store.lock import is_in_use
from amr2_shared.errors import Amr2Error, StoreError
from amr2_shared.text import counted

_PERIODS_SHOWN = 5


class StatusReport(BaseModel):
    status: Status
    lines: list[tuple[str, str]]
    """For a person. Each has its colour, or none."""
    checked: str | None = None
    """As in the daemon's ``Answer``."""

    @classmethod
    def of(cls, status: Status, checked: str | None = None) -> Self:
        return cls(status=status, lines=list(_lines(status)), checked=checked)


def status_of(settings: EdgeConfig, merged: EdgeConfig | None = None) -> Status:
    """From the page if it answers, since that shows that it works.

    ``merged`` is the configuration with the page's entries, if that is at hand.
    """
    running = is_in_use(settings.state_dir)
    return (running and _ask_page(settings)) or _without_page(settings, merged, running)


def _without_page(settings: EdgeConfig, merged: EdgeConfig | None, running: bool) -> Status:
    known = from_store(settings.state_dir, settings.period, running)
    answer = ask(settings.state_dir) if running else None
    with contextlib.suppress(StoreError):  # a running daemon reports that among its parts
        settings = merged or with_page(settings).config
    known.disk = disk_of(settings, answer.written if answer else None)
    if answer:
        known.backlog, known.parts = answer.backlog, answer.parts
    elif running and not settings.web.enabled:
        problem = (
            "it does not answer, so servers and sources are unknown; "
            "run this as the daemon's user, and restart the daemon if that does not help"
        )
        known.parts = [Part(kind="daemon", name="daemon", problem=problem)]
    if running and settings.web.enabled and not (answer and answer.is_starting):
        unknown = "" if answer else ", so servers and sources are unknown"
        problem = (
            f"no answer at {settings.web.local_url}{unknown}; "
            "check the daemon's log and token, and host and port under [web]"
        )
        known.parts.append(Part(kind="page", name="page", problem=problem))
    return known


def _ask_page(settings: EdgeConfig) -> Status | None:
    if not settings.web.enabled:
        return None
    web = settings.web.model_copy(
        update={"port": settings.web.port or noted_port(settings.state_dir)}
    )
    with contextlib.closing(Connections(web.local_url)) as connections:
        try:
            token = settings.web.required_token()
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            known = Status.model_validate_json(
                connections.request("/status.json", None, headers, 5).body
            )
        except (Amr2Error, ValueError):
            return None
    # Another daemon may have the port.
    return known if known.state_dir == str(settings.state_dir.resolve()) else None


def _lines(known: Status) -> Iterator[tuple[str, str]]:
    for problem in known.problems:
        yield f"✗ {problem}", "red"
    if known.healthy:
        yield "✓ healthy", "green"
    if working := [part.title for part in known.parts if part.is_in_use and not part.problem]:
        yield f"working  {', '.join(working)}", ""
    for part in (part for part in known.parts if part.note):
        yield f"! {part.title}: {part.note}", "yellow"
    for part in known.parts:
        for source, record in part.checks.items():
            yield f"checks   {part.title} on {source}: {record}", ""
    for account in filter(None, (part.learning for part in known.parts)):
        lines = [f"task {account.task} {account.summary}", *account.details]
        for heading, line in zip_longest(["learning"], lines, fillvalue=""):
            yield f"{heading:8} {line}", ""
    if known.disk:
        yield f"disk     {known.disk.describe()}", ""
    if known.on_time_rate is None:
        yield "no image yet", ""
        return
    total = sum(share.images for share in known.shares)
    shares = ", ".join(f"{s.images / total:.0%} {s.model} on {s.device}" for s in known.shares)
    periods = counted(known.counted_periods, "period")
    yield f"on time  {known.on_time_rate:.0%} of the last {periods}", ""
    yield f"backlog  {known.backlog}", ""
    yield f"models   {shares}", ""
    yield "", ""
    for period in known.periods[:_PERIODS_SHOWN]:
        yield period.describe(), ""
    yield "", ""
