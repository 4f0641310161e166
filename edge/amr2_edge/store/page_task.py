"""A task of the page, as its steps add up."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from amr2_edge.records.findings import Findings
from amr2_edge.records.identity import CLASSES, ViewId, new_id

ActionKind = Literal["setup", "label", "teach", "describe", "mark", "options"]


class Action(NamedTuple):
    id: int
    time: float
    kind: ActionKind
    value: Any
    """Classes and views; a label, or None to take examples out; a teaching's report; the
    descriptions that were changed, by their classes' ids; the marks or the number of some
    pictures, by their numbers; or all its kind's options."""
    undone: bool
    images: int


class Labelled(NamedTuple):
    image: int
    label: str
    origin: str
    """The id of its result, or its file's name."""


def example_name(image: int) -> str:
    """How a teaching's report calls an example of the page."""
    return f"example {image}"


def example_number(name: str) -> int | None:
    word, _, number = name.partition(" ")
    return int(number) if word == "example" and number.isdecimal() else None


def fingerprint(labelled: Sequence[Labelled]) -> str:
    """Tells whether a teaching saw these very examples."""
    return revision_of(sorted(each[:2] for each in labelled))


def revision_of(value: object) -> str:
    """A change names the revision that it is based on, and is refused if that is outdated."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def class_ids_in(value: Any) -> list[str]:
    """Of a set-up step or a teaching. In the first version of the store, names were the ids."""
    return list(value.get("class_ids", value["classes"]))


def class_names(actions: Iterable[Action]) -> dict[str, str]:
    """The latest name of every class that a task has ever had, by its id; the newest last."""
    names: dict[str, str] = {}
    setups = (action for action in actions if action.kind == "setup")
    for action in sorted(setups, key=lambda action: (not action.undone, action.id)):
        for class_id, name in zip(class_ids_in(action.value), action.value["classes"], strict=True):
            names.pop(class_id, None)
            names[class_id] = name
    return names


def phrases_in(actions: Iterable[Action]) -> dict[str, str]:
    """The description of every class that has one, by its id. A removed class keeps its own."""
    phrases: dict[str, str] = {}
    for action in sorted(actions, key=lambda action: action.id):
        if action.kind == "describe" and not action.undone:
            phrases |= action.value
    return {class_id: phrase for class_id, phrase in phrases.items() if phrase}


def findings_in(actions: Iterable[Action]) -> dict[int, Findings]:
    """What was last said of each picture, by its number. Its marks name classes by their ids."""
    steps = sorted((a for a in actions if a.kind == "mark" and not a.undone), key=lambda a: a.id)
    return {int(n): Findings.from_json(said) for step in steps for n, said in step.value.items()}


@dataclass(frozen=True)
class PageTask:
    id: int
    name: str
    classes: list[str]
    views: list[ViewId]
    """What it labels, once it is taught. A whole source stands for its regions without a task."""
    actions: list[Action]
    """Newest first."""
    taught: Action | None
    _: KW_ONLY
    class_ids: Sequence[str] = ()
    origin: str | None = None
    """The path of the task file that it is a copy of."""
    phrases: Mapping[str, str] = field(default_factory=dict)
    """The descriptions, by the classes' ids."""
    kind: str = CLASSES
    options: Mapping[str, object] = field(default_factory=dict)
    """Its kind's. They are given when the task is made, and a later step may replace them."""

    @cached_property
    def findings(self) -> dict[int, Findings]:
        """The marks or the number of each picture that has them, by the picture's number."""
        names = dict(zip(self.class_ids, self.classes, strict=False))
        return {n: said.renamed(names.get) for n, said in findings_in(self.actions).items()}

    @property
    def descriptions(self) -> dict[str, str]:
        """Of the classes that it has now, by their names."""
        pairs = zip(self.classes, self.class_ids, strict=False)
        return {name: self.phrases[each] for name, each in pairs if each in self.phrases}

    @property
    def undescribed(self) -> list[str]:
        described = self.descriptions
        return [name for name in self.classes if name not in described]

    @property
    def revision(self) -> str:
        return revision_of((self.name, self.classes, self.class_ids, self.views))

    @property
    def held(self) -> Action | None:
        """Its newest teaching, if that waits for the user to see what it would change."""
        newest = next((action for action in self.actions if action.kind == "teach"), None)
        if newest is None or not newest.undone or newest.value.get("is_discarded"):
            return None
        return newest if newest.value.get("is_held") else None

    def class_id(self, label: str) -> str:
        return dict(zip(self.classes, self.class_ids, strict=False)).get(label, label)

    def ids_for(self, classes: Sequence[str], given: Sequence[str | None] = ()) -> list[str]:
        """A class with no ``given`` id is the one that last had its name, or else a new one."""
        known = class_names(self.actions)
        ids = [each if each in known else None for each in given or [None] * len(classes)]
        for place, name in enumerate(classes):
            namesakes = (i for i, last in reversed(known.items()) if last == name and i not in ids)
            ids[place] = ids[place] or next(namesakes, new_id() if name in known else name)
        return list(map(str, ids))

    def fingerprint(self, labelled: Iterable[Labelled]) -> str:
        """As :func:`fingerprint`, whatever the classes are called, and with all other steps."""
        seen = fingerprint([each._replace(label=self.class_id(each.label)) for each in labelled])
        phrases = sorted((self.class_id(name), own) for name, own in self.descriptions.items())
        if said := findings_in(self.actions):
            seen = revision_of((seen, sorted(said.items())))
        if any(action.kind == "options" and not action.undone for action in self.actions):
            seen = revision_of((seen, sorted(self.options.items())))
        return revision_of((seen, phrases)) if phrases else seen

    def names_since(self, teaching: Action) -> dict[str, str]:
        """Each class of a teaching by the name that it had then, with the name that it has now."""
        then, known = teaching.value["classes"], class_names(self.actions)
        now = [known.get(each, each) for each in class_ids_in(teaching.value)]
        # A class that is still in use may have taken the name of one that was removed.
        return dict(zip(then, now if len(set(now)) == len(now) else then, strict=True))
