"""What a destination for results must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from amr2_edge.records.command import Command
from amr2_edge.records.event import CLASS_MARK, UNKNOWN, Event, SensorState
from amr2_edge.records.identity import DaemonId
from amr2_edge.records.job import Result
from amr2_edge.records.names import Names, R
from amr2_edge.records.on_page import Choice
from amr2_edge.records.sureness import SURE_OF_NOTHING
from amr2_shared.errors import OutputError
from amr2_shared.settings import Name, Settings, Share


class RefusedError(OutputError):
    """The destination will never take what it was sent, so that is set aside."""


class Output(ABC):
    """Used from one thread. Any method may block, and may raise OutputError to be retried."""

    batch_size = 100

    @property
    def note(self) -> str | None:
        """What the user should put right, although everything is being sent."""
        return None

    @abstractmethod
    def send(self, results: Sequence[Result]) -> None:
        """Return only once the destination has all of them."""

    def send_events(self, events: Sequence[Event]) -> None:
        """As :meth:`send`, which will do if that uses only ``id`` and ``as_json``."""
        self.send(cast(Sequence[Result], events))

    def follow(self, results: Sequence[tuple[Result, bool]]) -> None:
        """After ``send``: every result, and whether it passed the filters."""
        return

    def show(self, subjects: Sequence[SensorState]) -> None:
        """Before each ``tend``: every source and region as it is now."""
        return

    def take_commands(self, obey: Callable[[Command], None]) -> None:
        """Before anything else. An output that listens may call ``obey``, on any thread."""
        return

    def tend(self) -> None:
        """Called every second or so, results or not."""
        return

    def withdraw(self) -> None:
        """Before ``close``, if it is gone for good: take back what it has announced."""
        return

    def close(self) -> None:
        return


class OutputTable(Settings, ABC):
    """One ``[[outputs]]`` table."""

    type: str
    name: Name | None = None
    send: Annotated[
        Literal["results", "events"],
        Choice(
            "Send",
            remedy="Choose whether it sends results or events.",
            options=(("events", "Events and alerts"), ("results", "Every result")),
            initial="events",
            place=1,
            hidden_for=("mqtt",),
        ),
    ] = "results"
    labels: tuple[str, ...] = ()
    exclude_labels: tuple[str, ...] = ()
    min_confidence: Share = 0.0
    keep_doubtful: bool = False
    """Whether ``exclude_labels`` drops only what surely has such a label."""
    alerts: bool = True
    """Whether its events include those of alerts, to which the filters above do not apply."""

    @property
    def title(self) -> str:
        return self.name or self.type

    @property
    def key(self) -> str:
        """Its place in the results, and its files, are stored under this."""
        return self.title

    @property
    def withdraws(self) -> bool:
        """Whether it takes back what it has announced, once no output has its ``audience``."""
        return False

    @property
    def audience(self) -> object:
        """Equal for two outputs that announce the same things in the same place."""
        return None

    @property
    def takes_events(self) -> bool:
        return self.send == "events"

    def wants(self, result: Result | Event) -> bool:
        """Errors have no label or confidence, so they pass only where nothing is filtered."""
        if isinstance(result, Event) and result.alert:
            return self.alerts
        if result.label is None:
            return not (self.labels or self.exclude_labels or self.min_confidence)
        is_wanted = self.wants_label(result.label) or self._keeps_in_doubt(result)
        return is_wanted and (result.confidence or 0.0) >= self.min_confidence

    def as_filtered(self, record: R, names: Names) -> R:
        """For :meth:`wants`: with the name by which the filters know its class."""
        listed = (*self.labels, *self.exclude_labels)
        if not (listed and names.has_renames):
            return record
        known: dict[str, Any] = {}
        for key in ("label", "visit_label"):
            label = getattr(record, key, None)
            is_state = isinstance(record, Event) or key == "visit_label"
            if label and not (is_state and label == UNKNOWN):
                own = names.class_names(record, label.removesuffix(CLASS_MARK))
                known[key] = next((name for name in own if _is_among(name, listed)), label)
        return replace(record, **known)

    def _keeps_in_doubt(self, result: Result | Event) -> bool:
        """An excluded label is in doubt too if the photo's visit has another answer."""
        if not (self.keep_doubtful and _is_among(str(result.label), self.exclude_labels)):
            return False
        if isinstance(result, Result):
            is_of_a_visit = result.visit_label is not None and self.wants_label(result.visit_label)
            if result.unfamiliar or is_of_a_visit:
                return True
        return result.confidence is not None and result.confidence < SURE_OF_NOTHING

    def wants_label(self, label: str) -> bool:
        is_listed = _is_among(label, self.labels) or not self.labels
        return is_listed and not _is_among(label, self.exclude_labels)

    def for_daemon(self, daemon: DaemonId) -> Self:
        """This table with the defaults that depend on which daemon uses it."""
        return self

    @abstractmethod
    def open(self, source_names: Sequence[str]) -> Output:
        """Must not block or fail; connecting belongs in ``tend`` or ``send``."""

    def open_in(self, state_dir: Path, source_names: Sequence[str]) -> Output:
        """As :meth:`open`, for an output that keeps a file in the state folder."""
        return self.open(source_names)

    @abstractmethod
    def check(self) -> str:
        """For ``amr2 doctor``: say what works, or raise OutputError. It sends no result."""


def _is_among(label: str, labels: Sequence[str]) -> bool:
    """A class whose state bears a mark is known by its name too."""
    names = {label.casefold(), label.removesuffix(CLASS_MARK).casefold()}
    return not names.isdisjoint(map(str.casefold, labels))
