"""What the report of a teaching, and a score, have in common for every kind of task."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel


class ModelEstimate(BaseModel):
    model: str
    device: str
    accuracy: float | None
    """A mean over the classes, on examples that were left out. None: there were too few."""
    low: float | None
    high: float | None
    unlabelled: int = 0
    """How many unlabelled images it has learnt from."""
    agreement: float | None = None
    """Without an accuracy: how often it sorts a picture that was left out as the words do."""


class Skipped(BaseModel):
    example: str
    error: str


class TaskReport(BaseModel):
    """A kind adds its own figures."""

    classes: list[str]
    """The labels that the task can give. A task that gives a number has none."""
    examples: int
    seconds: float = 0.0
    models: list[ModelEstimate]
    skipped: list[Skipped] = []
    notes: list[str] = []
    descriptions: dict[str, str] = {}
    """By class, if it was taught from words."""

    @property
    def is_measured(self) -> bool:
        return all(each.accuracy is not None for each in self.models)

    @property
    def margin(self) -> float | None:
        """A difference between two models that is within their ranges. None with no figures."""
        if all(each.accuracy is None for each in self.models):
            return None
        ranges = [(m.low, m.high) for m in self.models]
        widths = [high - low for low, high in ranges if low is not None and high is not None]
        return max(widths) / 2 if widths else 1.0

    def renamed(self, names: Mapping[str, str]) -> Self:
        """With a new name for every class."""
        return self.model_copy(update={"classes": [names[label] for label in self.classes]})

    def without_doubts(self) -> Self:
        """Without the parts that name single examples, for a copy that calls those otherwise."""
        return self


class Verdict(NamedTuple):
    level: Literal["good", "fair", "poor", "unmeasured"]
    headline: str
    detail: str


class Doubt(NamedTuple):
    """An example that the user should look at again."""

    example: str
    label: str
    answer: str
    """What it was taken for, when it was left out."""

    @property
    def as_a_suspect(self) -> str:
        return (
            f"{self.example} may be mislabelled: it is in '{self.label}', "
            f"but looks like '{self.answer}'."
        )


class Plot(NamedTuple):
    """What a task read in examples that were left out, against the values that they have."""

    least: float
    most: float
    unit: str | None
    points: Sequence[tuple[float, float]]
    """Each has the example's value first."""
    gaps: Sequence[tuple[float, float]]
    """The parts of the scale that lack examples. One that ends before it starts crosses 0."""


class PageReport(NamedTuple):
    """What the page shows of a teaching."""

    verdict: Verdict
    next_steps: Sequence[str] = ()
    notes: Sequence[str] = ()
    confusion: BaseModel | None = None
    suspects: Sequence[Doubt] = ()
    """The examples that may be mislabelled."""
    mistakes: Sequence[Doubt] = ()
    offers: Sequence[Literal["tapping"]] = ()
    """The codes of the next steps for which the page has a button."""
    plot: Plot | None = None


class Table(NamedTuple):
    """For the terminal. A heading that ends in ``>`` is aligned to the right."""

    headings: Sequence[str]
    rows: Sequence[Sequence[object]]


Printed = Sequence[Table | str]


class Score(BaseModel, ABC):
    """How a task did on pictures whose answers are known. A kind adds its own figures."""

    pictures: int
    """How many were scored."""
    skipped: list[Skipped] = []

    @abstractmethod
    def for_terminal(self) -> Printed:
        """The figures, with the most important one last."""
