"""Choosing sources and regions by name, for ``amr2 states`` and ``amr2 summary``."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from amr2_shared.errors import UsageError
from amr2_shared.text import suggest

if TYPE_CHECKING:
    from amr2_edge.config import EdgeConfig
    from amr2_edge.records.view import View

T = TypeVar("T")
Sources = Annotated[
    list[str] | None,
    typer.Option("--source", metavar="S", help="A source's name; may be repeated."),
]


def stored_views(settings: "EdgeConfig") -> list["View"]:
    """Those of the file and of the page, without asking the daemon."""
    from amr2_edge.setup.read_only import Arrangement

    return [view for each in Arrangement.read(settings).watching.values() for view in each.views]


def chosen(
    items: Iterable[T],
    names_of: Callable[[T], tuple[str, str | None]],
    sources: list[str] | None,
    regions: list[str] | None,
) -> list[T]:
    """Raises UsageError for a name that nothing has."""
    found = list(items)
    for place, (kind, asked) in enumerate((("source", sources), ("region", regions))):
        known = dict.fromkeys(name for each in found if (name := names_of(each)[place]))
        for name in asked or ():
            if name not in known:
                remedy = suggest(name, known) if known else f"leave --{kind} out"
                raise UsageError(f"there is no {kind} '{name}'; {remedy}")
        found = [each for each in found if not asked or names_of(each)[place] in asked]
    return found
