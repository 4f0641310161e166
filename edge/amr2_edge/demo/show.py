"""Runs the demo."""

import contextlib
import itertools
import logging
import queue
import secrets
import tempfile
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from rich.console import Console
from rich.live import Live

from amr2_edge.config import load_config
from amr2_edge.demo import screen, stage
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.timing import Size
from amr2_edge.records.job import Job
from amr2_edge.service.daemon import Daemon
from amr2_edge.store.writer import Entry
from amr2_models.catalogue import SERVER_DEFAULT

_PERIOD_S = 1.0
_MOST_IMAGES = 1500


def run_demo(folder: Path | None, stay: bool = False) -> None:
    photos = stage.load_photos(folder)
    models = stage.edge_models()
    console = Console(highlight=False)
    logging.getLogger("amr2_edge").setLevel(logging.ERROR)
    token = secrets.token_hex(16)
    with (
        tempfile.TemporaryDirectory(prefix="amr2-demo-") as name,
        stage.local_server(Path(name), token) as url,
        ThreadPoolExecutor(1) as background,
    ):
        config = load_config(
            None,
            period=_PERIOD_S,
            state_dir=Path(name, "state"),
            retention_days=0.01,
            models=models,
            workers=1,  # the server needs this machine's other cores
            sources=[
                {"type": "folder", "name": "demo", "path": Path(name, "inbox"), "after": "delete"}
            ],
            servers=[{"url": url, "token": token, "in_flight": 1}],
            web={"enabled": stay, "port": 0},
        )
        stored: queue.SimpleQueue[Entry] = queue.SimpleQueue()
        daemon, ready = Daemon(config, stored.put), threading.Event()
        running = background.submit(daemon.run, None, ready.set)
        feed, inbox = _numbered(photos), Path(name, "inbox")

        def one_round() -> Iterator[Entry]:
            assert daemon.runner
            for count in _loads(daemon.runner, photos):
                _deliver(inbox, dict(itertools.islice(feed, count)))
                while count > 0:
                    yield (entry := _next_entry(stored, running))
                    count -= len(entry.results)

        try:
            with console.status("Timing the models and the server"):
                while not ready.wait(0.1):
                    _check(running)
            entries: list[Entry] = []
            with Live(console=console, auto_refresh=False) as live:
                for entry in one_round():
                    entries.append(entry)
                    live.update(
                        screen.render([*models, SERVER_DEFAULT], _PERIOD_S, entries), refresh=True
                    )
            console.print(screen.conclusion(SERVER_DEFAULT, entries))
            if stay:
                with contextlib.suppress(KeyboardInterrupt):
                    console.print(f"The status page is at {daemon.page_url}; Ctrl-C ends the demo.")
                    while True:
                        deque(one_round(), maxlen=0)
        finally:
            daemon.stop()


def _loads(runner: Runner, photos: dict[str, bytes]) -> Iterator[int]:
    """From what the server takes alone to what needs the fastest model, on this machine."""
    jobs = [Job.of(name, data) for name, data in photos.items()]
    sizes = Size.table(job.header for job in jobs)
    edge, server = runner.lanes
    for of_server, of_medium, of_small in (
        (0.25, 0, 0),
        (0.6, 0, 0),
        (0.8, 0.4, 0),
        (0.8, 0.6, 0.25),
        (0.8, 0.35, 0.55),
        (0.8, 0.1, 0.75),
    ):
        small, medium, *large = (
            _PERIOD_S / lane.estimate(model, jobs, sizes).seconds.mean()
            for lane in (edge, server)
            for model in lane.models
        )
        count = of_server * sum(large) + of_medium * medium + of_small * small
        yield min(max(len(photos), round(count)), _MOST_IMAGES)


def _numbered(photos: dict[str, bytes]) -> Iterator[tuple[str, bytes]]:
    for number, (name, data) in enumerate(itertools.cycle(photos.items())):
        yield f"{number:05}-{name}.jpg", data


def _deliver(inbox: Path, files: dict[str, bytes]) -> None:
    """All at once, so that they fall in one period."""
    draft = inbox / ".draft"
    draft.mkdir()
    for name, data in files.items():
        (draft / name).write_bytes(data)
    with contextlib.suppress(OSError):  # the daemon empties the earlier ones
        for earlier in inbox.glob("[0-9]*"):
            earlier.rmdir()
    draft.rename(inbox / min(files).partition("-")[0])


def _next_entry(stored: queue.SimpleQueue[Entry], running: Future[None]) -> Entry:
    while True:
        try:
            return stored.get(timeout=0.2)
        except queue.Empty:
            _check(running)


def _check(running: Future[None]) -> None:
    if running.done():
        running.result()
