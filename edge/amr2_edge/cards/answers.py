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

    A file that could not be read to its end is doubtful, unless the part that was shows something.
    """
    of_visits = {visit: judge.tally(own).photo for visit, own in by_visit(results).items()}
    labels: dict[str, str | None] = {}
    for file, own in by_file(results).items():
        labels[file] = None
        if read := [result for result in own if result.label is not None]:
            photo = of_visits[read[0].visit] if read[0].visit else judge.tally(read).photo
            is_empty = photo.shows == Shows.NOTHING and len(read) == len(own)
            if is_empty or photo.shows == Shows.SOMETHING:
                labels[file] = photo.label
    return labels
