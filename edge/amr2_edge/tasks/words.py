"""Classes in words: the user's descriptions, and what a server makes of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from amr2_edge.lanes.client import Client
from amr2_edge.sources.labelled import one_spelling
from amr2_edge.tasks.backbones import patiently
from amr2_shared.errors import UsageError
from amr2_shared.features import Floats32
from amr2_shared.text import well_formed
from amr2_shared.wire import ModelInfo

NEEDS_A_SERVER = (
    "descriptions need a server that knows words. On a PC that has amr2, run "
    '"AMR2_TOKEN=SECRET amr2-server --host 0.0.0.0 --model resnet50 --model siglip2", which says '
    "what else to install"
)
NO_WORDS = (
    f"{NEEDS_A_SERVER}. Set the same AMR2_TOKEN here, and give its address, such as "
    "http://pc.local:8500, with --server or as the url of a [[servers]] table"
)
_SENTENCE = "this is a photo of {}."
_LIMIT_S = 60.0


@dataclass(frozen=True, eq=False)
class Words:
    """A description of every class, and its vector in one model."""

    descriptions: Mapping[str, str]
    """By class, in the order of the classes' names."""
    features_id: str
    vectors: Floats32
    """A row for each class. It compares with the start of a picture's features."""

    @property
    def classes(self) -> list[str]:
        return list(self.descriptions)

    @property
    def width(self) -> int:
        return int(self.vectors.shape[1])

    def suit(self, model: ModelInfo) -> bool:
        return model.features_id == self.features_id

    def renamed(self, names: Mapping[str, str]) -> "Words":
        old = sorted(self.descriptions, key=names.__getitem__)
        return replace(
            self,
            descriptions={names[label]: self.descriptions[label] for label in old},
            vectors=self.vectors[[self.classes.index(label) for label in old]],
        )


def checked(
    descriptions: Mapping[str, str],
    classes: Sequence[str] = (),
    earlier: Mapping[str, str] | None = None,
) -> dict[str, str]:
    """The descriptions by class, in order.

    ``classes`` are known already, and keep their spelling. Each needs a description.
    """
    if not isinstance(descriptions, Mapping) or not all(
        isinstance(label, str) and isinstance(phrase, str) and label.strip()
        for label, phrase in descriptions.items()
    ):
        raise UsageError(
            'descriptions must give a text for each class, as {"open": "an open door"}'
        )
    found: dict[str, str] = {}
    known = sorted(set(classes))
    for name, given in descriptions.items():
        label = one_spelling([*known, *found, name.strip()])[-1]
        if label in found:
            raise UsageError(f"'{label}' is described twice; keep one description")
        if not (phrase := " ".join(well_formed(given).split())):
            raise UsageError(f"the description of '{label}' is empty; say what its pictures show")
        found[label] = phrase
    found = dict(sorted({**(earlier or {}), **found}.items()))
    if missing := [label for label in known if label not in found]:
        raise UsageError(
            f"the class '{missing[0]}' has examples but no description; describe every class, "
            f"under its own name ({', '.join(known)}), or none"
        )
    firsts: dict[str, str] = {}
    for label, phrase in found.items():
        if (first := firsts.setdefault(phrase.casefold(), label)) != label:
            raise UsageError(f"'{first}' and '{label}' have the same description; make them differ")
    return found


def ask_words(client: Client, model: ModelInfo, descriptions: Mapping[str, str]) -> Words:
    """Raises UsageError for a description that the server refuses, and ServerError."""
    ordered, vectors = dict(sorted(descriptions.items())), []
    for label, phrase in ordered.items():
        sentence = [_SENTENCE.format(phrase.rstrip(". ") or phrase)]
        try:
            vectors.append(patiently(client.text, sentence, model, _LIMIT_S)[0])
        except UsageError as error:
            raise UsageError(f"the description of '{label}' is refused: {error}") from None
    return Words(ordered, str(model.features_id), np.array(vectors))
