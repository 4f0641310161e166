"""The heads of a task of classes, made ready for the models that are at hand."""

import contextlib
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from amr2_edge.records.heads import AnyHead, Blank, Head
from amr2_edge.scheduling.problem import Floats
from amr2_edge.tasks.any_light import recalled, remember, with_any_light
from amr2_edge.tasks.backbones import Backbone, any_features, look_at
from amr2_edge.tasks.circumstances import as_seen
from amr2_edge.tasks.classes import inside
from amr2_edge.tasks.classes.fitting import Fit, Truth, fit_head
from amr2_edge.tasks.classes.inside_head import InsideHead
from amr2_edge.tasks.classes.unmeasured import assumed_of_a_pupil, learn_sorting
from amr2_edge.tasks.familiarity import landmark_rows
from amr2_edge.tasks.table import FeatureTable
from amr2_edge.tasks.task import Task
from amr2_models.cache import unwritable
from amr2_shared.errors import ImageError, ServerError, UsageError
from amr2_shared.images import decode

log = logging.getLogger(__name__)


def ready(
    task: Task, on_edge: Sequence[Backbone], on_servers: Sequence[Sequence[Backbone]]
) -> list[Head | InsideHead]:
    """A head from an earlier release learns now to know its pictures in any light.

    A server's head can do that only if its server is at hand, or was at some earlier time.
    """
    heads = {head.features_id: recalled(head) for head in task.heads if isinstance(head, Head)}
    if len(task.stored) + len(task.model_labelled) < 2:
        log.warning(
            "task %s has seen %s picture, so only its server can answer, and any other result is "
            "a guess that is marked unfamiliar; teach it again with unlabelled pictures",
            *(task.name, "only one" if task.stored or task.model_labelled else "no"),
        )
    fits = [_refit(task, each) for each in on_edge if each.model.features_id not in heads]
    taught, closers = [e for e in task.heads if isinstance(e, InsideHead)], list[inside.Closer]()
    if fits and taught:
        fits, closers = _look_inside(task, max(on_edge, key=lambda e: e.model.accuracy), fits)
    heads |= {fit.head.features_id: recalled(fit.head) for fit in fits}
    for backbones in (on_edge, *on_servers):
        try:
            heads |= {head.features_id: head for head in catch_up(task, heads.values(), backbones)}
        except ServerError as error:
            log.warning("task %s may not know its pictures in new light: %s", task.name, error)
    blanks = _blanks(task) if task.is_measured else {}
    return [
        *(replace(head, blanks=blanks) for head in heads.values()),
        *(
            replace(head, whole=replace(head.whole, blanks=blanks)) if head.is_together else head
            for head in [*taught, *(each.head(heads.values()) for each in closers)]
        ),
    ]


def catch_up(task: Task, heads: Iterable[AnyHead], backbones: Sequence[Backbone]) -> list[Head]:
    """Those of the heads that did not know other light, and now do. Raises ServerError."""
    at_hand = {each.model.features_id: each for each in backbones}
    linear = (head for head in heads if isinstance(head, Head))
    behind = [head for head in linear if head.any_light is None and head.features_id in at_hand]
    examples, class_ids = [*task.examples, *task.unlabelled], _chances(task).argmax(axis=1).tolist()
    if not behind or len(examples) < 2:
        return []
    log.info("task %s: learning how its examples look in other light", task.name)
    try:
        taught = [(head, at_hand[head.features_id]) for head in behind]
        found = with_any_light(taught, lambda place: examples[place].read(), class_ids)
    except ImageError:
        raise UsageError(f"task {task.name} has a damaged example; teach it again") from None
    with contextlib.suppress(OSError):  # then it is worked out again at the next start
        for head in found:
            remember(head)
    return found


def _chances(task: Task) -> Floats:
    """For each class: a row for each example, and then for each picture that words have sorted."""
    certain = np.eye(len(task.classes))[[each.class_id for each in task.stored]]
    return np.vstack([certain, *(each.chances for each in task.model_labelled)])


def _truth(task: Task) -> Truth:
    groups = np.unique([(e.class_id, e.group) for e in task.stored], axis=0, return_inverse=True)[1]
    return Truth(np.array([each.class_id for each in task.stored]), groups.ravel())


def _blanks(task: Task) -> dict[int, Blank]:
    """A task from an earlier release does not say how its examples look, so they are looked at."""
    truth, examples, found = _truth(task), task.examples, {}
    for place, row in enumerate(landmark_rows(truth.class_ids, truth.firsts).tolist()):
        known = task.stored[row].circumstances
        with contextlib.suppress(ImageError):
            known = known if known.light else as_seen(decode(examples[row].read(), 16), None)
        if known.blank:
            found[place] = known.blank
    return found


def _look_inside(
    task: Task, backbone: Backbone, fits: list[Fit]
) -> tuple[list[Fit], list[inside.Closer]]:
    """It learns only if its own head is among the new ``fits``."""
    examples, known = [*task.examples, *task.unlabelled], [e.circumstances for e in task.stored]
    nothing = next(e.differences.nothing for e in task.heads if isinstance(e, InsideHead))
    pictures = inside.Pictures.sorted_by_words(
        lambda row: examples[row].largest(), _chances(task), nothing, known
    )
    scale = partial(assumed_of_a_pupil, len(task.classes))
    try:
        if pictures.lack:
            return fits, []
        return inside.teach(pictures, [backbone], fits, scale=float if task.is_measured else scale)
    except ImageError:
        raise UsageError(f"task {task.name} has a damaged example; teach it again") from None
    except OSError as error:
        raise unwritable(error) from None


def _refit(task: Task, backbone: Backbone) -> Fit:
    try:
        with contextlib.closing(FeatureTable()) as table:
            for seen in look_at([*task.examples, *task.unlabelled], [backbone], threads=1):
                if isinstance(seen, ImageError):
                    raise UsageError(f"task {task.name} has a damaged example; teach it again")
                table.add(seen.features[0])
            if task.is_measured:
                return fit_head(backbone.model, table, _truth(task))[0]
            if not table.rows:
                table.shape_as(any_features(backbone))
            return learn_sorting(backbone.model, table, _chances(task), len(task.stored))
    except OSError as error:
        raise unwritable(error) from None
