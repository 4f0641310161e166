"""The table of the kinds of task. A kind's module is imported when a task of that kind is used."""

import importlib
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from amr2_edge.records.identity import CLASSES as CLASSES

if TYPE_CHECKING:
    from amr2_edge.tasks.kind import Kind

THINGS = "things"
UNUSUAL = "unusual"
READINGS = "readings"


class Listed(NamedTuple):
    keyword: str
    """The argument of ``amr2.teach`` that takes its examples."""
    module: str
    """It has the kind as ``KIND``."""
    said: Literal["things", "value"] | None = None
    """The part of an example's findings that the user gives. With None, the user gives a class."""
    least_classes: int = 2
    """How many names the page asks for."""
    also: str | None = None
    """A second argument that takes examples. The kind is then given both, by their names."""
    labels: tuple[str, ...] = ()
    """Its classes, if they are the same in every task. They cannot be changed."""


KINDS = {
    CLASSES: Listed("examples", "amr2_edge.tasks.classes.kind"),
    THINGS: Listed("marks", "amr2_edge.tasks.things.kind", "things", 1),
    READINGS: Listed("readings", "amr2_edge.tasks.readings.kind", "value", 0),
    UNUSUAL: Listed(
        "usual", "amr2_edge.tasks.unusual.kind", also="unusual", labels=("usual", "unusual")
    ),
}
"""By the names that task files and the page's store know them by, which therefore never change."""


def kind_named(name: str) -> "Kind[Any, Any, Any]":
    """Raises KeyError."""
    kind: Kind[Any, Any, Any] = importlib.import_module(KINDS[name].module).KIND
    return kind


def kinds_given(keywords: Collection[str]) -> list[str]:
    """The names of the kinds whose examples are among these arguments."""
    return [name for name, own in KINDS.items() if own.keyword in keywords or own.also in keywords]
