"""A task's steps in plain sentences, for the page's list of what can be undone."""

from collections.abc import Collection, Mapping
from typing import Any

from amr2_edge.store.page_task import Action, PageTask, class_names
from amr2_edge.store.setup_steps import SetupChange, SetupSteps
from amr2_shared.text import counted

_STEPS_SHOWN, _MOST_NAMED = 100, 3


def described_steps(task: PageTask) -> list[dict[str, Any]]:
    """The newest first. For one that is undone, ``can_undo`` tells whether it can be redone."""
    setups, names, found = SetupSteps(task.actions), class_names(task.actions), []
    for action in task.actions[:-1][:_STEPS_SHOWN]:
        change = setups.changes.get(action.id)
        refusal = setups.refusal(action.id) if change else None
        is_held = task.held is not None and task.held.id == action.id
        said = {
            "value": action.value if action.kind == "label" else None,
            "text": _change_text(change)
            if change
            else _text(action, names) + ", and held back" * is_held,
            "can_undo": refusal is None,
            "why_not": refusal,
        }
        found.append(action._asdict() | said)
    return found


def _text(action: Action, names: Mapping[str, str]) -> str:
    if action.kind == "teach":
        count = action.value.get("examples", 0)
        sources = [counted(count, "example")] * bool(count)
        sources += ["words"] * bool(action.value.get("descriptions"))
        return "Taught" + " from " * bool(sources) + " and ".join(sources)
    if action.kind == "describe":
        named = listed([names.get(key, key) for key in action.value])
        verb = "Changed" if any(action.value.values()) else "Removed"
        return f"{verb} the words for {named}"
    if action.kind == "options":
        return "Set " + " and ".join(f"the {key} to {own}" for key, own in action.value.items())
    if action.kind == "mark":
        return f"{counted(action.images, 'picture')} marked"
    if action.value is None:
        return f"{counted(action.images, 'example')} taken out"
    return f"{counted(action.images, 'picture')} labelled “{action.value}”"


def _change_text(change: SetupChange) -> str:
    parts = [f"renamed “{old}” to “{new}”" for old, new in change.renamed.values()]
    if len(parts) > _MOST_NAMED:
        parts = [f"renamed {len(parts)} answers"]
    for verb, classes in (("added", change.added), ("removed", change.removed)):
        if classes:
            parts.append(f"{verb} the answer{'s' * (len(classes) > 1)} {listed(classes.values())}")
    for verb, views in (("started", change.views_added), ("stopped", change.views_removed)):
        regions = sum(view.region is not None for view in views)
        counts = (regions, "region"), (len(views) - regions, "source")
        if views:
            parts.append(f"{verb} watching {' and '.join(counted(*c) for c in counts if c[0])}")
    text = ", ".join(parts) or ("reordered the answers" if change.order else "saved the answers")
    return text[0].upper() + text[1:]


def listed(names: Collection[str]) -> str:
    quoted = [f"“{name}”" for name in names]
    if len(quoted) > _MOST_NAMED:
        quoted[_MOST_NAMED:] = [f"{len(quoted) - _MOST_NAMED} more"]
    return " and ".join(filter(None, (", ".join(quoted[:-1]), *quoted[-1:])))
