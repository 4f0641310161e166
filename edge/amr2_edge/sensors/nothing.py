"""Which class means that nothing is there, and when a photo is too doubtful to be taken as empty.

To miss an animal costs more than to look at an empty photo. So "nothing" must be much surer than
any other answer before it counts.
"""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterable

from amr2_edge.records.job import Result
from amr2_shared.text import suggest

_USUAL_NAMES = {
    *("nothing", "empty", "blank", "none", "background", "negative", "nobody", "misfire"),
    *("no animal", "no bird", "no detection", "false trigger", "false positive", "usual"),
    *("leer", "nichts", "vide", "rien", "vacio", "vazio", "nada", "vuoto", "leeg", "niets"),
}
_ASIDES = {"day", "night", "at", "by", "there", "here", "photo", "image", "frame", "scene"}


@functools.lru_cache(2048)
def means_nothing(label: str) -> bool:
    """Whether this is a usual name for it, such as ``Empty``, ``00_blanks`` or ``no-animal``."""
    letters = unicodedata.normalize("NFKD", label.casefold())
    words = re.findall(r"[^\W\d_]+", "".join(c for c in letters if not unicodedata.combining(c)))
    name = " ".join(word for word in words if word.removesuffix("s") not in _ASIDES)
    return not _USUAL_NAMES.isdisjoint({name, name.removesuffix("s")})


def is_nothing(label: str, named: Collection[str]) -> bool:
    """``named`` are the classes that the user has named as such. They replace the usual names."""
    return label.casefold() in map(str.casefold, named) if named else means_nothing(label)


def chance_of_nothing(result: Result, named: Collection[str]) -> float:
    """Several classes may mean it, such as one for the day and one for the night."""
    return sum(p for label, p in chances_of(result).items() if is_nothing(label, named))


def chances_of(result: Result) -> dict[str, float]:
    """Without a task, only that of the label is known."""
    return result.probabilities or {str(result.label): result.confidence or 0.0}


def misnamed(named: Iterable[str], classes: Collection[str]) -> str | None:
    """What is wrong with the user's names, if anything is."""
    for name in named:
        if name.casefold() not in map(str.casefold, classes):
            return f"there is no answer '{name}' to mean that nothing is there; " + suggest(
                name, classes
            )
    return None


def lacking(named: Collection[str], classes: Iterable[str], option: str) -> str | None:
    """A warning, if no class means it. ``option`` is how the user would name one."""
    if named or any(map(means_nothing, classes)):
        return None
    return (
        'no answer has a name such as "nothing" or "empty", so every photo counts as showing '
        f"something. If one of them means that nothing is there, name it with {option}"
    )
