"""``amr2 score``"""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amr2_edge.cli import options, printing
from amr2_shared.errors import ImageError, UsageError

if TYPE_CHECKING:
    from amr2_edge.records.findings import Box
    from amr2_edge.records.job import Job, Result
    from amr2_edge.tasks.examples import Example
    from amr2_edge.tasks.task import Task

log = logging.getLogger(__name__)


def score(
    labelled: Annotated[
        Path,
        typer.Argument(
            metavar="LABELLED", help="Pictures with their right answers, as amr2 teach takes them."
        ),
    ],
    task: Annotated[Path, typer.Option(metavar="FILE", help="The task to score.")],
    server: options.Servers = None,
    model: options.Models = None,
    config: options.BaseConfig = None,
    as_json: options.Json = False,
    source: options.Source = None,
    region: options.Region = None,
) -> None:
    """Find how right a task is, on labelled pictures that it was not taught from."""
    from amr2_edge.labelling import Labeller
    from amr2_edge.records.findings import WHOLE
    from amr2_edge.setup.read_only import load_with_page, one_view, region_box
    from amr2_edge.tasks.reports import Skipped
    from amr2_edge.tasks.task import Task, is_task_file

    scored, skipped = Task.load(task), list[Skipped]()
    settings = load_with_page(config, period=1.0, task=task.absolute())
    box = region_box(one_view(settings, source, region, task)) or scored.box
    if not is_task_file(labelled):
        examples = scored.kind.gather(labelled, scored.options)
        examples = [_marked_within(box, each, scored) for each in examples] if box else examples
    elif (other := Task.load(labelled)).kind is scored.kind:
        examples, box = other.examples, WHOLE if other.box else box
    else:
        raise UsageError(f"{labelled} is another kind of task than {task}; name labelled pictures")

    def label(given: Sequence["Example"]) -> list[tuple["Example", "Result"]]:
        with Labeller(
            servers=server or None, models=model or None, config=config, task=scored, box=box
        ) as labeller:
            pairs = list(zip(given, labeller.run(map(_job_for, given)).results, strict=True))
        for example, result in pairs:
            if result.error:
                log.warning("%s is skipped: %s", example.name, result.error)
                skipped.append(Skipped(example=example.name, error=result.error))
        if len(skipped) == len(pairs):
            raise UsageError(f"no picture of {labelled} can be read; check its paths and files")
        return [(example, result) for example, result in pairs if not result.error]

    found = scored.kind.score(scored, examples, label)
    found.skipped = skipped
    _warn_of_its_own_examples(scored, examples)
    if as_json:
        printing.print_json([found.model_dump(mode="json")])
    else:
        printing.print_parts(found.for_terminal())


def _marked_within(box: "Box", example: "Example", task: "Task") -> "Example":
    """Without the marks outside the box, which the task cannot see."""
    from amr2_edge.tasks.cutting import seen_from

    if not example.findings or (job := _job_for(example)).error:
        return example
    if task.framing.is_cut_already(job.header.upright_size, box):
        return example
    return example.of(
        example.name, example.label, example.read, seen_from(example.findings, box).within(box)
    )


def _job_for(example: "Example") -> "Job":
    from amr2_edge.records.job import Job

    try:
        return Job.of(example.name, example.read(), example.read)
    except ImageError as error:
        return Job.failed(example.name, error.with_traceback(None))


def _warn_of_its_own_examples(task: "Task", examples: Sequence["Example"]) -> None:
    taught = {os.path.abspath(each.name) for each in task.stored}
    if known := sum(os.path.abspath(each.name) in taught for each in examples):
        log.warning(
            "the task was taught from %d of these %d pictures, so the score is too good; "
            "use pictures from another day",
            *(known, len(examples)),
        )
