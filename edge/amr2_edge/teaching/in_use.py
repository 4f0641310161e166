"""A task on the models that are at hand, which need not be those that it was taught on."""

import contextlib
import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.lanes.lane import Lane
from amr2_edge.records.heads import Head, Heads
from amr2_edge.store import calibration
from amr2_edge.teaching.backbones import Backbone, look_at, on_edge
from amr2_edge.teaching.fitting import Truth, fit_head
from amr2_edge.teaching.table import FeatureTable
from amr2_edge.teaching.task import Task
from amr2_models.cache import unwritable
from amr2_shared.errors import ImageError, UsageError

log = logging.getLogger(__name__)


def ready_heads(task: Task, interpreters: Interpreters, state_dir: Path | None) -> Heads:
    """Every local model gets a head. With ``state_dir``, what was calibrated there applies."""
    heads = {head.features_id: head for head in task.heads}
    for backbone in on_edge(interpreters):
        if (identity := str(backbone.model.features_id)) not in heads:
            log.warning(
                "task %s was not taught on this %s, so a head is fitted from its examples now; "
                "to keep that, run amr2 teach on the task's file",
                *(task.name, backbone.model.name),
            )
            heads[identity] = _refit(task, backbone)
    measured = calibration.load(state_dir, task.name).models if state_dir else ()
    return Heads(task.name, task.classes, heads.values(), measured)


def lacking_heads(heads: Heads, lanes: Iterable[Lane]) -> list[str]:
    """A line for each server model that cannot answer the task."""
    return [
        f"task {heads.name} leaves out {model.name} on {lane.name}: "
        + (
            "it was not taught on this build of it; run amr2 teach on the task's file, "
            "with the server"
            if model.features_id
            else "that server gives no features; upgrade amr2 there, and teach again"
        )
        for lane in lanes
        for model in lane.models
        if not heads.head_for(model)
    ]


def _refit(task: Task, backbone: Backbone) -> Head:
    groups = np.unique([(e.class_id, e.group) for e in task.stored], axis=0, return_inverse=True)[1]
    truth = Truth(np.array([each.class_id for each in task.stored]), groups.ravel())
    try:
        with contextlib.closing(FeatureTable()) as table:
            for seen in look_at(task.examples, [backbone], threads=1):
                if isinstance(seen, ImageError):
                    raise UsageError(f"task {task.name} has a damaged example; teach it again")
                table.add(seen.features[0])
            return fit_head(backbone.model, table, truth)[0].head
    except OSError as error:
        raise unwritable(error) from None
