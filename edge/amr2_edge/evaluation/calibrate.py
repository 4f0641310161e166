"""Measuring each model's accuracy and calibration on the user's own images."""

import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from amr2_edge.config import EdgeConfig
from amr2_edge.evaluation.cutting import Cutting
from amr2_edge.lanes.advice import rated
from amr2_edge.lanes.lane import Lane
from amr2_edge.records.findings import Box
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job
from amr2_edge.sources.files import find_images, job_for
from amr2_edge.sources.folder.settings import FolderSettings
from amr2_edge.sources.labelled import load_examples
from amr2_edge.sources.labels.label_folders import is_export
from amr2_edge.store.calibration import Measured
from amr2_shared.calibration import Calibration
from amr2_shared.classifier import Guess
from amr2_shared.errors import BusyError, ImageError, UsageError
from amr2_shared.text import counted
from amr2_shared.wire import ModelInfo

log = logging.getLogger(__name__)
FEWEST_IMAGES = 20
_LEAST_BELIEVABLE = 0.06
_LIMIT_S = 60.0
_TRIES_WHILE_BUSY = 20


def find_trials(
    images: Path | None, unlabelled: bool, config: EdgeConfig, labels: Sequence[str]
) -> list[tuple[Path, int | None]]:
    """Images and their class ids, if known: from a label file, a folder or the watched folders."""
    of_a_task = config.task is not None
    if images is None:
        watched = [
            s
            for s in config.sources
            if isinstance(s, FolderSettings) and len(s.regions) <= 1
            if (next((r.task for r in s.regions), None) or config.task_of(s)) == config.task
            if of_a_task or not s.regions
        ]
        found = (
            path
            for s in watched
            for folder in (s.path, s.move_to)
            if folder and folder.is_dir()
            for path in find_images([folder], exclusions=s.exclusions())
        )
        return [(path, None) for path in dict.fromkeys(found)]
    if not images.is_dir() or (is_export(images) and not unlabelled):
        return list(load_examples(images, labels, of_a_task))
    paths = list(find_images([images]))
    if unlabelled or all(path.parent == images for path in paths):
        return [(path, None) for path in paths]
    try:
        return list(load_examples(images, labels, of_a_task))
    except UsageError as error:
        raise UsageError(f"{error} (or add --unlabelled, if the folders are not classes)") from None


def measure(
    lanes: Sequence[Lane],
    images: Sequence[tuple[Path, int | None]],
    on_image: Callable[[], None] = lambda: None,
    heads: Heads | None = None,
    box: Box | None = None,
) -> Measured:
    """Where the images' class ids are None, the best server model is the judge."""
    models: dict[str, tuple[Lane, ModelInfo]] = {}
    for lane in lanes:
        models |= {
            model.name: (lane, model) for model in rated(lane, heads) if model.name not in models
        }
    judge = None
    if any(class_id is None for _, class_id in images):
        remote = [model for lane in lanes[1:] for model in rated(lane, heads)]
        if not remote:
            raise UsageError("without labels a server must judge; configure one, or give labels")
        judge = max(remote, key=lambda model: model.accuracy).name

    trials: list[tuple[dict[str, Guess], int | None]] = []
    cutting, frames = Cutting(lanes, heads, box), []
    for path, class_id in images:
        try:
            frames.append(job_for(path))
            job = cutting.part_of(frames[-1])
            guesses = {name: _ask(lane, model, job) for name, (lane, model) in models.items()}
            trials.append((guesses, guesses[judge].class_id if judge else class_id))
        except ImageError as error:
            log.warning("%s is left out: %s", path, error)
        on_image()
    cutting.warn_of_misfits(frames)
    if len(trials) < FEWEST_IMAGES:
        raise UsageError(
            f"only {counted(len(trials), 'usable image')}; "
            f"give at least {FEWEST_IMAGES}, and better 200"
        )

    measured = []
    for name, (_, model) in models.items():
        fitted = Calibration.fit(
            [guesses[name].confidence for guesses, _ in trials],
            [guesses[name].class_id == truth for guesses, truth in trials],
        )
        if name == judge:  # agreeing with itself says nothing of its confidence
            fitted = (model.calibration or Calibration()).model_copy(update={"accuracy": 1.0})
        measured.append(
            model.model_copy(update={"accuracy": fitted.accuracy, "calibration": fitted})
        )
    if max(model.accuracy for model in measured) < _LEAST_BELIEVABLE:
        raise UsageError(
            "no model gets more than a few right, so nothing is saved; check that the classes are "
            "the models' own, and that ids count from 0 with no background class"
        )
    return Measured(images=len(trials), judge=judge, models=measured)


def _ask(lane: Lane, model: ModelInfo, job: Job) -> Guess:
    if job.error:
        raise job.error
    for _ in range(_TRIES_WHILE_BUSY):
        outcome = lane.perform_alone(job, model, _LIMIT_S)
        if not isinstance(outcome.error, BusyError):
            break
        time.sleep(min(outcome.error.retry_after_s, 1.0))
    if outcome.error:
        raise outcome.error
    assert outcome.guess
    return outcome.guess
