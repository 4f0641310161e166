"""Plots of an evaluation. Needs the ``plots`` extra."""

from collections.abc import Callable, Iterable, Sequence
from itertools import cycle
from pathlib import Path
from typing import Literal

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from amr2_edge.evaluation.experiment import Row
from amr2_shared.errors import Amr2Error, reason

Axis = Literal["deadline", "jobs"]
_AXIS_TITLES = {"deadline": "deadline T (s)", "jobs": "images in a batch, n"}
# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#D55E00")
_POLICY_LOOKS = {
    "greedy-rra": ("#E69F00", "v"),
    "amr2": ("#0072B2", "o"),
    "amr2, paper rounding": ("#D55E00", "s"),
    "amdp": ("#56B4E9", "P"),
    "exact": ("#CC79A7", "x"),
    "cascade": ("#009E73", "D"),
}


def draw_all(rows: Sequence[Row], folder: Path) -> list[Path]:
    """Accuracy, makespan and the split, against the deadline if it varies, else the batch size."""
    axis: Axis = "deadline" if len({row.deadline for row in rows}) > 1 else "jobs"
    figures = {"accuracy": accuracy(rows, axis), "makespan": makespan(rows, axis)}
    for policy in dict.fromkeys(row.policy for row in rows):
        own = [row for row in rows if row.policy == policy]
        figures[f"split-{policy.replace(':', '-')}"] = split(own, axis)
    return [save(figure, folder / f"{name}.png") for name, figure in figures.items()]


def save(figure: Figure, path: Path) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=100)
    except OSError as error:
        raise Amr2Error(f"cannot write {path} ({reason(error)}); name another folder") from None
    return path


def accuracy(rows: Sequence[Row], axis: Axis, expected: bool = True) -> Figure:
    """True top-1 and, with ``expected``, what the models' published accuracies predict."""
    looks = _looks(rows)

    def draw(panel: Axes, rows: list[Row]) -> None:
        for name, own in _by_policy(row for row in rows if row.feasible):
            _line(panel, own, axis, [r.top1 for r in own], name + ": true" * expected, looks[name])
            heights = [r.expected_accuracy for r in own if r.expected_accuracy is not None]
            if expected and name != "cascade" and len(heights) == len(own):
                _line(panel, own, axis, heights, f"{name}: expected", looks[name], "--")
        bounds = sorted({getattr(r, axis): r.lp_bound for r in rows if r.lp_bound}.items())
        if expected and bounds:
            panel.plot(*zip(*bounds, strict=True), "k:", label="LP bound")

    return _panels(rows, axis, "top-1 accuracy", draw)


def makespan(rows: Sequence[Row], axis: Axis) -> Figure:
    looks = _looks(rows)

    def draw(panel: Axes, rows: list[Row]) -> None:
        for name, own in _by_policy(row for row in rows if row.feasible):
            _line(panel, own, axis, [r.mean_makespan for r in own], f"{name}: real", looks[name])
            _line(
                panel,
                own,
                axis,
                [r.planned_makespan for r in own],
                f"{name}: estimated",
                looks[name],
                "--",
            )
        limits = sorted({(getattr(row, axis), row.deadline) for row in rows})
        panel.plot(*zip(*limits, strict=True), "k:", label="T")
        panel.set_ylim(bottom=0)

    return _panels(rows, axis, "mean makespan (s)", draw)


def split(rows: Sequence[Row], axis: Axis) -> Figure:
    """How many images each model labelled, for one policy."""

    def draw(panel: Axes, rows: list[Row]) -> None:
        places = [f"{getattr(row, axis):g}" for row in rows]
        models = rows[0].jobs_per_model
        stack(panel, places, {m: [row.jobs_per_model.get(m, 0) for row in rows] for m in models})

    return _panels([row for row in rows if row.feasible] or rows, axis, "images", draw)


def stack(panel: Axes, places: Sequence[str], layers: dict[str, list[float]]) -> None:
    bottoms = [0.0] * len(places)
    for index, (name, heights) in enumerate(layers.items()):
        colour = COLOURS[index % len(COLOURS)]
        panel.bar(places, heights, bottom=bottoms, label=name.replace("$", r"\$"), color=colour)
        bottoms = [bottom + height for bottom, height in zip(bottoms, heights, strict=True)]


def _by_policy(rows: Iterable[Row]) -> Iterable[tuple[str, list[Row]]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        as_paper = (row.policy, row.rounding) == ("amr2", "paper")
        groups.setdefault("amr2, paper rounding" if as_paper else row.policy, []).append(row)
    return groups.items()


def _looks(rows: Iterable[Row]) -> dict[str, tuple[str, str]]:
    """A colour and a marker for each policy, which are the same in every panel."""
    others = (name for name, _ in _by_policy(rows) if name not in _POLICY_LOOKS)
    spare = zip(cycle(("black", "#8C564B", "grey")), cycle("*^<>h"))
    return _POLICY_LOOKS | dict(zip(others, spare, strict=False))


def _line(
    panel: Axes,
    rows: Sequence[Row],
    axis: Axis,
    heights: Sequence[float],
    label: str,
    looks: tuple[str, str],
    style: str = "-",
) -> None:
    colour, marker = looks
    places = [getattr(row, axis) for row in rows]
    face = colour if style == "-" else "none"
    panel.plot(places, heights, style, color=colour, marker=marker, mfc=face, ms=5, label=label)


def _panels(
    rows: Sequence[Row], axis: Axis, quantity: str, draw: Callable[[Axes, list[Row]], None]
) -> Figure:
    """A panel for each value of whichever of n and T is not on the axis."""
    other, title = ("jobs", "n = {:g}") if axis == "deadline" else ("deadline", "T = {:g} s")
    values = sorted({getattr(row, other) for row in rows})
    figure = Figure((max(7.0, 4.5 * len(values)), 4.2), layout="constrained")
    legend: dict[str, Artist] = {}
    for panel, value in zip(figure.subplots(1, len(values), squeeze=False)[0], values, strict=True):
        own = [row for row in rows if getattr(row, other) == value]
        draw(panel, sorted(own, key=lambda row: getattr(row, axis)))
        panel.set(title=title.format(value), xlabel=_AXIS_TITLES[axis], ylabel=quantity)
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_axisbelow(True)
        panel.grid(axis="y", alpha=0.3)
        handles, names = panel.get_legend_handles_labels()
        legend |= dict(zip(names, handles, strict=True))
    if legend:
        figure.legend(
            legend.values(),
            legend.keys(),
            loc="outside lower center",
            ncols=4,
            frameon=False,
            fontsize=9,
        )
    return figure
