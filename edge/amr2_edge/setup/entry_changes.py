"""The page's changes to its sources, servers, outputs and alerts.

A request that is repeated changes nothing more. What is removed leaves the disk at once, secrets
and all, and is remembered for an undo only while the daemon runs.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlsplit

from amr2_edge.records.identity import new_id
from amr2_edge.setup.entries import (
    MOST_OF_A_KIND,
    NO_ENTRIES,
    Entries,
    Entry,
    Kind,
    Values,
)
from amr2_edge.setup.entry_values import address_of, changed, checked
from amr2_edge.setup.merged import check_fits
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.setup.page_tables import table_of
from amr2_edge.setup.setup import Setup
from amr2_edge.store.reader import Reader
from amr2_shared.errors import FieldError, NotFoundError, OutdatedError, StoreError

_MOST_REMEMBERED = 20
_RETENTION_DAYS = 30.0
_INTERVAL_S = 2.0
_HOME_ASSISTANT_INTERVAL_S = 5.0  # it may start FFmpeg for every picture
_GONE = "This has been removed from another page. Close the form, and add it again if you need it."


class EntryChanges:
    def __init__(self, owner: SetupOwner) -> None:
        self._owner = owner
        self._removed: dict[tuple[Kind, str], list[Entry]] = {}

    def add(self, kind: Kind, entry_id: str, given: Mapping[str, Any]) -> None:
        with self._changing() as (setup, stored):
            values = _with_defaults(kind, checked(kind, given), setup)
            if known := next((each for each in stored.entries if each.id == entry_id), None):
                if (known.kind, known.values) == (kind, values):
                    return
                raise OutdatedError("This has been saved already. Close the form, and change it.")
            entry = _aimed(Entry(kind=kind, id=entry_id, revision=new_id(), values=values), setup)
            _check(entry, setup, stored)
            if "interval" in values and _may_start_retention(setup, stored):
                stored = _with_retention(stored, _RETENTION_DAYS)
            self._owner.entries.save(stored.with_entry(entry))

    def change(
        self, kind: Kind, entry_id: str, revision: str, given: Values, sends_secrets: bool
    ) -> None:
        with self._changing() as (setup, stored):
            if (before := stored.find(kind, entry_id)) is None:
                raise OutdatedError(_GONE)
            if revision != before.revision:
                with contextlib.suppress(FieldError):
                    if _changed(before, given, True, setup).values == before.values:
                        return
                raise _outdated(before)
            entry = _aimed(_changed(before, given, sends_secrets, setup), setup)
            _check(entry, setup, stored)
            self._owner.entries.save(_trusting_alike(stored.with_entry(entry), before, entry))

    def remove(self, kind: Kind, entry_id: str, revision: str) -> None:
        """A source takes the page's alerts with it. Its regions and task wait for an undo."""
        with self._changing() as (_, stored):
            if (entry := stored.find(kind, entry_id)) is None:
                return
            if revision != entry.revision:
                raise _outdated(entry)
            alerts = (e for e in stored.entries if e.watches and e.watches[0] == entry.source_id)
            gone = [entry, *alerts]
            rest = tuple(each for each in stored.entries if each not in gone)
            self._owner.entries.save(stored.model_copy(update={"entries": rest}))
            self._removed[kind, entry_id] = gone
            self._removed = dict(list(self._removed.items())[-_MOST_REMEMBERED:])

    def restore(self, kind: Kind, entry_id: str) -> None:
        with self._changing() as (setup, stored):
            if stored.find(kind, entry_id):
                return
            if (kind, entry_id) not in self._removed:
                raise NotFoundError(
                    "This cannot be brought back, because amr2 has restarted or much else has "
                    "been removed since. Add it again."
                )
            first = self._removed[kind, entry_id][0]
            if first.watches and first.watches[0] not in {
                each.source_id for each in setup.watching.values()
            }:
                raise FieldError(f"'{first.name}' watches a removed camera. Bring that back first.")
            for entry in self._removed[kind, entry_id]:
                try:
                    _check(entry.model_copy(update={"lacks": ()}), setup, stored)
                except FieldError as error:
                    raise FieldError(f"'{entry.name}' cannot be brought back. {error}") from None
                stored = stored.with_entry(entry)
            self._owner.entries.save(stored)
            del self._removed[kind, entry_id]

    def removed(self) -> list[dict[str, Any]]:
        """What can be brought back, the latest first."""
        return [
            {"kind": entry.kind, "id": entry.id, "name": entry.name, "alerts": len(alerts)}
            for entry, *alerts in reversed(self._removed.copy().values())
            if not self._owner.current.entries.find(entry.kind, entry.id)
        ]

    def set_retention(self, days: float | None) -> None:
        with self._changing() as (setup, stored):
            if setup.is_retention_from_file:
                raise FieldError(
                    "The configuration file says how long results are kept. Change it there."
                )
            self._owner.entries.save(_with_retention(stored, days))

    def draft(self, kind: Kind, entry_id: str | None, given: Values, sends_secrets: bool) -> Entry:
        """As it would be stored, for a try. That needs no name yet."""
        setup = self._owner.current
        given = given | {"name": given.get("name") or "new"}
        if entry_id is None:
            values = _with_defaults(kind, checked(kind, given), setup)
            return Entry(kind=kind, id="0" * 32, revision="", values=values)
        if (before := setup.entries.find(kind, entry_id)) is None:
            raise OutdatedError(_GONE)
        return _changed(before, given, sends_secrets, setup)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[tuple[Setup, Entries]]:
        with self._owner.changing() as setup:
            yield setup, self._owner.entries.load().value or NO_ENTRIES


def _outdated(entry: Entry) -> OutdatedError:
    return OutdatedError(
        f"'{entry.name}' has been changed from another page. Look at it, and try again."
    )


def _changed(before: Entry, given: Values, sends_secrets: bool, setup: Setup) -> Entry:
    values = changed(before.kind, shown := setup.values_of(before), given, sends_secrets)
    names = [*before.earlier_names, before.name] if before.kind == "sources" else []
    earlier = tuple(name for name in dict.fromkeys(names) if name != values["name"])
    return before.model_copy(
        update={
            "values": _with_defaults(before.kind, values, setup),
            "revision": new_id(),
            "earlier_names": earlier[-_MOST_REMEMBERED:],
            "class_ids": before.class_ids if values.get("state") == shown.get("state") else {},
            "lacks": _still_lacking(before, given, values),
        }
    )


def _trusting_alike(stored: Entries, before: Entry, after: Entry) -> Entries:
    """Frigate makes a new certificate at each update, and all of its cameras show that one."""
    old, new = before.values.get("fingerprint"), after.values.get("fingerprint")
    address = address_of(before.values)
    if not (old and new and address == address_of(after.values)):
        return stored
    for entry in stored.entries if old != new else ():
        if (entry.values.get("fingerprint"), address_of(entry.values)) == (old, address):
            trusting = {"values": entry.values | {"fingerprint": new}, "revision": new_id()}
            stored = stored.with_entry(entry.model_copy(update=trusting))
    return stored


def _still_lacking(before: Entry, given: Values, after: Values) -> tuple[str, ...]:
    """Another host may need no login, and neither does an entry whose user name is taken out."""
    if address_of(after) != address_of(before.values):
        return ()
    settled = {key for key, value in given.items() if value is not None}
    has_login_in_url = "@" in urlsplit(after.get("url", "")).netloc
    if has_login_in_url or ("username" in before.values and "username" not in after):
        settled |= {"username", "password"}
    return tuple(key for key in before.lacks if key not in settled)


def _with_defaults(kind: Kind, values: Values, setup: Setup) -> Values:
    """More than one picture in a period would only be work, and every photo in a folder counts."""
    if kind != "sources" or values["type"] == "folder":
        return values
    is_home_assistant = "/api/camera_proxy/" in urlsplit(values.get("url", "")).path
    least_s = _HOME_ASSISTANT_INTERVAL_S if is_home_assistant else _INTERVAL_S
    return {"skip_unchanged": True, "interval": max(setup.config.period, least_s)} | values


def _aimed(entry: Entry, setup: Setup) -> Entry:
    """An alert, with the ids of what it watches."""
    if entry.kind != "alerts":
        return entry
    if (source := setup.watching.get(entry.values["source"])) is None:
        raise FieldError("That camera or folder is no longer there. Choose another.", "source")
    ids = {None: None} | {view.key.region: view.id.region for view in source.views}
    if (region := entry.values.get("region")) not in ids:
        raise FieldError("That region is no longer there. Choose another.", "region")
    return entry.model_copy(update={"watches": (source.source_id, ids[region])})


def _check(entry: Entry, setup: Setup, stored: Entries) -> None:
    if sum(e.kind == entry.kind and e.id != entry.id for e in stored.entries) >= MOST_OF_A_KIND:
        raise FieldError(f"The page takes at most {MOST_OF_A_KIND} {entry.kind}. Remove one.")
    tables = getattr(setup.config, entry.kind)
    others = [table for table in tables if getattr(table, "page_id", None) != entry.id]
    check_fits(entry, table := table_of(entry, setup.config), others)
    if entry.values.get("type") == "folder":
        table.check_is_there()


def _may_start_retention(setup: Setup, stored: Entries) -> bool:
    """Only while there are no results, so that none expires which was stored to be kept."""
    if setup.is_retention_from_file or stored.is_retention_chosen:
        return False
    with contextlib.suppress(StoreError), contextlib.closing(Reader(setup.config.state_dir)) as r:
        return not r.latest(1)
    return False


def _with_retention(stored: Entries, days: float | None) -> Entries:
    return stored.model_copy(update={"retention_days": days, "is_retention_chosen": True})
