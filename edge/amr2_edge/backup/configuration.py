"""The configuration file as a backup holds it: the keys that it sets, as plain data.

It is never a copy of the text, whose comments may hold old passwords.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, SecretStr

from amr2_edge.backup.redaction import redacted
from amr2_edge.config import EdgeConfig
from amr2_edge.setup.entries import KINDS, Kind, Values
from amr2_edge.setup.supervisor_broker import SupervisorBroker
from amr2_shared.text import read_text, well_formed


class SavedConfig(BaseModel):
    folder: str
    """Where its relative paths began."""
    keys: Values
    lacks: dict[str, tuple[str, ...]] = {}
    """The keys that were left out, by ``web`` or by a table's place, such as ``sources 0``."""
    tasks: list[str] = []
    """The task files that it names. The archive has each under its place in this list."""

    @classmethod
    def of(cls, config: EdgeConfig, folder: Path, with_secrets: bool) -> Self:
        folder = Path(os.path.abspath(folder))
        outputs = tuple(each for each in config.outputs if not isinstance(each, SupervisorBroker))
        if outputs != config.outputs:  # the app finds its broker by itself
            config = config.model_copy(update={"outputs": outputs})
        saved = cls(folder=well_formed(str(folder)), keys=plain(config, folder))
        saved.tasks = list(dict.fromkeys(table["task"] for table in saved.tables_with_tasks()))
        own = [(f"{kind} {place}", kind, table) for kind, place, table in saved.tables()]
        for where, kind, table in [*own, ("web", "web", saved.keys.get("web", {}))]:
            if not with_secrets:
                values, lacks = redacted(kind, table)
                table.clear()
                table.update(values)
                saved.lacks |= {where: lacks} if lacks else {}
            elif "token_file" in table and "token" not in table:
                table["token"] = read_text(folder / table.pop("token_file")).strip()
        return saved

    def tables(self) -> Iterator[tuple[Kind, int, Values]]:
        for kind in KINDS:
            for place, table in enumerate(self.keys.get(kind, ())):
                yield kind, place, table

    def tables_with_tasks(self) -> list[Values]:
        sources = self.keys.get("sources", [])
        regions = [region for source in sources for region in source.get("regions", ())]
        return [table for table in (self.keys, *sources, *regions) if "task" in table]

    def lacking(self, kind: str, place: int) -> tuple[str, ...]:
        return self.lacks.get(f"{kind} {place}", ())

    def old_path(self, path: str) -> str:
        return os.path.abspath(Path(self.folder, path))


def plain(value: Any, folder: Path) -> Any:
    """A path inside ``folder`` becomes relative again, so that it holds on another machine."""
    if isinstance(value, BaseModel):
        given = ((k, v) for k, v in value if k in value.model_fields_set and v is not None)
        return {key: plain(own, folder) for key, own in given}
    if isinstance(value, dict):
        return {key: plain(own, folder) for key, own in value.items()}
    if isinstance(value, tuple | list):
        return [plain(each, folder) for each in value]
    if isinstance(value, Path):
        path = Path(os.path.abspath(value))
        return well_formed(str(path.relative_to(folder) if path.is_relative_to(folder) else path))
    return value.get_secret_value() if isinstance(value, SecretStr) else value
