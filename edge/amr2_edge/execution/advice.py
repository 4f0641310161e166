"""What a set of lanes could do better."""

from collections.abc import Sequence

from amr2_edge.execution.lane import Lane
from amr2_edge.execution.timing import Size
from amr2_shared.images import Header

TYPICAL = Header("JPEG", 640, 480, 80_000)


def outclassed(lanes: Sequence[Lane]) -> list[str]:
    """A line for each model that is both slower and less accurate than another."""
    models = [
        (lane, model, lane.timing.profiles[model.name].seconds(Size.of(TYPICAL)))
        for lane in lanes
        for model in lane.models
    ]
    lines = []
    for lane, model, seconds in models:
        rivals = [(its, m) for its, m, s in models if s < seconds and m.accuracy > model.accuracy]
        if rivals:
            its, rival = max(rivals, key=lambda pair: pair[0] is lane)
            remedy = "remove it" if its is lane else "it helps only under load"
            lines.append(
                f"{model.name} on {lane.name} is slower and less accurate than "
                f"{rival.name} on {its.name}; {remedy}"
            )
    return lines
