"""What a set of lanes can take, and what it could do without."""

from collections.abc import Sequence

from amr2_edge.lanes.lane import Lane
from amr2_edge.lanes.timing import Size, least_margin_s
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job
from amr2_edge.scheduling import Model, Problem, relax
from amr2_shared.images import Header
from amr2_shared.wire import ModelInfo

TYPICAL = Header("JPEG", 640, 480, 80_000)
_MOST_JOBS_SOLVED = 1000


def rated(lane: Lane, heads: Heads | None) -> list[ModelInfo]:
    """The lane's models, with their figures on the task if there is one."""
    if heads:
        return list(filter(None, map(heads.rate, lane.models)))
    return [model for model in lane.models if model.classifies]


def _usual_s(lane: Lane, model: ModelInfo) -> float:
    if slow := lane.slow.get(model.name):
        return slow.seconds
    return float(lane.timing.profiles[model.name].seconds(Size.of(TYPICAL)))


def outclassed(
    lanes: Sequence[Lane], heads: Heads | None = None, *, margin: float = 0.0
) -> list[str]:
    """A line for each model that is both slower and less accurate than another.

    One that is taught at sizes is of use for those, so it and they are not compared. An assumed
    accuracy counts for nothing, nor does a difference within ``margin`` or within the task's range.
    """
    margin = max(margin, (heads.margin or 0.0) if heads else 0.0)
    models = [
        (lane, m, _usual_s(lane, m))
        for lane in lanes
        for m in rated(lane, heads)
        if not (m.base or (heads and heads.at_sizes([m])))
    ]
    models = [e for e in models if not (heads.is_assumed(e[1]) if heads else e[1].is_assumed)]
    lines = []
    for lane, model, seconds in models:
        better = model.accuracy + margin
        rivals = [(its, m) for its, m, s in models if s < seconds and m.accuracy > better]
        if rivals:
            its, rival = max(rivals, key=lambda pair: pair[0] is lane)
            remedy = "remove it" if its is lane else "it helps only under load"
            lines.append(
                f"{model.name} on {lane.name} is slower and less accurate than "
                f"{rival.name} on {its.name}; {remedy}"
            )
    return lines


def capacity(
    lanes: Sequence[Lane], period_s: float, image: Header, heads: Heads | None = None
) -> list[tuple[int, float]]:
    """Batch sizes and their expected accuracy: from all on the best model to the most that fit."""
    job, sizes = Job("", bytes, image), Size.table([image])
    wall_s = period_s - least_margin_s(period_s)
    models, row, fitting, budgets = [], [], [], {}
    for lane in lanes:
        payer = lanes[0] if lane.shares_cores else lane
        for model in rated(lane, heads):
            if (seconds := float(lane.estimate(model, [job], sizes).seconds[0])) <= wall_s:
                width = payer.slots if model.name in lane.slow else 1
                models.append(Model(f"{model.name} on {lane.name}", model.accuracy, payer.name))
                row.append(seconds * width)
                fitting.append(payer.slots // width * int(wall_s / seconds))
                budgets[payer.name] = wall_s * payer.slots
    steps = {}
    for floor in sorted({model.accuracy for model in models}, reverse=True):
        most = dict.fromkeys(budgets, 0)
        for each, count in zip(models, fitting, strict=True):
            most[each.device] = max(most[each.device], count * (each.accuracy >= floor))
        if count := sum(most.values()):
            # Long periods are scaled down; the shares stay the same.
            jobs = min(count, _MOST_JOBS_SOLVED)
            scaled = {lane: budget * jobs / count for lane, budget in budgets.items()}
            bound = relax(Problem(period_s, models, [row] * jobs, budgets=scaled), "native").bound
            steps[count] = round(bound / jobs, 3)
    return list(steps.items())
