"""``amr2 teach``"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amr2_edge.cli import cards, options, printing
from amr2_shared.errors import UsageError
from amr2_shared.memory import share_one_heap
from amr2_shared.text import printable

if TYPE_CHECKING:
    from amr2_edge.tasks.task import Task

log = logging.getLogger(__name__)


def teach(
    examples: Annotated[
        Path | None,
        typer.Argument(
            metavar="[EXAMPLES]",
            help="A folder for each class, a CSV file with path and label, "
            "an unzipped export of Roboflow, Edge Impulse or Label Studio, "
            "or a task to teach again.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The task file, such as door.task.")
    ] = None,
    server: options.Servers = None,
    model: options.Models = None,
    unlabelled: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Also learn from the server's answers for these."),
    ] = None,
    config: options.BaseConfig = None,
    as_json: options.Json = False,
    describe: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CLASS=WORDS",
            help='A class in words, as "open=an open garage door"; give one for each class. '
            "It needs a server with siglip2.",
        ),
    ] = None,
    box: Annotated[
        str | None,
        typer.Option(
            metavar="LEFT,TOP,RIGHT,BOTTOM",
            help="Look only at this part of each frame, given as shares from 0 to 1.",
        ),
    ] = None,
    source: options.Source = None,
    region: options.Region = None,
    marks: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="Find and count things: a CSV file with path, label, x and y, "
            "or an unzipped export of boxes in COCO, YOLO or Pascal VOC.",
        ),
    ] = None,
    nothing: cards.Nothing = None,
    usual: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Notice what is unusual: give ordinary pictures."),
    ] = None,
    unusual: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="With --usual: bad examples, which set its limit."),
    ] = None,
    limit: Annotated[
        float | None,
        typer.Option(metavar="TIMES", help="Move that limit: 1.1 gives fewer alarms, 0.9 more."),
    ] = None,
    readings: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Read a number: a CSV file with path and value."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="Of the readings, such as bar.")
    ] = None,
    wraps_at: Annotated[
        float | None,
        typer.Option(metavar="VALUE", help="For a dial that goes round: where it is back at 0."),
    ] = None,
) -> None:
    """Teach every model your own classes, from up to 5,000 examples, from words, or from both."""
    from amr2_edge.setup.read_only import load_with_page, one_view, region_box
    from amr2_edge.tasks import teacher
    from amr2_edge.tasks.task import check_target, is_task_file

    share_one_heap()
    descriptions = _descriptions(describe or [])
    if not (examples or descriptions or marks or usual or unusual or readings):
        raise UsageError(
            "EXAMPLES is missing; name a folder of examples, "
            "or use --describe, --marks, --usual or --readings"
        )
    if not (out := out or (examples if examples and is_task_file(examples) else None)):
        raise UsageError("--out is missing; name the task's file, as in --out door.task")
    check_target(out)
    if box is not None and (source or region):
        raise UsageError("--box and a region both say where to look; give only one")
    settings = load_with_page(config, period=1.0)
    view = one_view(settings, source, region)
    task = teacher.teach(
        examples,
        servers=server or None,
        models=model or None,
        unlabelled=unlabelled,
        config=config and settings,
        box=region_box(view) if box is None else box,
        descriptions=descriptions,
        marks=marks,
        nothing=nothing or None,
        usual=usual,
        unusual=unusual,
        limit=limit,
        readings=readings,
        unit=unit,
        wraps_at=wraps_at,
    )
    task.save(out)
    shown = one_view(settings, None, None, out) if task.framing.may_be_of_frames else None
    if shown and region_box(shown):
        log.warning(
            "the task was taught on its pictures as they are, but the daemon will show it only the "
            "region '%s'; unless they are crops of that, teach it again with --region",
            shown.key.region,
        )
    if as_json:
        printing.print_json([task.report.model_dump()])
    else:
        _show(task, out, server or [])


def _descriptions(given: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for each in given:
        label, equals, phrase = (part.strip() for part in each.partition("="))
        if not (label and equals):
            raise UsageError(
                f"--describe '{each[:60]}' names no class; write it as "
                '--describe "open=an open garage door", with the quotes'
            )
        if label in found:
            raise UsageError(f"'{label}' is described twice; keep one description")
        found[label] = phrase
    return found


def _show(task: "Task", out: Path, servers: list[str]) -> None:
    report = task.report
    printing.print_parts(task.kind.for_terminal(report))
    learnt = f"{report.examples} examples"
    if report.descriptions:
        learnt = f"{len(report.descriptions)} descriptions" + f" and {learnt}" * bool(
            report.examples
        )
    skipped = f", and skipped {len(report.skipped)}" if report.skipped else ""
    with_servers = "".join(f" --server {url}" for url in servers if report.descriptions)
    box = ",".join(f"{side:g}" for side in task.box or ())
    for line in (
        *[f"The task looks at the box {box} of each frame."] * bool(box),
        *(f"Note: {note}." for note in report.notes),
        f"Learnt {learnt} in {report.seconds:.1f} s{skipped}. "
        f"Next: amr2 classify PHOTOS --task {out}{with_servers}",
    ):
        print(printable(line))
