"""The sources, servers, outputs and alerts that were made on the page, as they are stored.

An entry holds what was typed, secrets included, so only the daemon's user may read the file.
Whether an entry can be used is decided anew each time that it is merged with the configuration.
"""

from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, model_validator

from amr2_edge.store import register
from amr2_edge.store.kept_twice import KeptTwice
from amr2_shared.settings import Positive

Kind = Literal["sources", "servers", "outputs", "alerts"]
KINDS: tuple[Kind, ...] = get_args(Kind)
Values = dict[str, Any]
MOST_OF_A_KIND = 100
ID_PATTERN = r"^[0-9a-f]{32}$"


class Entry(BaseModel):
    model_config = ConfigDict(frozen=True)

    kind: Kind
    id: str = Field(pattern=ID_PATTERN)
    revision: str
    """Random, since a checksum of the values would tell something of the secrets."""
    values: Values = Field(repr=False)
    earlier_names: tuple[str, ...] = ()
    """Of a source. An alert in the configuration file still finds it under these."""
    watches: tuple[str, str | None] | None = None
    """Of an alert: the ids of its source and region."""
    class_ids: dict[str, str] = {}
    """Of an alert: the id of the class that it waits for, by the lineage of each task."""
    lacks: tuple[str, ...] = ()
    """The values that a backup left out. It is not used until they are typed again."""
    first_id: str | None = None
    """Of a source that a restore took over from a configuration file: the id that it had there."""

    @property
    def source_id(self) -> str:
        return self.first_id or self.id

    @property
    def name(self) -> str:
        return str(self.values.get("name", ""))


class Entries(BaseModel):
    model_config = ConfigDict(frozen=True)

    version: Literal[1] = 1
    entries: tuple[Entry, ...]
    retention_days: Positive | None = None
    is_retention_chosen: bool = False

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        if len({entry.id for entry in self.entries}) < len(self.entries):
            raise ValueError("two entries have the same id")
        return self

    def find(self, kind: Kind, entry_id: str) -> Entry | None:
        return next((e for e in self.entries if (e.kind, e.id) == (kind, entry_id)), None)

    def with_entry(self, entry: Entry) -> Self:
        """It takes the place of the one with its id, or comes last."""
        by_id = {each.id: each for each in self.entries} | {entry.id: entry}
        return self.model_copy(update={"entries": tuple(by_id.values())})


NO_ENTRIES = Entries(entries=())


def entries_file(state_dir: Path) -> KeptTwice[Entries]:
    return KeptTwice(state_dir, register.SET_UP, Entries)
