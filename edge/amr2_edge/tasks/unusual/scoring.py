"""How a task of ordinary pictures does on good and bad ones."""

from collections.abc import Sequence

from amr2_edge.tasks.classes import scoring
from amr2_edge.tasks.examples import Example
from amr2_edge.tasks.kind import Labelling
from amr2_edge.tasks.reports import Printed
from amr2_edge.tasks.unusual.head import LABELS
from amr2_edge.tasks.unusual.report import pairs_in_order


class UnusualScore(scoring.ClassesScore):
    """Each is a share, and None if the pictures that it needs are lacking."""

    false_alarms: float | None
    caught: float | None
    pairs_in_order: float | None
    """Of a good and a bad picture. It does not depend on the limit, and is also called AUROC."""

    def for_terminal(self) -> Printed:
        *details, accuracy = super().for_terminal()
        figures = {
            "False alarms": self.false_alarms,
            "Caught": self.caught,
            "Good and bad pairs in the right order": self.pairs_in_order,
        }
        lines = (f"{name}: {share:.1%}." for name, share in figures.items() if share is not None)
        return [*details, " ".join(lines), accuracy]


def score(examples: Sequence[Example], label: Labelling) -> UnusualScore:
    labelled = label(examples)
    of_labels = scoring.score(LABELS, examples, lambda _: labelled)
    usual, unusual = (
        [result.score or 0.0 for example, result in labelled if example.label == name]
        for name in LABELS
    )
    passed, caught = (each.accuracy for each in of_labels.by_class)
    return UnusualScore(
        **dict(of_labels),
        false_alarms=None if passed is None else round(1 - passed, 4),
        caught=caught,
        pairs_in_order=round(pairs_in_order(usual, unusual), 4) if usual and unusual else None,
    )
