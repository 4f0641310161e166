"""Routes for the Set-up tab: sources, servers, outputs, alerts and retention."""

import base64
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from flask import Blueprint, Response, jsonify, request
from pydantic import BaseModel, Field, StrictBool

from amr2_edge.health.status import Part
from amr2_edge.records.on_page import PASSWORD, USERNAME
from amr2_edge.setup.entries import ID_PATTERN, KINDS, Kind
from amr2_edge.setup.entry_changes import EntryChanges
from amr2_edge.setup.merged import SWITCHED_OFF
from amr2_edge.setup.other_systems import (
    NOT_LISTED,
    Access,
    SystemName,
    UntrustedError,
    cameras_of,
    cameras_through,
    places_of,
)
from amr2_edge.sources.certificates import FINGERPRINT
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.entry_listing import listing
from amr2_edge.web.guard import body
from amr2_edge.web.tries import SILENT, Tries
from amr2_shared.errors import FieldError, StoreError, UsageError
from amr2_shared.text import sentence

_KIND = f"/setup/<any({', '.join(KINDS)}):kind>"
_MOST_DAYS = 36_500


class _New(BaseModel):
    id: Annotated[str, Field(pattern=ID_PATTERN)]
    values: dict[str, Any]


class _Seen(BaseModel):
    revision: str


class _Change(_Seen):
    values: dict[str, Any]
    send_secrets: StrictBool = False


class _Try(BaseModel):
    id: str | None = None
    values: dict[str, Any]
    send_secrets: StrictBool = False


class _OtherSystem(BaseModel):
    system: SystemName
    url: str | None = None
    """Left out for the Home Assistant whose app this is."""
    token: Annotated[str, Field(max_length=4000)] | None = None
    username: Annotated[str, Field(max_length=USERNAME.longest)] = ""
    password: Annotated[str, Field(max_length=PASSWORD.longest)] = ""
    fingerprint: Annotated[str, Field(max_length=FINGERPRINT.longest)] = ""


class _Retention(BaseModel):
    days: Annotated[float, Field(ge=1, le=_MOST_DAYS, strict=True)] | None


def routes(backend: PageBackend, parts: Callable[[], list[Part]], tries: Tries) -> Blueprint:
    connections, changes = Blueprint("connections", __name__), EntryChanges(backend.owner)

    @connections.before_request
    def refuse_if_switched_off() -> tuple[Response, int] | None:
        if request.method in ("GET", "HEAD") or backend.setup.config.web.setup:
            return None
        return jsonify(error=f"{SWITCHED_OFF} Make the change in that file."), 403

    @connections.errorhandler(StoreError)
    def explain_store(error: StoreError) -> tuple[Response, int]:
        return jsonify(error=sentence(f"nothing was changed: {error}")), error.http_status

    @connections.errorhandler(UntrustedError)
    def offer_trust(error: UntrustedError) -> tuple[Response, int]:
        return jsonify(error=str(error), code=error.code, fingerprint=error.fingerprint), 400

    @connections.get("/setup.json")
    def show() -> Response:
        return jsonify(listing(backend.setup, parts()) | {"removed": changes.removed()})

    @connections.post(_KIND)
    def add(kind: Kind) -> Response:
        new = body(_New)
        changes.add(kind, new.id, new.values)
        return jsonify({"id": new.id} | ({"source_id": new.id} if kind == "sources" else {}))

    @connections.put(f"{_KIND}/<entry_id>")
    def change(kind: Kind, entry_id: str) -> Response:
        given = body(_Change)
        changes.change(kind, entry_id, given.revision, given.values, given.send_secrets)
        return jsonify(id=entry_id)

    @connections.delete(f"{_KIND}/<entry_id>")
    def remove(kind: Kind, entry_id: str) -> Response:
        changes.remove(kind, entry_id, body(_Seen).revision)
        return jsonify({})

    @connections.post(f"{_KIND}/<entry_id>/restore")
    def restore(kind: Kind, entry_id: str) -> Response:
        changes.restore(kind, entry_id)
        return jsonify({})

    @connections.post(f"{_KIND}/try")
    def try_out(kind: Kind) -> Response:
        given = body(_Try)
        outcome = tries.of(
            changes.draft(kind, given.id, given.values, given.send_secrets), backend.setup
        )
        picture = outcome.picture and base64.b64encode(outcome.picture).decode()
        return jsonify(
            outcome._asdict() | {"picture": picture and f"data:image/jpeg;base64,{picture}"}
        )

    @connections.post("/setup/cameras")
    def cameras() -> Response:
        given, supervisor = body(_OtherSystem), backend.setup.config.surroundings.supervisor
        if supervisor and given.system == "home-assistant" and given.url is None:
            ask, silent = partial(cameras_through, supervisor), FieldError(NOT_LISTED)
        else:
            access = Access(given.token or "", given.username, given.password, given.fingerprint)
            places = places_of(given.system, given.url or "")
            ask = partial(cameras_of, given.system, places, access)
            silent = FieldError(SILENT, "url")
        try:
            found = tries.bounded(ask)
        except TimeoutError:
            raise silent from None
        return jsonify(cameras=[{"title": title, "values": values} for title, values in found])

    @connections.put("/setup/retention")
    def retention() -> Response:
        try:
            days = body(_Retention).days
        except UsageError:
            remedy = f"Give a number of days from 1 to {_MOST_DAYS:,}, or keep results for ever."
            raise FieldError(remedy, "days") from None
        changes.set_retention(days)
        return jsonify({})

    return connections
