"""The options of ``amr2 classify`` for a camera's card, and what they do."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from amr2_shared.errors import UsageError
from amr2_shared.text import counted

if TYPE_CHECKING:
    from amr2_edge.cards.sorting import Sorted
    from amr2_edge.records.job import Result
    from amr2_edge.records.view import Box
    from amr2_edge.sensors.visits import Judge

log = logging.getLogger(__name__)
VisitGap = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", help="Group a folder's photos into visits, which a longer pause ends."
    ),
]
Nothing = Annotated[
    list[str] | None,
    typer.Option(metavar="CLASS", help="The class that means nothing is there; may be repeated."),
]
SortInto = Annotated[
    Path | None,
    typer.Option(
        metavar="FOLDER", help="Copy the photos into a folder for each label, and one if doubtful."
    ),
]
Link = Annotated[bool, typer.Option("--link", help="With --sort-into: make links, not copies.")]
Timelapse = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the recognition file that Timelapse imports."),
]


class Wishes(NamedTuple):
    """What is to be made of the photos at the ``given`` paths."""

    given: Sequence[Path]
    sort_into: Path | None
    link: bool
    timelapse: Path | None

    def check(self, classes: Sequence[str] = ()) -> None:
        """Before the labelling, which may take hours."""
        from amr2_edge.cards import sorting, timelapse

        if self.link and not self.sort_into:
            raise UsageError("--link goes with --sort-into FOLDER; give both or neither")
        if self.sort_into:
            sorting.check_target(self.sort_into, self.given, classes)
        if self.timelapse:
            timelapse.check_file(self.timelapse)

    def fulfil(
        self,
        results: Sequence["Result"],
        judge: "Judge",
        classes: Sequence[str],
        boxes: Mapping[str | None, "Box"],
    ) -> None:
        """The small file comes first, in case the copies fill the disk."""
        from amr2_edge.cards import answers, sorting, timelapse

        if self.timelapse:
            root = timelapse.root_of(self.given)
            content = timelapse.recognitions(results, root, judge, boxes)
            timelapse.write_file(self.timelapse, content)
            log.info(
                "wrote %s; import it into the image set whose root is %s", self.timelapse, root
            )
        if self.sort_into:
            labels = answers.labels_of_files(results, judge)
            done = sorting.sort_into(self.sort_into, labels, classes, self.link)
            _tell_of_sorting(self.sort_into, done)


def tell_of_visits(results: Sequence["Result"]) -> None:
    visits = dict.fromkeys((r.visit, r.region, r.visit_label) for r in results if r.visit)
    if not visits:
        return
    count, answers = len({each[:2] for each in visits}), Counter(str(each[2]) for each in visits)
    log.info("%s: %s", counted(count, "visit"), _listed(answers))
    if undated := {result.source for result in results if result.visit and not result.taken}:
        log.info(
            "%s with no other time went by the file's date, which copying may have changed",
            counted(len(undated), "file"),
        )


def _tell_of_sorting(target: Path, done: "Sorted") -> None:
    log.info("sorted into %s: %s; %d new", target, _listed(done.folders), done.new)
    if done.moved:
        log.info("moved %s from an earlier run to another label", counted(done.moved, "file"))
    if done.left_elsewhere:
        log.info(
            "left %s where found, though the label is another; sort into a new folder to see "
            "amr2's answers alone",
            counted(done.left_elsewhere, "file"),
        )
    if done.unreadable:
        log.warning("%s could not be read, and so not sorted", counted(done.unreadable, "file"))


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common()) or "no file"
