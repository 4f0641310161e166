"""Changes to a task's classes and views, any one of which can be undone.

A step stores what it changed, and the whole set-up that follows from that. The newest step that is
not undone holds the set-up in force. To undo one, the others are applied again from the first.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from pydantic import BaseModel

from amr2_edge.records.identity import ViewId
from amr2_edge.store.page_task import Action, class_ids_in
from amr2_shared.errors import OutdatedError


class Layout(NamedTuple):
    classes: tuple[tuple[str, str], ...]
    """Each one's id and name."""
    views: tuple[ViewId, ...]

    @classmethod
    def of(cls, value: Any) -> Self:
        classes = tuple(zip(class_ids_in(value), value["classes"], strict=True))
        return cls(classes, tuple(ViewId(*view) for view in value["views"]))

    @property
    def stored(self) -> dict[str, object]:
        ids, names = [each[0] for each in self.classes], [each[1] for each in self.classes]
        return {"classes": names, "views": self.views, "class_ids": ids}


class SetupChange(BaseModel):
    """Classes go by their ids."""

    added: dict[str, str] = {}
    removed: dict[str, str] = {}
    renamed: dict[str, tuple[str, str]] = {}
    order: list[str] = []
    """Empty if the classes kept their order, with the new ones last."""
    views_added: list[ViewId] = []
    views_removed: list[ViewId] = []

    @classmethod
    def between(cls, before: Layout, after: Layout) -> Self:
        old, new = dict(before.classes), dict(after.classes)
        return cls(
            added={key: name for key, name in new.items() if key not in old},
            removed={key: name for key, name in old.items() if key not in new},
            renamed={k: (old[k], name) for k, name in new.items() if old.get(k, name) != name},
            order=[] if [key for key in old | new if key in new] == list(new) else list(new),
            views_added=[view for view in after.views if view not in before.views],
            views_removed=[view for view in before.views if view not in after.views],
        )

    def applied_to(self, layout: Layout) -> Layout:
        names = {key: name for key, name in layout.classes if key not in self.removed} | self.added
        names |= {key: new for key, (_, new) in self.renamed.items() if key in names}
        ordered = (key for key in self.order if key in names)
        ids = [next(ordered) if key in self.order else key for key in names]
        views = [view for view in layout.views if view not in self.views_removed]
        return Layout(
            tuple((key, names[key]) for key in ids), tuple(dict.fromkeys(views + self.views_added))
        )


class SetupSteps:
    def __init__(self, actions: Sequence[Action]) -> None:
        """``actions`` are all of a task's, the newest first."""
        first, *self._steps = (each for each in reversed(actions) if each.kind == "setup")
        self._first = self.in_force = Layout.of(first.value)
        self.changes: dict[int, SetupChange] = {}
        """By the step's number."""
        for step in self._steps:
            layout = Layout.of(step.value)
            self.changes[step.id] = (
                SetupChange.model_validate(step.value["change"])
                if "change" in step.value
                else SetupChange.between(self.in_force, layout)  # an earlier amr2 stored none
            )
            self.in_force = self.in_force if step.undone else layout

    def refusal(self, number: int) -> str | None:
        """Why that step cannot be undone, or done again if it is undone."""
        after = [self._first, *self._layouts_after_turning(number).values()][-1]
        names = [name for _, name in after.classes]
        if (after.classes, set(after.views)) == (self.in_force.classes, set(self.in_force.views)):
            return "another change has replaced this one, so it makes no difference now"
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            return f"two answers would be named '{repeated}'; rename the present one first"
        if len(names) < min(2, len(self.in_force.classes)):
            return "the task would have fewer than two answers; add another first"
        return None

    def values_after_turning(self, number: int) -> dict[int, dict[str, Any]]:
        """What the steps must hold once that one is undone, or done again."""
        if refusal := self.refusal(number):
            raise OutdatedError(refusal)
        layouts = self._layouts_after_turning(number)
        return {
            step.id: value_of(layouts.get(step.id, Layout.of(step.value)), self.changes[step.id])
            for step in self._steps
        }

    def _layouts_after_turning(self, number: int) -> dict[int, Layout]:
        layouts, layout = {}, self._first
        for step in self._steps:
            if step.undone == (step.id == number):
                layouts[step.id] = layout = self.changes[step.id].applied_to(layout)
        return layouts


def value_of(layout: Layout, change: SetupChange) -> dict[str, Any]:
    return layout.stored | {"change": change.model_dump(exclude_defaults=True)}
