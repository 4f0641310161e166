"""``amr2 classify``"""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amr2_edge.cli import cards, options, printing
from amr2_edge.records.table import FINDING_COLUMNS, RESULT_COLUMNS, VISIT_COLUMNS
from amr2_shared.text import counted

if TYPE_CHECKING:
    from amr2_edge.records.job import Result

log = logging.getLogger(__name__)


def classify(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH…", help="Images, or folders of them.")
    ],
    deadline: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="The time for all. Without it, each gets the best model."
        ),
    ] = None,
    server: options.Servers = None,
    model: options.Models = None,
    policy: options.Policy = None,
    rounding: options.Rounding = None,
    solver: options.Solver = None,
    config: options.BaseConfig = None,
    as_json: options.Json = False,
    task: options.TaskFile = None,
    labels: options.Labels = None,
    as_csv: options.Csv = False,
    every: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Label videos too, a frame at each step."),
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The source in --config whose regions and tasks apply."),
    ] = None,
    visit_gap: cards.VisitGap = None,
    nothing: cards.Nothing = None,
    sort_into: cards.SortInto = None,
    link: cards.Link = False,
    timelapse: cards.Timelapse = None,
    draw: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write a copy of each picture with what was found."),
    ] = None,
) -> None:
    """Label one batch of images, within a deadline if you give one."""
    from amr2_edge.cards import drawings
    from amr2_edge.labelling import Labeller, real_folder
    from amr2_edge.scheduling import InfeasibleError
    from amr2_edge.sensors.visits import Judge, with_visits
    from amr2_edge.setup.read_only import load_with_page
    from amr2_edge.sources.files import find_images
    from amr2_edge.sources.given import jobs_in

    printing.one_format(as_json, as_csv)
    wishes = cards.Wishes(paths, sort_into, link, timelapse)
    wishes.check()
    if draw:
        drawings.check_target(draw, paths)
    settings = load_with_page(
        config,
        period=1.0 if deadline is None else options.checked_deadline(deadline),
        servers=options.server_tables(server),
        models=model or None,
        policy=policy,
        rounding=rounding,
        solver=solver,
        task=task and task.absolute(),
    )
    skipped: Counter[str] = Counter()
    files = list(dict.fromkeys(find_images(paths, skipped, videos=every is not None)))
    if skipped:
        reasons = ", ".join(f"{count} {why}" for why, count in skipped.most_common())
        log.info("skipped %s: %s", counted(skipped.total(), "file"), reasons)
        if skipped["video"] and every is None:
            log.info("--every 1 labels videos too")
    if not files:
        log.warning("no images found in %s", ", ".join(map(str, paths)))
        return
    with Labeller(
        config=settings, task=task and settings.task, labels=labels, source=source
    ) as labeller:
        gap_s = labeller.visit_gap(visit_gap)
        is_judged = gap_s or nothing or sort_into or timelapse
        judge = labeller.judge(nothing, "--nothing CLASS") if is_judged else Judge()
        wishes.check(labeller.classes)
        report = labeller.run(jobs_in(files, every), deadline)

    results = with_visits(report.results, gap_s, judge, real_folder) if gap_s else report.results
    _print(results, as_json, as_csv, has_visits=bool(gap_s))
    late = sum(result.late for result in results)
    failed = sum(result.error is not None for result in results)
    took = f"{report.makespan_s:.2f} s" + (f" of {deadline:g} s" if deadline else "")
    log.info("labelled %d in %s; %d late, %d failed", len(results) - failed, took, late, failed)
    cards.tell_of_visits(results)
    wishes.fulfil(results, judge, labeller.classes, labeller.boxes)
    if draw:
        drawn = drawings.draw_into(draw, results, labeller.classes, labeller.boxes, every)
        log.info("drew %s into %s", counted(drawn, "picture"), draw)
    if late and report.overloaded:
        raise InfeasibleError(
            f"no schedule fits {counted(len(results), 'image')} in {deadline:g} s, so {late} came "
            f"late; a deadline of about {1.2 * report.makespan_s + 0.02:.2g} s would do"
        )
    if failed or report.policy_fault:  # the log has the cause
        raise typer.Exit(1)


def _print(results: Sequence["Result"], as_json: bool, as_csv: bool, has_visits: bool) -> None:
    records = (result.as_json() for result in results)
    if as_json:
        printing.print_json(records)
    elif as_csv:
        columns = RESULT_COLUMNS + (VISIT_COLUMNS if has_visits else ())
        has_findings = any(result.findings for result in results)
        printing.print_csv(columns + (FINDING_COLUMNS if has_findings else ()), records)
    else:
        printing.print_table(*printing.result_table(list(records)))
