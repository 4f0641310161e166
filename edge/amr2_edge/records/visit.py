"""A visit, and the tally from which it gets its answer, and any other kind that it surely shows.

Tallies add up to the same in any order. So a visit's answers do not depend on the order in which
its photos came, nor on how they were spread over periods.
"""

import enum
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from amr2_edge.records.event import UNKNOWN, state_for
from amr2_edge.records.findings import Findings
from amr2_edge.records.identity import ViewId


class Shows(enum.IntEnum):
    """What a photo tells of its visit. One photo outweighs any number of a lower kind."""

    NOTHING = 0
    DOUBT = 1
    SOMETHING = 2


class Photo(NamedTuple):
    """What a visit and its event need of one result."""

    shows: Shows
    merit: float
    """Of two photos that give the same answer, the one with more is the better picture of it."""
    source: str
    label: str
    confidence: float
    cause: str | None = None
    """Why it is doubtful."""
    taken: str | None = None
    taken_at: float | None = None
    result_id: str | None = None
    findings: Findings | None = None
    rarity: int = 0
    """Of a kind of thing that it surely shows. A rarer kind outweighs any number of votes."""

    @property
    def rank(self) -> tuple[Shows, int, float, str]:
        return self.shows, self.rarity, self.merit, self.source

    @property
    def answer(self) -> str:
        return UNKNOWN if self.shows == Shows.DOUBT else state_for(self.label)


@dataclass(frozen=True)
class Tally:
    best: Mapping[str, Photo] = field(default_factory=dict)
    """The best photo for each answer that any photo gives."""
    votes: Mapping[str, float] = field(default_factory=dict)
    """By class, from the photos that surely show something."""
    sure: frozenset[str] = frozenset()
    """The answers of which at least one photo is sure. No number of other photos outweighs that."""

    def __add__(self, other: "Tally") -> "Tally":
        best, votes = dict(self.best), Counter(self.votes)
        votes.update(other.votes)
        for answer, photo in other.best.items():
            best[answer] = max(photo, best.get(answer, photo), key=lambda each: each.rank)
        rounded = {label: round(vote, 8) for label, vote in votes.items()}
        return Tally(best, rounded, self.sure | other.sure)

    @property
    def photo(self) -> Photo:
        """The best photo of the winning answer. A tally of no photos has none."""
        return max(
            self.best.values(),
            key=lambda each: (*each.rank[:2], self.votes.get(each.label, 0.0), each.rank),
        )

    @property
    def answer(self) -> str:
        return self.photo.answer

    @property
    def answers(self) -> frozenset[str]:
        """The winning one, and each other kind that a photo is sure of, as a fox among deer."""
        return self.sure | {self.answer}

    def photo_for(self, label: str) -> Photo:
        """The best photo of the answer under which a photo with this label belongs."""
        return self.best[state_for(label)] if state_for(label) in self.sure else self.photo


class Camera(NamedTuple):
    """Photos belong to one visit only if they lie in the same folder."""

    view: ViewId
    folder: str


@dataclass(frozen=True)
class Visit:
    """A visit as the daemon keeps it. Each region has one of its own, with the same ``id``."""

    id: str
    camera: Camera
    start: float
    end: float
    tally: Tally
    announced: frozenset[str] = frozenset()
    """The answers that have had their events, and still stood when the last one was made."""
    pictures: Mapping[str, bytes] = field(default_factory=dict)
    """Of its best photos, by their answers, while it waits for its event."""

    @property
    def is_open(self) -> bool:
        return not self.tally.answers <= self.announced


class Update(NamedTuple):
    """A visit to store."""

    visit: Visit
    region: str | None
    """The name that its results carry."""
    outdates: tuple[str, ...] = ()
    """The visits whose stored results now need this one's id and answers. It may be among them."""
