"""What the user says of a whole task of classes."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

from pydantic import SerializerFunctionWrapHandler, field_validator, model_serializer

from amr2_edge.sensors.nothing import is_nothing, means_nothing
from amr2_shared.settings import Settings


class Options(Settings):
    nothing: tuple[str, ...] = ()
    """The classes that mean that nothing is there. They replace the usual names for that."""

    @field_validator("nothing", mode="before")
    @classmethod
    def _one_or_several(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @model_serializer(mode="wrap")
    def _only_what_was_said(self, dump: SerializerFunctionWrapHandler) -> Any:
        return dump(self) if self.nothing else {}

    @classmethod
    def for_renamed(cls, named: Collection[str], names: Mapping[str, str]) -> Self:
        """``names`` has each class's earlier and present name. ``named`` may be of either time.

        A class that meant nothing still does so, unless another now has such a name.
        """
        now = [new for new in names.values() if is_nothing(new, named)]
        found = now or [new for old, new in names.items() if is_nothing(old, named)]
        usual = list(filter(means_nothing, names.values()))
        return cls(nothing=() if found == usual else tuple(found))

    def nothing_among(self, classes: Sequence[str]) -> list[int]:
        """The numbers of the classes that mean it, unless all of them do."""
        found = [number for number, label in enumerate(classes) if is_nothing(label, self.nothing)]
        return found if len(found) < len(classes) else []
