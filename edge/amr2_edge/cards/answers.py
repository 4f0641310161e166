"""From results, of which a video or a photo with regions has several, to files."""

from collections.abc import Iterable, Sequence

from amr2_edge.records.job import Result
from amr2_edge.records.visit import Shows
from amr2_edge.sensors.visits import Judge


def by_file(results: Iterable[Result]) -> dict[str, list[Result]]:
    files: dict[str, list[Result]] = {}
    for result in results:
        files.setdefault(result.source, []).append(result)
    return files


def by_visit(results: Iterable[Result]) -> dict[str, list[Result]]:
    visits: dict[str, list[Result]] = {}
    for result in results:
        if result.visit:
            visits.setdefault(result.visit, []).append(result)
    return visits


def labels_of_files(results: Sequence[Result], judge: Judge) -> dict[str, str | None]:
    """Each file has the label of its visit, or else its own. None stands for a doubtful one.

    A second kind in a visit keeps its own label. A video or a photo with regions that surely shows
    two kinds has both, as in ``deer + fox``.

    A file that could not be read to its end is doubtful, unless the part that was shows something.
    """
    of_visits = {visit: judge.tally(own) for visit, own in by_visit(results).items()}
    labels: dict[str, str | None] = {}
    for file, own in by_file(results).items():
        labels[file] = None
        if read := [result for result in own if result.label is not None]:
            tally = judge.tally(read)
            photo = of_visits.get(read[0].visit or "", tally).photo_for(tally.photo.label)
            is_empty = photo.shows == Shows.NOTHING and len(read) == len(own)
            if len(tally.answers) > 1:
                labels[file] = " + ".join(sorted(tally.best[each].label for each in tally.answers))
            elif is_empty or photo.shows == Shows.SOMETHING:
                labels[file] = photo.label
    return labels
