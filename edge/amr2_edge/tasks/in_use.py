"""A task on the models that are at hand, which need not be those that it was taught on."""

import logging
from collections.abc import Iterable
from pathlib import Path

from PIL import Image

from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.lanes.lane import Lane
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.records.heads import Heads, TaskGuess, is_taught
from amr2_edge.store import calibration
from amr2_edge.tasks.backbones import on_edge, on_lane
from amr2_edge.tasks.task import Task
from amr2_edge.vision.fog import levels_of
from amr2_shared.sizes import side_of

log = logging.getLogger(__name__)


def ready_heads(
    task: Task,
    interpreters: Interpreters,
    state_dir: Path | None,
    servers: Iterable[RemoteLane] = (),
) -> Heads:
    """Every local model gets a head. With ``state_dir``, what was calibrated there applies."""
    local = on_edge(interpreters)
    for model in (each.model for each in local if not is_taught(each.model, task.heads)):
        log.warning(
            "task %s was not taught on this %s, so a head is fitted from its examples now; "
            "to keep that, run amr2 teach on the task's file",
            *(task.name, model.name),
        )
    return Heads(
        task.name,
        task.classes,
        task.kind.ready(task, local, list(map(on_lane, servers))),
        calibration.load(state_dir, task.name).models if state_dir else (),
        is_measured=task.is_measured,
        kind=task.kind.name,
        margin=task.report.margin,
        steadying=task.kind.steadying_of(task),
        framing=task.framing,
        levels=levels_of(each.read for each in task.examples),
    )


def best_guess(heads: Heads, interpreters: Interpreters, picture: Image.Image) -> TaskGuess:
    """Outside any batch, by the local model that is best at this task."""
    models = [*interpreters.models, *heads.at_sizes(interpreters.models)]
    model = max(filter(None, map(heads.rate, models)), key=lambda each: each.accuracy)
    return heads.answer(model, interpreters.outputs(model, picture))


def lacking_heads(heads: Heads, lanes: Iterable[Lane]) -> list[str]:
    """A line for each server model that cannot answer the task."""
    needs_cells = all(side_of(head.features_id) for head in heads.all)
    wanted = "cells" if needs_cells else "features"
    return [
        f"task {heads.name} leaves out {model.name} on {lane.name}: "
        + (
            "it was not taught on this build of it; teach it again with the server, "
            "on the page or with amr2 teach"
            if (model.cells_id if needs_cells else model.features_id)
            else f"that server gives no {wanted}; upgrade amr2 there, and teach again"
        )
        for lane in lanes
        for model in lane.own_models
        if not heads.is_taught(model) and (model.classifies or not needs_cells)
    ]


def why_none_can_answer(heads: Heads, lanes: Iterable[Lane]) -> str | None:
    """A task from words alone has taught the edge nothing, and is of no use without its server."""
    models = [model for lane in lanes if not lane.health.is_down for model in lane.own_models]
    models += heads.at_sizes(models)
    if any(head.weights.any() for head in map(heads.any_head_for, models) if head):
        return None
    return (
        f"task {heads.name} has seen too few pictures for the edge's models to learn it, and the "
        "server that read its descriptions is not at hand; name that server with --server or in a "
        "[[servers]] table, or teach the task again with --unlabelled FOLDER"
    )
