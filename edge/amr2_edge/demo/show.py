"""Runs the demo."""

import contextlib
import itertools
import logging
import math
import queue
import random
import secrets
import tempfile
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from rich.console import Console
from rich.live import Live

from amr2_edge.config import load_config
from amr2_edge.daemon import Daemon
from amr2_edge.demo import finding, lesson, screen, stage
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.timing import Size
from amr2_edge.records.job import Job
from amr2_edge.store.writer import Entry
from amr2_edge.tasks.teacher import teach
from amr2_models.catalogue import SERVER_DEFAULT
from amr2_models.loading import resolve

_ANSWERS_IN_A_PERIOD = 10
"""The period is the fewest whole seconds that hold so many of the server's answers."""
_MOST_IMAGES = 1500
_Load = tuple[float, float, float]
"""Shares of what the small model, the medium one and the server could each label in a period."""
_RISING = (
    (0, 0, 0.25),
    (0, 0, 0.6),
    (0, 0.4, 0.7),
    (0.3, 0.3, 0.7),
    (0.5, 0.1, 0.7),
)
_WITHOUT_THE_SERVER = ((0, 0.4, 0.7), (0.3, 0.3, 0.7))


def run_demo(folder: Path | None, stay: bool = False) -> None:
    console = Console(highlight=False)
    logging.getLogger("amr2_edge").setLevel(logging.ERROR)
    pictures, models = lesson.prepare(folder), stage.edge_models()
    resolve(SERVER_DEFAULT)
    feed, samples = _numbered(pictures.trials), [own[0] for own in pictures.trials.values()]
    token = secrets.token_hex(16)
    with contextlib.ExitStack() as stack:
        work = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="amr2-demo-")))
        if folder is None:
            console.print(screen.found(finding.search(models[0], work)))
        with console.status("Starting a server"):
            url, stop_server = stack.enter_context(stage.server_process(work, token))
            period_s = math.ceil(_ANSWERS_IN_A_PERIOD * stage.answer_s(url, token, samples))
        config = load_config(
            None,
            period=period_s,
            state_dir=work / "state",
            retention_days=0.01,
            task=work / "demo.task",
            models=models,
            workers=1,  # the server needs this machine's other cores
            sources=[{"type": "folder", "name": "demo", "path": work / "inbox", "after": "delete"}],
            servers=[{"url": url, "token": token, "in_flight": 1}],
            web={"enabled": stay, "port": 0},
        )
        task = teach(pictures.examples, config=config)
        task.save(work / "demo.task")
        console.print(screen.taught(task.report, pictures.origin))

        stored: queue.SimpleQueue[Entry] = queue.SimpleQueue()
        daemon, ready = Daemon(config, stored.put), threading.Event()
        running = stack.enter_context(ThreadPoolExecutor(1)).submit(daemon.run, None, ready.set)
        stack.callback(daemon.stop)
        with console.status("Timing the models and the server"):
            while not ready.wait(0.1):
                _check(running)

        def periods(loads: Sequence[_Load]) -> Iterator[Entry]:
            assert daemon.runner
            for load in loads:
                count = _count(daemon.runner, samples, load, period_s)
                _deliver(work / "inbox", dict(itertools.islice(feed, count)))
                while count > 0:
                    yield (entry := _next_entry(stored, running))
                    count -= len(entry.results)

        entries: list[Entry] = []
        lost_after = None
        with Live(console=console, auto_refresh=False) as live:
            for loads in (_RISING, _WITHOUT_THE_SERVER):
                if entries:
                    stop_server()
                    lost_after = len(entries)
                for entry in periods(loads):
                    entries.append(entry)
                    shown = screen.render([*models, SERVER_DEFAULT], period_s, entries, lost_after)
                    live.update(shown, refresh=True)
        console.print(screen.conclusion(SERVER_DEFAULT, entries))
        if stay:
            with contextlib.suppress(KeyboardInterrupt):
                console.print(f"The page is at {daemon.page_url}; Ctrl-C ends the demo.")
                while True:
                    deque(periods(_RISING[:1]), maxlen=0)


def _count(runner: Runner, samples: Sequence[bytes], load: _Load, period_s: float) -> int:
    """How many images that load is on this machine."""
    jobs = [Job.of("", data) for data in samples]
    sizes = Size.table(job.header for job in jobs)
    rates = [
        period_s / lane.estimate(model, jobs, sizes).seconds.mean()
        for lane in runner.lanes
        for model in lane.models
    ]
    count = sum(share * rate for share, rate in zip(load, rates, strict=False))
    return min(max(len(samples), round(count)), _MOST_IMAGES)


def _numbered(trials: dict[str, list[bytes]]) -> Iterator[tuple[str, bytes]]:
    files = [(label, data) for label, own in trials.items() for data in own]
    random.Random(0).shuffle(files)
    for number, (label, data) in enumerate(itertools.cycle(files)):
        yield f"{number:05}-{label}.jpg", data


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
