"""Which of a task's two classes a binary sensor calls "on", judged by their English names."""

import re

_ON = frozenset(
    "open opened ajar occupied taken full busy parked present on lit running active wet unlocked "
    "yes true detected home dirty".split()
)
_OFF = frozenset(
    "closed shut free vacant unoccupied available empty clear absent away gone off unlit dark "
    "stopped idle inactive dry locked false none nothing nobody background blank ok normal "
    "clean".split()
)
_NEGATIONS = frozenset(("no", "not", "non", "without"))
_DEVICE_CLASSES = {
    ("open", "closed"): "opening",
    ("open", "shut"): "opening",
    **{("occupied", off): "occupancy" for off in ("free", "vacant", "empty", "unoccupied")},
    ("wet", "dry"): "moisture",
    ("unlocked", "locked"): "lock",
    ("unusual", "usual"): "problem",
}


def is_on_rather_than(one: str, other: str) -> bool:
    """Where the names do not tell, the first in the alphabet is on."""
    return (-_presence(one), one.casefold()) <= (-_presence(other), other.casefold())


def device_class(on: str, off: str) -> str | None:
    """Home Assistant shows a device class's words in place of on and off, so it must be certain."""
    return _DEVICE_CLASSES.get((on.casefold(), off.casefold()))


def _presence(name: str) -> int:
    """Above zero if the name says that something is there, and below if that nothing is."""
    words = set(re.findall(r"[a-z]+", name.casefold()))
    plain = bool(words & _ON) - bool(words & _OFF)
    return (-plain or -1) if words & _NEGATIONS else plain
