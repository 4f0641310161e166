"""The sources, servers, outputs and alerts as the page is told them. No secret is among that."""

import importlib.util
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pydantic import SecretStr

from amr2_edge.health.status import Part
from amr2_edge.setup.entries import KINDS, Kind, Values
from amr2_edge.setup.entry_values import address_of, checked, keys_of, secret_keys
from amr2_edge.setup.forms import FORMS, form_of
from amr2_edge.setup.merged import name_of
from amr2_edge.setup.page_tables import FromPage
from amr2_edge.setup.setup import Setup
from amr2_edge.setup.supervisor_broker import SupervisorBroker
from amr2_shared.errors import FieldError, how_to_install
from amr2_shared.text import sentence

_Parts = Mapping[tuple[str, str], Part]
_SHOWN_OF_A_MARK = (
    "control title example initial options scale strips connects is_secret is_unusual is_half"
).split()
_OF_HOME_ASSISTANT = "It comes from Home Assistant, and cannot be changed here."


def listing(setup: Setup, parts: Sequence[Part]) -> dict[str, Any]:
    web, by_name = setup.config.web, {(f"{part.kind}s", part.name): part for part in parts}
    entries = [*_of_file(setup, by_name), *_of_page(setup, by_name)]
    roots = [os.path.abspath(root) for root in web.folder_roots]
    return {
        "is_allowed": web.setup,
        "is_app": setup.config.surroundings.supervisor is not None,
        "folder_roots": roots,
        "lacks": _lacks(),
        "forms": _forms(" or ".join(roots)),
        "retention": {
            "days": setup.config.retention_days,
            "from_file": setup.is_retention_from_file,
        },
        "entries": sorted(entries, key=lambda entry: KINDS.index(entry["kind"])),
    }


def _forms(roots: str) -> dict[str, list[dict[str, Any]]]:
    """The fields of each form, by its type, or by its kind if that has no types."""
    return {
        type_ or kind: [
            {name: value for name in _SHOWN_OF_A_MARK if (value := getattr(mark, name, None))}
            | {"name": key, "help": mark.help.replace("{roots}", roots)}
            for key, mark in form.marks.items()
            if type_ not in mark.hidden_for
        ]
        for kind, forms in FORMS.items()
        for type_, form in forms.items()
    }


def _lacks() -> dict[str, str]:
    needs = {
        "stream": ("av", "Video streams need an extra part. To get it,"),
        "mqtt": ("paho", "MQTT needs an extra part. To get it,"),
        "camera": ("picamera2", "The Pi's camera needs picamera2. On a Raspberry Pi,"),
    }
    return {
        key: f"{lack} {how_to_install(key)}, and restart amr2."
        for key, (module, lack) in needs.items()
        if importlib.util.find_spec(module) is None
    }


def _of_file(setup: Setup, parts: _Parts) -> Iterator[dict[str, Any]]:
    for kind in KINDS:
        for table in setup.outputs if kind == "outputs" else getattr(setup.config, kind):
            if not isinstance(table, FromPage):
                name = name_of(table)
                part = parts.get((kind, name))
                source_id = setup.watching[name].source_id if kind == "sources" else None
                is_given = isinstance(table, SupervisorBroker)
                detail = (part.note or part.detail) if part else ""
                yield _described(kind, _values_of(kind, table), source_id) | {
                    "lacks": (),
                    "id": None,
                    "from_file": True,
                    "from_home_assistant": is_given,
                    "revision": None,
                    "problem": part.problem if part else None,
                    "detail": detail or _OF_HOME_ASSISTANT * is_given,
                }


def _values_of(kind: Kind, table: Any) -> Values:
    """As if it had been typed on the page."""
    type_ = getattr(table, "type", None)
    if isinstance(table, SupervisorBroker):
        return {"type": type_, "name": table.title, "topic": table.topic}
    keys = keys_of(kind, type_) or ("type", "path", "send")
    values = {key: getattr(table, key, None) for key in keys} | {"name": name_of(table)}
    if getattr(table, "headers", None) or getattr(table, "token_file", None):
        values["token"] = True
    if type_ == "mqtt":
        values["port"] = table.port_in_use
    if isinstance(url := values.get("url"), SecretStr):
        values["url"] = url.get_secret_value()
    return {
        key: os.path.abspath(value) if isinstance(value, Path) else value
        for key, value in values.items()
        if value is not None
    }


def _of_page(setup: Setup, parts: _Parts) -> Iterator[dict[str, Any]]:
    for entry in setup.entries.entries:
        try:
            values = checked(entry.kind, setup.values_of(entry))
        except FieldError:  # the file was edited by hand, so nothing tells what is secret
            values = {"name": entry.name, "type": str(entry.values.get("type", ""))}
        why = setup.left_out.get(entry.id)
        described = _described(entry.kind, values, entry.source_id)
        part = None if why else parts.get((entry.kind, entry.name))
        yield described | {
            "secrets": [key for key in described["secrets"] if key not in entry.lacks],
            "lacks": entry.lacks,
            "id": entry.id,
            "from_file": False,
            "from_home_assistant": False,
            "revision": entry.revision,
            "problem": sentence(part.problem) if part and part.problem else why,
            "detail": (sentence(part.note) if part.note else part.detail) if part else "",
        }


def _described(kind: Kind, values: Values, source_id: str | None) -> dict[str, Any]:
    secrets = [key for key in secret_keys(kind) if key in values]
    shown = {key: value for key, value in values.items() if key not in secrets}
    if kind == "servers" and ("@" in (url := shown.get("url", "")) or urlsplit(url).query):
        del shown["url"]
    if kind == "alerts":
        shown.setdefault("region", None)
    if form := form_of(kind, values.get("type")):
        shown = {**form.defaults, **shown}
    return {
        "kind": kind,
        **({"source_id": source_id} if kind == "sources" else {}),
        "name": values["name"],
        "address": str(address_of(values) or values.get("path", "")),
        "values": shown,
        "secrets": secrets,
    }
