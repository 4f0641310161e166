"""What a destination for results must do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from amr2_edge.records.job import Result
from amr2_shared.settings import Settings, Share


class Output(ABC):
    """Used from one thread. Any method may block, and may raise OutputError to be retried."""

    batch_size = 100

    @abstractmethod
    def send(self, results: Sequence[Result]) -> None:
        """Return only once the destination has all of them."""

    def tend(self) -> None:
        """Called every second or so, results or not."""
        return

    def close(self) -> None:
        return


class OutputTable(Settings, ABC):
    """One ``[[outputs]]`` table."""

    type: str
    name: Annotated[str, Field(min_length=1)] | None = None
    labels: tuple[str, ...] = ()
    min_confidence: Share = 0.0

    @property
    def title(self) -> str:
        """Its place in the results is stored under this name."""
        return self.name or self.type

    def wants(self, result: Result) -> bool:
        """Errors have no label or confidence, so they pass only where nothing is filtered."""
        has_label = (result.label or "").casefold() in map(str.casefold, self.labels)
        return (has_label or not self.labels) and (result.confidence or 0.0) >= self.min_confidence

    @abstractmethod
    def open(self, source_names: Sequence[str]) -> Output:
        """Must not block or fail; connecting belongs in ``tend`` or ``send``."""

    @abstractmethod
    def check(self) -> str:
        """For ``amr2 doctor``: say what works, or raise OutputError. It sends no result."""
