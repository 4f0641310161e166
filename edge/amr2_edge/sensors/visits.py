"""Photos from one folder with no long gap between them are a visit, and a visit has one answer.

A second kind that some photo is sure of is an answer too, for the photos that show it.

All of this is a pure function of the results' folders, times and probabilities. A photo that cannot
be read tells nothing and has no time to be trusted, so it belongs to no visit.
"""

import hashlib
import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import TypeVar

from amr2_edge.records.cause import Cause
from amr2_edge.records.job import Result
from amr2_edge.records.sureness import SURE_OF_NOTHING, least_confidence, sure_from
from amr2_edge.records.visit import Photo, Shows, Tally
from amr2_edge.sensors.nothing import chance_of_nothing, chances_of, is_nothing

T = TypeVar("T")
# As the DCF standard names them. Eight digits are more likely to be a date.
_NUMBER_OF_A_CARDS_FOLDER = re.compile(r"(?<![^/])[1-9]\d\d(?!\d{5})(?=[A-Z\d_]{5}$)")
_SURE_OF_A_KIND = 0.8  # one photo then decides, as that of a fox among many of hens


@dataclass(frozen=True)
class Judge:
    """Says what photos show. ``nothing`` names the classes that mean it, if the user did."""

    nothing: tuple[str, ...] = ()
    min_confidence: float | None = None

    def photo(self, result: Result) -> Photo:
        label, confidence, least = str(result.label), result.confidence or 0.0, self.min_confidence
        if least is None:
            least = least_confidence(len(result.probabilities or ()))
        shows, sureness = Shows.SOMETHING, confidence
        empty = chance_of_nothing(result, self.nothing)
        if is_nothing(label, self.nothing):
            shows, sureness, least = Shows.NOTHING, empty, max(least, SURE_OF_NOTHING)
        cause = result.cause or (Cause.UNFAMILIAR if result.unfamiliar else None)
        if cause or sureness < least:
            # The best picture of a doubtful visit is the one that is least likely to be empty.
            shows, sureness, cause = Shows.DOUBT, 1 - empty, cause or Cause.UNSURE
        details = (cause, result.taken, result.taken_at, result.id)
        photo = Photo(shows, sureness, result.source, label, confidence, *details, result.findings)
        counts = (result.findings and result.findings.counts) or {}
        if shows != Shows.SOMETHING or label not in counts:
            return photo
        # The best photo has the most of its kind, since that is how many there were at least.
        rarity = len(counts) - list(counts).index(label) if confidence >= _SURE_OF_A_KIND else 0
        return photo._replace(merit=counts[label] + confidence, rarity=rarity)

    def tally(self, results: Iterable[Result]) -> Tally:
        """A photo that shows something votes with its probabilities, the more the surer it is."""
        total = Tally()
        for result in results:
            photo = self.photo(result)
            chances = chances_of(result) if photo.shows == Shows.SOMETHING else {}
            votes = {label: chance * photo.confidence for label, chance in chances.items()}
            is_a_kind = bool(chances) and result.value is None  # a reading is a number
            is_sure = is_a_kind and photo.confidence >= sure_from(len(result.probabilities or ()))
            total += Tally({photo.answer: photo}, votes, frozenset([photo.answer] * is_sure))
        return total


def runs(
    items: Iterable[T], span: Callable[[T], tuple[float, float]], gap_s: float
) -> list[list[T]]:
    """In the order of time. A run goes on while the next item starts within the gap of its end."""
    found: list[list[T]] = []
    end = -math.inf
    for item in sorted(items, key=span):
        start, own_end = span(item)
        if start - end > gap_s:
            found.append([])
        found[-1].append(item)
        end = max(end, own_end)
    return found


def camera_of(folder: str) -> str:
    """A card goes on from ``100RECNX`` to ``101RECNX``, and the first name stands for them all."""
    return _NUMBER_OF_A_CARDS_FOLDER.sub("100", folder)


def visit_id(folder: str, first: Result) -> str:
    """Such as ``20260501-180002-5f3a9c1e``: when it began, and a checksum that tells its folder."""
    began = first.taken or datetime.fromtimestamp(first.taken_at or 0, UTC).isoformat()
    checksum = hashlib.blake2b(os.fsencode(f"{folder}\n{began}"), digest_size=4).hexdigest()
    digits = "".join(filter(str.isdigit, began))
    return f"{digits[:8]}-{digits[8:14]}-{checksum}"


def with_visits(
    results: Sequence[Result],
    gap_s: float,
    judge: Judge,
    folder_of: Callable[[str], str] = os.path.dirname,
) -> list[Result]:
    """The same results, with ``visit`` and ``visit_label``. Each region gets its own answer."""
    cameras: dict[str, dict[object, list[int]]] = {}
    for place, result in enumerate(results):
        if result.label is not None:
            # An image with no time is a visit by itself, and a video is never cut in two.
            is_alone = result.taken_at is None
            folder = f"\n{result.source}" if is_alone else camera_of(folder_of(result.source))
            file = place if result.offset is None else result.source
            cameras.setdefault(folder, {}).setdefault(file, []).append(place)

    def span(places: list[int]) -> tuple[float, float]:
        times = [results[place].taken_at or 0.0 for place in places]
        return min(times), max(times)

    marked = list(results)
    for folder, files in cameras.items():
        for run in runs(files.values(), span, gap_s):
            visit, regions = visit_id(folder, results[run[0][0]]), dict[str | None, list[int]]()
            for place in (place for file in run for place in file):
                regions.setdefault(results[place].region, []).append(place)
            for places in regions.values():
                tally = judge.tally(results[place] for place in places)
                for place in places:
                    answer = tally.photo_for(str(results[place].label)).answer
                    marked[place] = replace(results[place], visit=visit, visit_label=answer)
    return marked
