"""What the page can add, and the keys that it may set of each, as their tables mark them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from amr2_edge.config import ServerSettings
from amr2_edge.outputs.mqtt import MqttSettings
from amr2_edge.outputs.webhook import WebhookSettings
from amr2_edge.records.alert import AlertSettings
from amr2_edge.records.on_page import PASSWORD, USERNAME, Choice, OnPage, Switch, token_mark
from amr2_edge.setup.entries import Kind
from amr2_edge.sources.camera import CameraSettings
from amr2_edge.sources.folder.settings import FolderSettings
from amr2_edge.sources.snapshot import SnapshotSettings
from amr2_edge.sources.stream import StreamSettings
from amr2_shared.settings import Settings


class Form(NamedTuple):
    marks: Mapping[str, OnPage]
    """By their keys, in the order in which they are shown."""
    needed: frozenset[str]
    defaults: Mapping[str, Any]
    """Of its switches and choices, which cannot be shown as empty."""


def _with_default(mark: OnPage, default: object) -> OnPage:
    shown = f"{default:g}" if isinstance(default, float) else str(default)
    return replace(mark, help=mark.help.replace("{default}", shown))


def _form(table: type[Settings], type_: str | None, **only_on_page: OnPage) -> Form:
    """``only_on_page`` are keys that the table lacks, and that ``table_of`` turns into its own."""
    fields = table.model_fields
    marks = {
        key: _with_default(mark, field.default)
        for key, field in fields.items()
        for mark in field.metadata
        if isinstance(mark, OnPage) and type_ not in mark.not_for
    }
    shown = sorted(
        (marks | only_on_page).items(), key=lambda each: (each[1].is_unusual, each[1].place)
    )
    return Form(
        dict(shown),
        frozenset({"name", *(key for key in marks if fields[key].is_required())}),
        {key: fields[key].default for key in marks if isinstance(marks[key], Switch | Choice)},
    )


_BEARER = "It is sent as a bearer token."
FORMS: dict[Kind, dict[str | None, Form]] = {
    "sources": {
        "snapshot": _form(SnapshotSettings, "snapshot", token=token_mark(_BEARER, is_unusual=True)),
        "stream": _form(StreamSettings, "stream", username=USERNAME, password=PASSWORD),
        "camera": _form(CameraSettings, "camera"),
        "folder": _form(FolderSettings, "folder"),
    },
    "servers": {None: _form(ServerSettings, None)},
    "outputs": {
        "mqtt": _form(MqttSettings, "mqtt"),
        "webhook": _form(
            WebhookSettings, "webhook", token=token_mark(f"If it asks for one. {_BEARER}")
        ),
    },
    "alerts": {None: _form(AlertSettings, None)},
}


def form_of(kind: Kind, type_: object) -> Form | None:
    """None for a type that the page does not offer."""
    return FORMS[kind].get(type_) if isinstance(type_, str | None) else None
