"""How a task of things does on marked pictures."""

from collections.abc import Sequence

from amr2_edge.tasks.classes import scoring
from amr2_edge.tasks.examples import Example
from amr2_edge.tasks.kind import Labelling
from amr2_edge.tasks.reports import Printed
from amr2_edge.tasks.things.figures import KindFigures, figures_of, label_of, table_of
from amr2_edge.tasks.things.lesson import marks_of
from amr2_shared.errors import UsageError
from amr2_shared.text import suggest


class ThingsScore(scoring.ClassesScore):
    """A picture's class is the rarest kind that is marked in it."""

    by_kind: list[KindFigures]
    untaught: list[str]
    """The kinds that are marked, and that the task does not know. Their marks are left out."""

    def for_terminal(self) -> Printed:
        *details, accuracy = super().for_terminal()
        notes = [f"The task does not know '{name}', so it is left out." for name in self.untaught]
        return [*details, table_of(self.by_kind), *notes, accuracy]

    def _left_out(self, classes: str) -> str:
        return (
            "A picture's class is the rarest kind that is marked in it. "
            f"None has the class {classes}, so the mean leaves that out."
        )


def score(classes: Sequence[str], examples: Sequence[Example], label: Labelling) -> ThingsScore:
    kinds = {name.casefold(): name for name in classes[:-1]} | {name: name for name in classes[:-1]}
    given = dict.fromkeys(mark.label for each in examples for mark in marks_of(each))
    names = {name: kinds.get(name) or kinds.get(name.casefold()) for name in given}
    untaught = [name for name, own in names.items() if own is None]
    if untaught and len(untaught) == len(names):
        remedy = suggest(untaught[0], classes[:-1])
        raise UsageError(f"the task does not know '{untaught[0]}'; {remedy}")
    labelled, pairs = [], []
    for example, result in label(examples):
        marks = [m._replace(label=own) for m in marks_of(example) if (own := names[m.label])]
        labelled.append((example._replace(label=label_of(marks, classes)), result))
        pairs.append((marks, (result.findings and result.findings.things) or ()))
    of_labels = scoring.score(classes, [each for each, _ in labelled], lambda _: labelled)
    by_kind = [figures_of(kind, pairs) for kind in classes[:-1]]
    return ThingsScore(**dict(of_labels), by_kind=by_kind, untaught=untaught)
