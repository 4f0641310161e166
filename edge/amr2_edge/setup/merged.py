"""The configuration file's tables and the page's entries, as one configuration.

The file always wins. An entry that clashes with it, or is out of bounds, is left out with the
reason, and so can never keep a daemon from starting.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from amr2_edge.config import EdgeConfig
from amr2_edge.records.alert import AlertSettings
from amr2_edge.records.identity import ViewId
from amr2_edge.scheduling import EDGE
from amr2_edge.setup.entries import KINDS, Entries, Entry
from amr2_edge.setup.page_tables import FromPage, table_of
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import FieldError

SWITCHED_OFF = "The configuration file has switched off set-up on the page, with setup = false."


class Merged(NamedTuple):
    config: EdgeConfig
    left_out: Mapping[str, str]
    """Why, by the entry's id."""


def name_of(table: Any) -> str:
    return str(getattr(table, "title", table.name))


def merge(config: EdgeConfig, stored: Entries) -> Merged:
    """``config`` is the file's alone."""
    if not config.web.setup:
        why = f"It is not in use. {SWITCHED_OFF}"
        return Merged(config, {entry.id: why for entry in stored.entries})
    tables, left_out = {kind: list(getattr(config, kind)) for kind in KINDS}, {}
    for entry in stored.entries:
        try:
            check_fits(entry, table := table_of(entry, config), tables[entry.kind])
            tables[entry.kind].append(table)
        except FieldError as error:
            left_out[entry.id] = f"It is not in use. {error}"
    update: dict[str, object] = {kind: tuple(own) for kind, own in tables.items()}
    update["retention_days"] = config.retention_days or stored.retention_days
    return Merged(config.model_copy(update=update), left_out)


def check_fits(entry: Entry, table: Any, others: Sequence[Any]) -> None:
    """Raises FieldError if it cannot be used beside the ``others`` of its kind."""
    if entry.kind == "servers" and table.name == EDGE:
        raise FieldError(f"The name '{EDGE}' stands for this machine. Choose another.", "name")
    for other in others:
        where = "" if isinstance(other, FromPage) else " in the configuration file"
        if name_of(other) == table.name:
            raise FieldError(f"The name '{table.name}' is taken{where}. Choose another.", "name")
        if entry.kind != "sources" or other.type != table.type:
            continue
        if table.type == "camera" and other.camera == table.camera:
            raise FieldError(
                f"The Pi's camera is set up already, as '{other.title}'{where}. Use that one."
            )
        if table.type == "folder" and _overlap(table.path, Path(os.path.abspath(other.path))):
            raise FieldError(
                f"'{other.title}'{where} watches these files already. Choose another folder.",
                "path",
            )


def _overlap(one: Path, other: Path) -> bool:
    return one.is_relative_to(other) or other.is_relative_to(one)


def with_names_of_now(
    config: EdgeConfig, stored: Entries, watching: Mapping[str, Watching]
) -> EdgeConfig:
    """Its alerts, under the names that their sources and regions have now."""
    by_id = {each.source_id: each for each in watching.values()}
    watches = {entry.id: entry.watches for entry in stored.entries}
    renamed = {
        name: by_id[entry.source_id].source_name
        for entry in stored.entries
        for name in entry.earlier_names
        if entry.source_id in by_id and name not in watching
    }

    def followed(alert: AlertSettings) -> AlertSettings:
        ids = watches.get(alert.page_id) if isinstance(alert, FromPage) else None
        if not ids or ids[0] not in by_id:
            return alert.model_copy(update={"source": renamed.get(alert.source, alert.source)})
        source = by_id[ids[0]]
        view = source.by_id.get(ViewId(*ids))
        region = view.key.region if view else alert.region
        return alert.model_copy(update={"source": source.source_name, "region": region})

    return config.model_copy(update={"alerts": tuple(map(followed, config.alerts))})
