"""How a task of things answers, with one model at one size.

Its classes are the kinds of thing, from the rarest to the commonest, and then ``nothing``. A
picture's label is the first of them that is there.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amr2_edge.records.findings import Findings, Thing
from amr2_edge.records.heads import ModelOutputs, TaskGuess, UnfamiliarGuess
from amr2_edge.tasks.cells.maps import box_around_peak
from amr2_edge.tasks.cells.scene import Scene
from amr2_edge.tasks.cells.things import ThingHead
from amr2_shared.features import Floats32


@dataclass(frozen=True, eq=False)
class Finder:
    model: str
    features_id: str
    accuracy: float
    things: ThingHead
    scene: Scene

    @property
    def weights(self) -> Floats32:
        return self.things.layer

    def answer(self, outputs: ModelOutputs, classes: Sequence[str]) -> TaskGuess:
        maps, counters = self.things.maps(cells := outputs.cells()), self.things.counters
        found = self.things.things_on(maps)
        counts = Counter(thing.kind for thing in found)
        there = np.zeros(len(classes) - 1)
        best = min(counts, default=len(there))
        for kind, counter in enumerate(counters[: len(there)]):
            chance = float(counter.confidence(maps[..., kind].max()))
            # A kind that has lost its place to a surer one is as likely absent as it seemed there.
            there[kind] = chance if counts[kind] else min(chance, 1 - chance)
        chances = np.append(there, 1) * np.append(1, np.cumprod(1 - there))
        likeness = self.scene.likeness(cells)
        guess = (TaskGuess if likeness.strangeness <= 1 else UnfamiliarGuess)(
            best, float(chances[best])
        )
        guess.likeness, guess.probabilities = likeness, tuple(chances.tolist())
        guess.findings = Findings(
            where=box_around_peak(maps[..., best], counters[best].limit) if found else None,
            things=tuple(Thing(classes[e.kind], e.x, e.y, e.confidence) for e in found),
            counts={name: counts[kind] for kind, name in enumerate(classes[:-1])},
        )
        return guess
