"""Real predictions at the paper's speeds or the user's own, for the runner on a virtual clock."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from amr2_edge.config import EdgeConfig, ServerSettings
from amr2_edge.evaluation.times_table import TimedModel
from amr2_edge.lanes.client import Client
from amr2_edge.lanes.lane import Attempt, Cost, Lane, Outcome
from amr2_edge.lanes.local import require_one_label_set
from amr2_edge.lanes.remote import usable_models
from amr2_edge.lanes.timing import Timing
from amr2_edge.records.heads import ModelOutputs
from amr2_edge.records.job import Job
from amr2_edge.scheduling import EDGE
from amr2_edge.scheduling.problem import Floats
from amr2_edge.setup.assembly import connect
from amr2_edge.store.calibration import Measured
from amr2_models.catalogue import SERVER_DEFAULT, embedders
from amr2_models.choice import ModelChoice
from amr2_models.loading import describe, guessed_range, resolve
from amr2_shared.classifier import Classifier, Guess
from amr2_shared.cores import usable_cores
from amr2_shared.errors import ImageError, ModelError, ServerError, UsageError
from amr2_shared.features import Features
from amr2_shared.settings import validate
from amr2_shared.wire import ModelInfo

log = logging.getLogger(__name__)
TABLE_II = ((0.01, 0.011, 0.011), (0.04, 0.04, 0.043), (0.28, 0.32, 0.38))
"""Seconds for the paper's three models (rows) at its three image sizes (columns)."""
_LIMIT_S = 60.0
Predict = Callable[[bytes], Guess]
Extract = Callable[[bytes], Features]


class ReplayLane(Lane):
    """Each model sees each file once. ``columns`` gives each job's column of its model's row."""

    def __init__(
        self,
        name: str,
        models: Sequence[tuple[ModelInfo, Predict, Sequence[float]]],
        extractors: Sequence[Extract] = (),
    ) -> None:
        """Jobs with a task need ``extractors``, one for each model."""
        super().__init__(name, 1, [info for info, _, _ in models], Timing())
        self.columns: dict[Job, int] = {}
        self._predict = {info.name: predict for info, predict, _ in models}
        self._extract = dict(zip(self._predict, extractors, strict=False))
        self._rows = {info.name: row for info, _, row in models}
        self.kinds = len(models[0][2])
        """How many kinds of image it has times for."""
        self._known: dict[tuple[str, str], Guess] = {}

    def estimate(self, model: ModelInfo, jobs: Sequence[Job], sizes: Floats) -> Cost:
        return Cost(np.array([self._rows[model.name][self.columns[job]] for job in jobs]))

    def perform(self, task: Attempt) -> Outcome:
        name, job = task.model.name, task.job
        seconds = self._rows[name][self.columns[job]]
        if (name, job.source) not in self._known:
            try:
                heads, data = job.heads, job.read()
                self._known[name, job.source] = (
                    heads.answer(task.model, ModelOutputs(lambda: self._extract[name](data)))
                    if heads and heads.any_head_for(task.model)
                    else self._predict[name](data)
                )
            except ImageError as error:
                return Outcome(seconds, error=error)
        return Outcome(seconds, self._known[name, job.source])


@contextlib.contextmanager
def paper_lanes(
    config: EdgeConfig, measured: Measured
) -> Iterator[tuple[list[ReplayLane], Sequence[str]]]:
    """The lanes and their labels. With no server configured, ResNet50 runs in this process."""
    if len(config.models) != 2:
        raise UsageError(
            "--times paper has times for two edge models; name two, or give a table of your own"
        )
    files = sorted(config.model_files(), key=lambda file: file.accuracy)
    classifiers = [file.load(needs_labels=not config.task) for file in files]
    models = [describe(c, file) for c, file in zip(classifiers, files, strict=True)]
    predictors = [partial(_best_guess, classifier) for classifier in classifiers]
    extractors = [partial(_features, classifier) for classifier in classifiers]
    lanes = [ReplayLane(EDGE, list(zip(models, predictors, TABLE_II, strict=False)), extractors)]
    with contextlib.ExitStack() as stack:
        for server in config.servers:
            client = stack.enter_context(contextlib.closing(connect(server)))
            lanes.append(_server_lane(server, client, models[0].label_set, bool(config.task)))
        if not config.servers:
            lanes.append(_lane_in_this_process())
        if not config.task:
            require_one_label_set([model for lane in lanes for model in lane.models])
        for lane in lanes:
            lane.models = tuple(map(measured.apply, lane.models))
        yield lanes, classifiers[0].labels


class _Answers(NamedTuple):
    """Where one model's predictions come from."""

    info: ModelInfo
    predict: Predict
    extract: Extract
    labels: Sequence[str] = ()


@contextlib.contextmanager
def table_lanes(
    config: EdgeConfig, measured: Measured, table: Sequence[TimedModel]
) -> Iterator[tuple[list[ReplayLane], Sequence[str]]]:
    """As :func:`paper_lanes`, with a lane for each of the table's devices.

    A configured server answers for the models that it has, unless they are the edge's. All others
    run in this process.
    """

    @cache
    def here(choice: ModelChoice) -> _Answers:
        file = config.model_file(choice)
        if file.range_is_guessed:
            log.warning("%s", guessed_range(file))
        classifier = file.load(needs_labels=not config.task)
        ways = partial(_best_guess, classifier), partial(_features, classifier)
        return _Answers(describe(classifier, file), *ways, classifier.labels)

    with contextlib.ExitStack() as stack:
        served: dict[str, _Answers] = {}
        for server in config.servers:
            client = stack.enter_context(contextlib.closing(connect(server)))
            served = _served_by(server, client, bool(config.task)) | served
        devices: dict[str, list[tuple[_Answers, TimedModel]]] = {EDGE: []}
        for row in table:
            is_served = row.device != EDGE and row.model in served
            own = served[row.model] if is_served else here(choice_for(config, row))
            devices.setdefault(row.device, []).append((own, row))
        lanes = []
        for name, rows in devices.items():
            if name == EDGE:  # Greedy-RRA takes the first for the weakest
                rows.sort(key=lambda pair: pair[0].info.accuracy)
            models = [(measured.apply(own.info), own.predict, row.seconds) for own, row in rows]
            log.info("%s runs %s", name, ", ".join(own.info.name for own, _ in rows))
            lanes.append(ReplayLane(name, models, [own.extract for own, _ in rows]))
        if not config.task:
            require_one_label_set([model for lane in lanes for model in lane.models])
        yield lanes, devices[EDGE][0][0].labels


def choice_for(config: EdgeConfig, row: TimedModel) -> ModelChoice:
    """The configuration's model of that name, or else the catalogue's, or a file."""
    if row.model in embedders():
        raise UsageError(
            f"{row.place}: only a server runs {row.model}, and only for a task; "
            "give it a server's device, and add --server and --task"
        )
    named = (
        choice for choice in config.models if choice.title == row.model.removesuffix(".tflite")
    )
    return next(named, None) or validate(ModelChoice, row.model, row.place, row.folder)


def _served_by(server: ServerSettings, client: Client, for_tasks: bool) -> dict[str, _Answers]:
    try:
        offered = client.models(_LIMIT_S)
    except ServerError as error:
        raise ServerError(f"{server.url}: {error}") from None
    return {
        model.name: _Answers(
            model,
            partial(_servers_guess, client, model.name),
            partial(client.features, model=model, limit_s=_LIMIT_S),
        )
        for model in offered
        if model.classifies or for_tasks
    }


def _servers_guess(client: Client, model: str, data: bytes) -> Guess:
    answer = client.classify(data, model, _LIMIT_S)
    return Guess(answer.class_id, answer.confidence)


def _best_guess(classifier: Classifier, data: bytes) -> Guess:
    return classifier.classify(data)[0]


def _features(classifier: Classifier, data: bytes) -> Features:
    return classifier.features(classifier.prepare_whole.from_file(data))


def _server_lane(
    server: ServerSettings, client: Client, label_set: str, for_tasks: bool
) -> ReplayLane:
    try:
        models = usable_models(client.models(_LIMIT_S), server.models, label_set, for_tasks)
    except ServerError as error:
        raise ServerError(f"{server.url}: {error}") from None
    if slow := ", ".join(model.name for model in models if not model.classifies):
        remedy = f"the paper has no time for {slow}; use --times live for that"
        if not (models := tuple(model for model in models if model.classifies)):
            raise UsageError(f"{server.url}: {remedy}")
        log.warning("%s: %s", server.name, remedy)
    return ReplayLane(
        server.name,
        [(m, partial(_servers_guess, client, m.name), TABLE_II[2]) for m in models],
        [partial(client.features, model=m, limit_s=_LIMIT_S) for m in models],
    )


def _lane_in_this_process() -> ReplayLane:
    try:
        file = resolve(SERVER_DEFAULT)
    except ModelError as error:
        raise ModelError(f"{error}; or name a running server with --server") from None
    classifier = file.load(usable_cores())
    predict = partial(_best_guess, classifier)
    return ReplayLane(
        "server",
        [(describe(classifier, file), predict, TABLE_II[2])],
        [partial(_features, classifier)],
    )
