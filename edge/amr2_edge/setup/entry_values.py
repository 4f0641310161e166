"""Checks the values that the page gives an entry, and keeps its secrets from moving unasked."""

from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from pydantic import ValidationError

from amr2_edge.setup.entries import Kind, Values
from amr2_edge.setup.forms import FORMS, form_of
from amr2_edge.urls import split_url
from amr2_shared.access import host_and_port
from amr2_shared.errors import FieldError

_PORTS = {"http": 80, "https": 443, "rtsp": 554, "rtsps": 322}


class Address(NamedTuple):
    """Where an entry's secrets go."""

    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.scheme}://" * bool(self.scheme) + host_and_port(self.host, self.port)


def keys_of(kind: Kind, type_: object) -> tuple[str, ...]:
    """Empty for a type that the page does not offer."""
    form = form_of(kind, type_)
    return (*["type"] * (type_ is not None), *form.marks) if form else ()


def secret_keys(kind: Kind) -> list[str]:
    """Those of all its types, since an entry's type can change."""
    marks = (each for form in FORMS[kind].values() for each in form.marks.items())
    return list(dict.fromkeys(key for key, mark in marks if mark.is_secret))


def checked(kind: Kind, given: Mapping[str, Any]) -> Values:
    """Without the values that are empty. Raises FieldError, which never quotes a value."""
    type_ = given.get("type")
    if not (form := form_of(kind, type_)):
        if None in FORMS[kind]:
            raise FieldError("This has no kinds to choose from. Reload the page.", "type")
        kinds = ", ".join(map(str, FORMS[kind]))
        raise FieldError(f"Choose one of the kinds that the page can set up: {kinds}.", "type")
    filled = {key: value for key, value in given.items() if value not in (None, "")}
    for key, value in filled.items():
        if key != "type" and key not in form.marks and value is not False:
            raise FieldError(
                "One of these settings does not suit this kind, or can be made only in the "
                "configuration file. Leave it out.",
                key if key.isidentifier() else None,
            )
    values = {"type": type_} if type_ else {}
    for key, mark in form.marks.items():
        if key in filled or key in form.needed:
            try:
                values[key] = mark.validator.validate_python(filled.get(key), strict=True)
            except ValidationError:
                raise FieldError(mark.refusal, key) from None
    if "url" in values:
        values["url"] = checked_url(values["url"], form.marks["url"].example, type_)
    return values


def checked_url(url: str, example: str, type_: str | None = None) -> str:
    schemes = ("rtsp", "rtsps", "http", "https") if type_ == "stream" else ("http", "https")
    try:
        # Libraries disagree on where the host ends if there is a backslash.
        if "\\" not in url:
            return split_url(url, schemes, example).geturl()
    except ValueError:
        pass
    remedy = " Put a password with special characters in its own field." * ("@" in url)
    if url.lower().startswith("rtsp") and type_ == "snapshot":
        remedy = " For an address that begins with rtsp, choose a video stream as the kind."
    raise FieldError(f"Type a whole address with no spaces, such as {example}.{remedy}", "url")


def address_of(values: Mapping[str, Any]) -> Address | None:
    if "host" in values:
        port = values.get("port") or (8883 if values.get("tls") else 1883)
        return Address("", str(values["host"]).lower(), port)
    try:
        parts = urlsplit(str(values.get("url", "")).strip())
        return Address(parts.scheme, parts.hostname or "", parts.port or _PORTS[parts.scheme])
    except (ValueError, KeyError):
        return None


def changed(kind: Kind, before: Values, given: Mapping[str, Any], sends_secrets: bool) -> Values:
    """What is not ``given`` stays, and so does a secret that is None. An empty text removes."""
    secrets, keys = secret_keys(kind), keys_of(kind, given.get("type", before.get("type")))
    new = {key: value for key, value in given.items() if value is not None or key not in secrets}
    kept = {key: value for key, value in before.items() if key in keys and key not in new}
    after = checked(kind, kept | new)
    is_elsewhere = (
        address_of(after) != address_of(before)
        or (before.get("tls") and not after.get("tls"))
        or after.get("fingerprint") not in (None, before.get("fingerprint"))
    )
    moving = [key for key in secrets if key in kept]
    if moving and is_elsewhere and not sends_secrets:
        what = " and ".join("address" if key == "url" else key for key in moving)
        why = (
            "whose address or security differs from what was saved. Allow that only if you trust "
            "it, or type a new one."
        )
        if before.get("fingerprint") and address_of(after) == address_of(before):
            why = (
                "which has a new certificate. Allow that only if you expected one. Once you save, "
                "your other cameras at that address trust it too."
            )
        message = f"The saved {what} would go to {address_of(after)}, {why}"
        raise FieldError(message, code="secrets_would_move")
    return after
