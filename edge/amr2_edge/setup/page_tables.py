"""The tables that the page's entries become, within the bounds that the page has to keep."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

from pydantic import Field, ValidationError

from amr2_edge.config import EdgeConfig, ServerSettings
from amr2_edge.outputs.base import OutputTable
from amr2_edge.outputs.mqtt import MqttSettings
from amr2_edge.outputs.webhook import WebhookSettings
from amr2_edge.records.alert import AlertSettings
from amr2_edge.setup.entries import Entry, Values
from amr2_edge.setup.entry_values import checked
from amr2_edge.setup.patience import within
from amr2_edge.setup.supervisor import authorisation, is_camera
from amr2_edge.sources.camera import CameraSettings
from amr2_edge.sources.folder.settings import FolderSettings
from amr2_edge.sources.snapshot import SnapshotSettings
from amr2_edge.sources.stream import StreamSettings
from amr2_shared.errors import FieldError
from amr2_shared.settings import Settings

if TYPE_CHECKING:
    import requests

    from amr2_edge.sources.camera_http import CameraSession

# No format here can name another file or address, as playlists and SDP files do.
_ONLY_CAMERAS = {
    "protocol_whitelist": "http,https,tcp,tls",
    "format_whitelist": "rtsp,mpjpeg,mjpeg,jpeg_pipe,mpegts,flv,live_flv,h264,hevc,matroska,mp4",
}
_DISK_PATIENCE_S = 10.0
_LACKING = {"url": "whole address", "path": "folder", "username": "user name"}
_REMEDIES = {
    "fingerprint": "A fingerprint is 32 pairs such as AB:CD, and needs an address that begins "
    "with https or rtsps. Correct it, or leave it empty.",
    "url": "A server's address holds no password or question mark. Give the token by itself.",
}


class FromPage(Settings):
    is_from_page = True
    page_id: str
    first_id: str | None = None


class PageSnapshot(FromPage, SnapshotSettings):
    pass


class SupervisorCamera(PageSnapshot):
    """A camera of the Home Assistant whose app this is. Its headers have the Supervisor's token."""

    def _fetch(self, session: "CameraSession", url: str) -> tuple[Mapping[str, str], bytes]:
        session.max_redirects = 0  # one would take the token to another path of the Supervisor
        return super()._fetch(session, url)

    def _remedy_for_status(self, session: "CameraSession", reply: "requests.Response") -> str:
        if reply.status_code in (401, 403):
            return "the Supervisor refuses amr2, so restart the app"
        if reply.status_code == 404:
            return "Home Assistant has no such camera now, so check its entity there"
        return "check that Home Assistant is running, and that it shows this camera"


class PageStream(FromPage, StreamSettings):
    def sample(self) -> bytes | None:
        """A try asks for trust even if this PyAV verifies nothing, since a later one will."""
        if refusal := self._refusal_of_tls():
            raise refusal
        return super().sample()


class PageCamera(FromPage, CameraSettings):
    pass


class PageFolder(FromPage, FolderSettings):
    def check_is_there(self) -> None:
        """A source makes its folder if that is missing, which a slip of the finger should not."""
        if not (os.access(self.path, os.R_OK | os.X_OK) and self.path.is_dir()):
            raise FieldError(
                "That folder does not exist, or amr2 may not read it. Check its spelling, and "
                "that its disk is plugged in.",
                "path",
            )


class PageServer(FromPage, ServerSettings):
    def find_token(self) -> str | None:
        """Only its own. Whoever can use the page must not get the daemon's token sent to them."""
        return self.token.get_secret_value() if self.token else None


class PageOutput(FromPage, OutputTable):
    @property
    def key(self) -> str:
        return self.page_id

    @property
    def withdraws(self) -> bool:
        return True


class PageMqtt(PageOutput, MqttSettings):
    pass


class PageWebhook(PageOutput, WebhookSettings):
    pass


class PageAlert(FromPage, AlertSettings):
    class_ids: dict[str, str] = Field(default_factory=dict)

    def class_in(self, lineage: str) -> str | None:
        return self.class_ids.get(lineage)


_TABLES: dict[str, type[FromPage]] = {
    "snapshot": PageSnapshot,
    "stream": PageStream,
    "camera": PageCamera,
    "folder": PageFolder,
    "servers": PageServer,
    "mqtt": PageMqtt,
    "webhook": PageWebhook,
    "alerts": PageAlert,
}


def table_of(entry: Entry, config: EdgeConfig) -> Any:
    """Raises FieldError if it is out of bounds, however it came to be stored."""
    keys = checked(entry.kind, entry.values)
    if entry.lacks:
        what = " and ".join(_LACKING.get(key, key) for key in entry.lacks)
        raise FieldError(
            f"It came from a backup, and needs its {what} again. Change it under Set-up.",
            entry.lacks[0],
        )
    ids: Values = {"page_id": entry.id, "first_id": entry.first_id}
    if entry.kind == "alerts":
        ids["class_ids"] = entry.class_ids
    type_, supervisor = keys.get("type", entry.kind), config.surroundings.supervisor
    table = _TABLES[type_]
    if type_ == "snapshot" and supervisor and is_camera(supervisor, keys["url"]):
        keys.pop("token", None)
        table, keys["headers"] = SupervisorCamera, authorisation(supervisor)
    elif type_ == "stream":
        keys |= {"url": _with_login(keys), "options": _ONLY_CAMERAS}
        keys = {key: value for key, value in keys.items() if key not in ("username", "password")}
    elif type_ == "folder":
        keys["path"] = _allowed_folder(keys["path"], config)
    elif "token" in keys and type_ != "servers":
        keys["headers"] = {"Authorization": f"Bearer {keys.pop('token')}"}
    try:
        # No folder lies in this one, so results have full paths wherever amr2 is started.
        context = {"folder": Path(os.path.abspath(config.state_dir))}
        return table.model_validate(keys | ids, context=context)
    except ValidationError as error:
        if isinstance(cause := error.errors()[0].get("ctx", {}).get("error"), FieldError):
            raise cause from None
        field = "fingerprint" if "fingerprint" in keys else "url"
        raise FieldError(_REMEDIES[field], field) from None


def _with_login(keys: Values) -> str:
    """FFmpeg takes the user name and the password only from the URL."""
    parts = urlsplit(keys["url"])
    user = quote(keys.get("username", ""), safe="") or parts.username or ""
    password = quote(keys.get("password", ""), safe="") or parts.password or ""
    login = f"{user}:{password}@" if user or password else ""
    return str(parts._replace(netloc=login + parts.netloc.rpartition("@")[2]).geturl())


def _allowed_folder(typed: str, config: EdgeConfig) -> Path:
    """With no links left in it. A relative path starts at the first root."""
    if not (roots := config.web.folder_roots):
        raise FieldError(
            "The page may not read any folder yet. To allow one, add it to folder_roots under "
            "[web] in the configuration file, and restart amr2.",
            "path",
        )
    places = (roots[0] / typed, config.state_dir, *roots)
    try:
        folder, state, *real_roots = within(
            _DISK_PATIENCE_S, lambda: [Path(os.path.realpath(each)) for each in places]
        )
    except TimeoutError:
        raise FieldError(
            "The folder's disk does not answer. Check it, and then save this again.", "path"
        ) from None
    if not any(map(folder.is_relative_to, real_roots)):
        allowed = " or ".join(map(os.path.abspath, roots))
        raise FieldError(f"The page may read only folders inside {allowed}. Choose one.", "path")
    if folder.is_relative_to(state) or state.is_relative_to(folder):
        raise FieldError("That folder has amr2's own files in it. Choose another.", "path")
    return folder
