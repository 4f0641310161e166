"""Released names that have since moved, and the import hook that keeps them working.

The tables are all that a move needs. An old module is the new one under a second name, and an old
name is the very same object, so subclasses, pickles and patches behave as they did. Arguments are
never renamed. What needs more than a second name is in ``amr2_edge.released``.
"""

import importlib
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from operator import attrgetter
from types import ModuleType
from typing import Any, cast

MODULES = {
    "amr2_edge.assembly": "amr2_edge.setup.assembly",
    "amr2_edge.doctor": "amr2_edge.health.doctor",
    "amr2_edge.evaluation.dataset": "amr2_edge.sources.labelled",
    "amr2_edge.execution.advice": "amr2_edge.lanes.advice",
    "amr2_edge.execution.agenda": "amr2_edge.execution.active_plan",
    "amr2_edge.execution.client": "amr2_edge.lanes.client",
    "amr2_edge.execution.connection": "amr2_edge.lanes.connection",
    "amr2_edge.execution.health": "amr2_edge.lanes.health",
    "amr2_edge.execution.job": "amr2_edge.records.job",
    "amr2_edge.execution.lane": "amr2_edge.lanes.lane",
    "amr2_edge.execution.local": "amr2_edge.lanes.local",
    "amr2_edge.execution.pictures": "amr2_edge.lanes.pictures",
    "amr2_edge.execution.profiling": "amr2_edge.lanes.profiling",
    "amr2_edge.execution.remote": "amr2_edge.lanes.remote",
    "amr2_edge.execution.report": "amr2_edge.records.report",
    "amr2_edge.execution.shrinking": "amr2_edge.lanes.shrinking",
    "amr2_edge.execution.timing": "amr2_edge.lanes.timing",
    "amr2_edge.execution.track": "amr2_edge.execution.lane_work",
    "amr2_edge.keeper": "amr2_edge.service.recorder",
    "amr2_edge.outputs.courier": "amr2_edge.outputs.sender",
    "amr2_edge.scenes.change": "amr2_edge.vision.change",
    "amr2_edge.scenes.frames": "amr2_edge.vision.frames",
    "amr2_edge.scenes.regions": "amr2_edge.vision.regions",
    "amr2_edge.scenes.standing": "amr2_edge.vision.answer_cache",
    "amr2_edge.scenes.states": "amr2_edge.sensors.states",
    "amr2_edge.scenes.watching": "amr2_edge.vision.watching",
    "amr2_edge.service.assembly": "amr2_edge.setup.assembly",
    "amr2_edge.service.background_teaching": "amr2_edge.service.teaching.background",
    "amr2_edge.service.daemon": "amr2_edge.daemon",
    "amr2_edge.service.doctor": "amr2_edge.health.doctor",
    "amr2_edge.service.layout": "amr2_edge.released.layout",
    "amr2_edge.service.picture_saver": "amr2_edge.released.pictures",
    "amr2_edge.service.status": "amr2_edge.health.status",
    "amr2_edge.service.tasks": "amr2_edge.released.tasks",
    "amr2_edge.status": "amr2_edge.health.status",
    "amr2_edge.teaching.backbones": "amr2_edge.tasks.backbones",
    "amr2_edge.teaching.examples": "amr2_edge.tasks.examples",
    "amr2_edge.teaching.familiarity": "amr2_edge.tasks.familiarity",
    "amr2_edge.teaching.fitting": "amr2_edge.tasks.classes.fitting",
    "amr2_edge.teaching.in_use": "amr2_edge.tasks.in_use",
    "amr2_edge.teaching.report": "amr2_edge.tasks.classes.report",
    "amr2_edge.teaching.ridge": "amr2_edge.tasks.ridge",
    "amr2_edge.teaching.table": "amr2_edge.tasks.table",
    "amr2_edge.teaching.task": "amr2_edge.tasks.task",
    "amr2_edge.teaching.teacher": "amr2_edge.tasks.teacher",
    "amr2_edge.teaching.twins": "amr2_edge.tasks.twins",
    "amr2_edge.teaching.variety": "amr2_edge.vision.variety",
    "amr2_edge.web.board": "amr2_edge.web.live",
    "amr2_edge.web.settings": "amr2_edge.config",
}
# Packages of which only old modules are left.
PACKAGES = ("amr2_edge.scenes", "amr2_edge.teaching")
# By today's module: each old name, and what it is now. Before a colon stands another module.
NAMES = {
    "amr2_edge.execution.active_plan": {"Agenda": "ActivePlan", "ActivePlan.tracks": "work_of"},
    "amr2_edge.execution.batch": {
        "Terms": "amr2_edge.released.tuples:Terms",
        "Batch.next_task": "next_attempt",
    },
    "amr2_edge.execution.lane_work": {
        "Track": "LaneWork",
        "least_margin_s": "amr2_edge.lanes.timing:least_margin_s",
    },
    "amr2_edge.execution.planner": {"Situation": "WorkLeft"},
    "amr2_edge.lanes.lane": {"Task": "Attempt"},
    "amr2_edge.lanes.remote": {"Manner": "amr2_edge.released.tuples:Manner"},
    "amr2_edge.outputs.home_assistant": {
        name: f"amr2_edge.outputs.home_assistant.announcements:{name}"
        for name in (
            *("configurations", "discovery", "event_payload", "node_of", "retained_states"),
            *("slug", "state_topic", "topic_of"),
        )
    },
    "amr2_edge.records.event": {"Subject": "SensorState"},
    "amr2_edge.vision.answer_cache": {"Standing": "CachedAnswer"},
    "amr2_edge.outputs.sender": {"Courier": "Sender"},
    "amr2_edge.vision.frames": {"Frame": "OpenFrame"},
    "amr2_edge.service.recorder": {"Keeper": "Recorder", "Recorder.couriers": "senders"},
    "amr2_edge.sources.base": {"Surroundings": "SourceContext"},
    "amr2_edge.sources.frames": {"Rhythm": "FrameTimer"},
    "amr2_edge.store.examples": {
        "ActionKind": "amr2_edge.store.page_task:ActionKind",
        "fingerprint": "amr2_edge.store.page_task:fingerprint",
    },
    "amr2_edge.store.pictures": {"Pictures": "amr2_edge.released.pictures:Pictures"},
    "amr2_edge.web.backend": {"Backend": "amr2_edge.released.page:Backend"},
    "amr2_edge.web.live": {
        "Board": "amr2_edge.released.page:LiveStatus",
        "LiveStatus": "amr2_edge.released.page:LiveStatus",
    },
    "amr2_shared.logs": {"Trouble": "LastingFault"},
}
# By today's module: the classes that were named tuples, and how many fields they had then.
TUPLES = {
    "amr2_edge.records.event": {"SensorState": 5},
    "amr2_edge.records.view": {"View": 3},
    "amr2_edge.sources.frames": {"Capture": 2},
    "amr2_edge.store.page_task": {"PageTask": 6},
    "amr2_edge.store.pictures": {"Kept": 5},
    "amr2_edge.tasks.backbones": {"Seen": 3},
    "amr2_edge.vision.frames": {"Conditions": 6},
}
# By today's module: a class, and the class in ``amr2_edge.released.members`` with what it has lost.
MEMBERS = {
    "amr2_edge.service.pipeline": {"Pipeline": "OfPipeline"},
}


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, cast(Any, _OldModule()))
        if name in PACKAGES:
            return ModuleSpec(name, None, is_package=True)
        has_old_names = name in NAMES or name in TUPLES or name in MEMBERS
        if has_old_names and (spec := PathFinder.find_spec(name, path, target)):
            spec.loader = cast(Any, _WithOldNames(spec.loader))
            return spec
        return None


class _OldModule:
    """A loader. Every program imports this file, and ``importlib.abc`` would double that cost."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MODULES[module.__name__])


class _WithOldNames:
    """The module's own loader, and then its old names."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        name, elsewhere = module.__name__, {}
        for old, new in NAMES.get(name, {}).items():
            owner, _, member = old.rpartition(".")
            if owner:
                kind = getattr(module, owner)
                setattr(kind, member, getattr(kind, new, None) or property(attrgetter(new)))
            elif new.startswith("amr2_edge.released."):
                elsewhere[old] = new
            else:
                setattr(module, old, _named(new) if ":" in new else getattr(module, new))
        if elsewhere:
            vars(module)["__getattr__"] = partial(_import_when_asked, name, elsewhere)
        for owner, count in TUPLES.get(name, {}).items():
            _act_as_tuple(getattr(module, owner), count)
        for owner, donor in MEMBERS.get(name, {}).items():
            members = vars(getattr(importlib.import_module("amr2_edge.released.members"), donor))
            for member in (member for member in members if not member.startswith("_")):
                setattr(getattr(module, owner), member, members[member])


def _import_when_asked(module: str, elsewhere: Mapping[str, str], name: str) -> object:
    """Only a program that uses an old name pays for importing it."""
    if name not in elsewhere:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return _named(elsewhere[name])


def _named(path: str) -> object:
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(module), name)


def _act_as_tuple(kind: Any, count: int) -> None:
    """A dataclass that has grown still unpacks into the fields that it was released with."""
    import dataclasses

    fields = tuple(field.name for field in dataclasses.fields(kind))[:count]
    values, equals = attrgetter(*fields), kind.__eq__
    kind._fields = fields
    kind._make = classmethod(lambda cls, given: cls(*given))
    kind._replace = lambda self, **changes: dataclasses.replace(self, **changes)
    kind._asdict = lambda self: dict(zip(fields, values(self), strict=True))
    kind.__iter__ = lambda self: iter(values(self))
    kind.__len__ = lambda self: count
    kind.__getitem__ = lambda self, place: values(self)[place]
    kind.__eq__ = lambda self, other: (
        values(self) == other if isinstance(other, tuple) else equals(self, other)
    )
