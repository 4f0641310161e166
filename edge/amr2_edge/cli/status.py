"""``amr2 status``"""

import contextlib
from itertools import zip_longest
from typing import TYPE_CHECKING

from amr2_edge.cli import options, printing
from amr2_edge.records.table import shown_time
from amr2_shared.errors import StoreError
from amr2_shared.text import counted, printable

if TYPE_CHECKING:
    from amr2_edge.config import EdgeConfig
    from amr2_edge.health.status import Status

_ROWS = 5


def status(config: options.Config = options.DEFAULT_CONFIG, as_json: options.Json = False) -> None:
    """Show whether the daemon is healthy, and its latest periods and labels."""
    from amr2_edge.config import load_config
    from amr2_edge.store.lock import is_in_use

    settings = load_config(config)
    running = is_in_use(settings.state_dir)
    known = (running and _ask_page(settings)) or _without_page(settings, running)
    if as_json:
        printing.print_json([known.model_dump()])
    else:
        _show(known)


def _without_page(settings: "EdgeConfig", running: bool) -> "Status":
    from amr2_edge.health.disk import disk_of
    from amr2_edge.health.status import Part, from_store
    from amr2_edge.health.status_socket import ask
    from amr2_edge.setup.read_only import with_page

    known = from_store(settings.state_dir, settings.period, running)
    answer = ask(settings.state_dir) if running else None
    with contextlib.suppress(StoreError):  # a running daemon reports that among its parts
        settings = with_page(settings).config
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


def _ask_page(settings: "EdgeConfig") -> "Status | None":
    from amr2_edge.health.status import Status, noted_port
    from amr2_edge.lanes.connection import Connections
    from amr2_shared.errors import Amr2Error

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


def _show(known: "Status") -> None:
    console = printing.console()
    for problem in known.problems:
        console.print(printing.styled(f"✗ {problem}", "red"))
    if known.healthy:
        console.print(printing.styled("✓ healthy", "green"))
    if working := [part.title for part in known.parts if part.is_in_use and not part.problem]:
        console.print(printable(f"working  {', '.join(working)}"))
    for part in (part for part in known.parts if part.note):
        console.print(printing.styled(f"! {part.title}: {part.note}", "yellow"))
    for part in known.parts:
        for source, record in part.checks.items():
            console.print(printable(f"checks   {part.title} on {source}: {record}"))
    for account in filter(None, (part.learning for part in known.parts)):
        lines = [f"task {account.task} {account.summary}", *account.details]
        for heading, line in zip_longest(["learning"], lines, fillvalue=""):
            console.print(printable(f"{heading:8} {line}"))
    if known.disk:
        console.print(f"disk     {known.disk.describe()}")
    if known.on_time_rate is None:
        console.print("no image yet")
        return
    total = sum(share.images for share in known.shares)
    shares = ", ".join(f"{s.images / total:.0%} {s.model} on {s.device}" for s in known.shares)
    periods = counted(known.counted_periods, "period")
    console.print(f"on time  {known.on_time_rate:.0%} of the last {periods}")
    console.print(f"backlog  {known.backlog}")
    console.print(printable(f"models   {shares}"), end="\n\n")
    for period in known.periods[:_ROWS]:
        console.print(printable(period.describe()))
    console.print()
    printing.print_table(
        ("time", *printing.RESULT_HEADINGS),
        ((shown_time(r), *printing.result_row(r)) for r in known.recent[:_ROWS]),
    )
