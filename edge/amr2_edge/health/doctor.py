"""Trying every part of a configuration, as the daemon would use it."""

import contextlib
import math
import platform
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from amr2_edge.config import EdgeConfig, ServerSettings
from amr2_edge.execution.policy_hosts import host_for
from amr2_edge.health.alert_checks import check_alerts, names_of_classes
from amr2_edge.health.disk import disk_of
from amr2_edge.health.status import title_of
from amr2_edge.health.status_socket import ask
from amr2_edge.health.stored_files import damage_in
from amr2_edge.lanes.advice import TYPICAL, capacity, outclassed, rated
from amr2_edge.lanes.lane import Lane
from amr2_edge.lanes.remote import RemoteLane, label_difference, usable_models
from amr2_edge.lanes.timing import least_margin_s
from amr2_edge.records.heads import Heads, is_taught
from amr2_edge.records.identity import TaskId
from amr2_edge.scheduling import Model, Problem, plan
from amr2_edge.scheduling.own import is_own
from amr2_edge.setup.assembly import connect, has_tasks, open_lanes, use_tasks
from amr2_edge.setup.entries import entries_file
from amr2_edge.setup.library import lineage_of
from amr2_edge.setup.read_only import Arrangement, with_page
from amr2_edge.sources.base import SourceTable
from amr2_edge.store import calibration
from amr2_edge.store.lock import is_in_use
from amr2_edge.tasks.in_use import lacking_heads, ready_heads, why_none_can_answer
from amr2_edge.tasks.learning.journal import LearntFolder
from amr2_edge.tasks.learning.learnt import recall, teaching_of
from amr2_edge.tasks.task import Task
from amr2_models.choice import ModelChoice
from amr2_models.loading import ModelFile, guessed_range
from amr2_shared.access import listen
from amr2_shared.cores import usable_cores
from amr2_shared.errors import Amr2Error, ServerError, StoreError
from amr2_shared.files import is_writable
from amr2_shared.images import Header, read_header
from amr2_shared.runtime import interpreter_class
from amr2_shared.text import counted

Verdict = Literal["ok", "note", "failed"]
_LEAST_FREE_BYTES = 20 * 2**20


class Finding(NamedTuple):
    subject: str
    verdict: Verdict
    detail: str
    """For a failure: its cause and remedy."""


class Doctor:
    def __init__(self, config: EdgeConfig) -> None:
        self.capacity: list[tuple[int, float | None]] = []
        """Images in a period, and their expected accuracy if that is known."""
        self._left_out: Mapping[str, str] = {}
        with contextlib.suppress(StoreError):  # the check of the stored files reports it
            config, self._left_out = with_page(config)
        self._config = config
        self._running = is_in_use(config.state_dir)
        self._for_tasks = bool(config.servers) and has_tasks(config)
        self._label_set: str | None = None
        self._labels: tuple[str, ...] = ()
        self._guessed: list[ModelFile] = []
        self._tasks: dict[Path, Task] = {}
        self._image: Header | None = None

    def findings(self) -> Iterator[Finding]:
        config = self._config
        yield _try("runtime", self._runtime)
        needs_cbc = config.solver == "cbc" or config.policy == "exact"
        yield _try("solver", self._solver, "failed" if needs_cbc else "note")
        if is_own(config.policy):
            yield _try(f"policy {config.policy}", self._policy)
        models = [_try(f"model {m.title}", partial(self._model, m)) for m in config.models]
        yield from models
        yield from (Finding(f"model {f.name}", "note", guessed_range(f)) for f in self._guessed)
        for path in filter(None, config.tasks):
            yield _try(f"task {path.stem}", partial(self._task, path))
        yield _try("state folder", self._state)
        yield from self._disk()
        yield from self._stored_files()
        yield from self._entries_left_out()
        if not config.sources:
            yield Finding(
                "sources", "note", "there is none; add a [[sources]] table, or use the page"
            )
        for source in config.sources:
            yield _try(f"source {source.title}", partial(self._source, source))
        servers = [
            _try(title_of("server", s.name), partial(self._server, s)) for s in config.servers
        ]
        yield from servers or [Finding("server", "note", "none; the local models do all the work")]
        for output in config.outputs:
            yield _try(f"output {output.title}", output.check)
        tasks_load = len(self._tasks) == len(list(filter(None, config.tasks)))
        if self._labels and tasks_load:
            labels = [label for task in self._tasks.values() for label in task.classes]
            labels += self._labels if None in config.tasks else ()
            labels += names_of_classes(config)
            yield from (Finding("labels", "failed", line) for line in config.unknown_labels(labels))
        if config.alerts and self._labels and tasks_load:
            yield from self._alerts()
        if config.web.enabled:
            yield _try(
                "status page", self._page, "failed" if "web" in config.model_fields_set else "note"
            )
        if tasks_load and all(finding.verdict == "ok" for finding in models):
            working = [s for s, f in zip(config.servers, servers, strict=True) if f.verdict == "ok"]
            try:
                yield from self._measure(config.model_copy(update={"servers": tuple(working)}))
            except Amr2Error as error:
                yield Finding("models", "failed", str(error))

    def _entries_left_out(self) -> Iterator[Finding]:
        stored = entries_file(self._config.state_dir).read().value if self._left_out else None
        verdict: Verdict = "failed" if self._config.web.setup else "note"
        for entry in stored.entries if stored else ():
            if why := self._left_out.get(entry.id):
                yield Finding(f"{entry.kind[:-1]} {entry.name} (from the page)", verdict, why)

    def _alerts(self) -> Iterator[Finding]:
        tasks = self._tasks.items()
        classes: dict[TaskId | None, Sequence[str]] = {path: task.classes for path, task in tasks}
        classes[None] = self._labels
        try:
            found = check_alerts(self._config, classes, {p: task.quantities for p, task in tasks})
            for name, works, detail in found:
                yield Finding(f"alert {name}", "ok" if works else "failed", detail)
        except StoreError as error:
            yield Finding("alerts", "failed", str(error))

    def _runtime(self) -> str:
        package = interpreter_class().__module__.partition(".")[0]
        return f"{package} on Python {platform.python_version()}, {counted(usable_cores(), 'core')}"

    def _solver(self) -> str:
        plan(Problem(1, [Model("a", 0.5)], [[0.1]]), solver="cbc")
        return "CBC runs"

    def _policy(self) -> str:
        with contextlib.closing(host_for(self._config.policy)):
            return "it can be imported"

    def _model(self, choice: ModelChoice) -> str:
        file = self._config.model_file(choice)
        self._guessed += [file] * file.range_is_guessed
        classifier = file.load(needs_labels=None in self._config.tasks)
        self._label_set, self._labels = classifier.label_set, classifier.labels
        return f"{len(classifier.labels)} classes at {classifier.input_size} pixels"

    def _task(self, path: Path) -> str:
        task = self._tasks[path] = Task.load(path)
        also = " and descriptions" * bool(task.descriptions)
        also += ", with no measured accuracy" * (not task.is_measured)
        return f"{', '.join(task.classes)}, from {len(task.stored)} examples{also}"

    def _state(self) -> str:
        folder = self._config.state_dir.absolute()
        if folder.is_file() or not is_writable(folder):
            raise StoreError(
                f"{folder} is not writable; run this as the daemon's user, or change state_dir"
            )
        free = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
        if free < _LEAST_FREE_BYTES:
            raise StoreError(
                f"the disk of {folder} is nearly full; make room, or set retention_days"
            )
        return f"{folder}, {free / 1e9:.1f} GB free" + ", in use by the daemon" * self._running

    def _disk(self) -> Iterator[Finding]:
        answer = ask(self._config.state_dir) if self._running else None
        if disk := disk_of(self._config, answer.written if answer else None):
            yield Finding("disk", "note" if disk.fills_soon else "ok", disk.describe())

    def _stored_files(self) -> list[Finding]:
        if not self._config.state_dir.is_dir():
            return []
        damaged = [Finding(name, "failed", why) for name, why in damage_in(self._config.state_dir)]
        return damaged or [Finding("stored files", "ok", "every one is whole")]

    def _source(self, source: SourceTable) -> str:
        with contextlib.suppress(StoreError):  # the stored files have a finding of their own
            if Arrangement.read(self._config).watching[source.title].is_paused:
                return "paused, so it is not tried"
        if self._running and source.is_exclusive:
            return "held by the running daemon; amr2 status shows how it is doing"
        if (data := source.sample()) is None:
            return "ready, with no image yet"
        self._image = header = read_header(data)
        return f"gives {header.width}×{header.height} {header.format}"

    def _server(self, server: ServerSettings) -> str:
        try:
            with contextlib.closing(connect(server)) as client:
                models = client.models(limit_s=5)
                label_set = self._label_set or models[0].label_set
                difference = partial(label_difference, client, self._labels)
                usable = usable_models(
                    models, server.models, label_set, self._for_tasks, difference
                )
        except ServerError as error:
            raise ServerError(f"{server.url}: {error}") from None
        token = "with the token" if server.find_token() else "without a token"
        return f"{server.url} offers {', '.join(model.name for model in usable)}, {token}"

    def _page(self) -> str:
        web = self._config.web
        token = web.required_token()
        if not self._running:
            listen(web.host, web.port).close()
        return web.local_url + ", with the token as password" * bool(token)

    def _measure(self, config: EdgeConfig) -> Iterator[Finding]:
        measured = calibration.load(config.state_dir)
        local, remotes = open_lanes(config, measured=measured, for_tasks=self._for_tasks)
        with contextlib.ExitStack() as stack:
            for remote in remotes:
                stack.callback(remote.close)
            ready = {
                path: ready_heads(task, local.interpreters, config.state_dir)
                for path, task in self._tasks.items()
            }
            use_tasks([local, *remotes], ready.values())
        for remote in remotes:
            if remote.health.cause:
                yield Finding(title_of("server", remote.name), "failed", remote.health.cause)
            else:
                yield from self._use_of(remote)
        lanes = [local, *(remote for remote in remotes if not remote.health.is_down)]
        if None in config.tasks:
            yield from self._capacity(lanes, None, measured.judge)
        for path, task in self._tasks.items():
            folder = LearntFolder(config.state_dir, lineage_of(path))
            heads = recall(folder, teaching_of(task), ready[path]).from_examples
            notes = lacking_heads(heads, lanes) + [
                f"{model.name} gets a new head at each start; run amr2 teach on the task's file"
                for model in local.own_models
                if not is_taught(model, task.heads)
            ]
            yield from (Finding(f"task {task.name}", "note", line) for line in notes)
            if fault := why_none_can_answer(heads, lanes):
                yield Finding(f"task {task.name}", "note", fault)
            judge = calibration.load(config.state_dir, task.name).judge
            yield from self._capacity(lanes, heads, judge)

    def _use_of(self, server: RemoteLane) -> Iterator[Finding]:
        subject, period_s = title_of("server", server.name), self._config.period
        if server.shares_cores:
            detail = "it shares the edge's cores, so it gets only the time that the edge can spare"
            yield Finding(subject, "note", detail)
        for name, why in server.sizes.problems.items():
            yield Finding(subject, "failed", f"{name} is {why}")
        for name, slow in server.slow.items():
            if problem := server.slow_probes.problems.get(name):
                yield Finding(subject, "failed", f"{name} is {problem}")
            elif slow.seconds > period_s - least_margin_s(period_s):
                takes = f"{slow.seconds:.2g} s" if slow.seconds < math.inf else "over a minute"
                yield Finding(
                    subject,
                    "note",
                    f"{name} takes {takes} for an image, so it can teach but cannot answer "
                    f"within a period of {period_s:g} s; lengthen the period for that",
                )

    def _capacity(
        self, lanes: list[Lane], heads: Heads | None, judge: str | None
    ) -> Iterator[Finding]:
        image, period_s = self._image or TYPICAL, self._config.period
        of_task = f" for {heads.name}" if heads else ""
        yield from (Finding(f"models{of_task}", "note", line) for line in outclassed(lanes, heads))
        found = capacity(lanes, period_s, image, heads)
        is_assumed = heads and any(heads.is_assumed(m) for on in lanes for m in rated(on, heads))
        self.capacity = self.capacity or [(n, None if is_assumed else own) for n, own in found]
        subject = f"{image.width}×{image.height} images in {period_s:g} s"
        if not found:
            yield Finding(f"capacity{of_task}", "failed", f"no {subject}; lengthen the period")
            return
        steps = ", ".join(f"{count} at {accuracy:.0%}" for count, accuracy in found)
        measure = f"agreement with {judge}" if judge else "accuracy"
        detail = f"{subject}, with their expected {measure}: {steps}"
        if is_assumed:
            (best, _), (most, _) = found[0], found[-1]
            fewer = f", or {best} on the preferred model" * (best < most)
            detail = f"{subject}: {most}{fewer}; their accuracy is not measured"
        yield Finding(f"capacity{of_task}", "ok", detail)


def _try(subject: str, check: Callable[[], str], if_it_fails: Verdict = "failed") -> Finding:
    try:
        return Finding(subject, "ok", check())
    except Amr2Error as error:
        return Finding(subject, if_it_fails, str(error))
