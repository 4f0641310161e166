"""The container's configuration: its defaults, then ``edge.toml``, then the app's options."""

import contextlib
import ipaddress
import json
import os
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import SecretStr

from amr2_edge.config import EdgeConfig, ServerSettings, Supervisor, Surroundings
from amr2_edge.container.volume import Volume
from amr2_edge.setup.supervisor_broker import SupervisorBroker
from amr2_shared.access import TokenSettings
from amr2_shared.errors import UsageError
from amr2_shared.files import draft_beside, sync_folder, write_atomically
from amr2_shared.settings import Positive, Settings, read_toml, validate
from amr2_shared.text import read_text

_PERIOD_S = 2.0
_FOLDER_ROOTS = ("/media", "/share")
_MACHINE_NAME = "edge"  # a container's host name changes whenever it is made anew
_FIRST_FILE = """\
# amr2's configuration file. It may stay empty, since the page sets up all that is usually needed.
# Its keys are in docs/configuration.md of amr2's repository. Restart the app after a change.
# A file that you put in this folder, such as a certificate or a task, is named without a path:
#
# [[outputs]]
# type = "mqtt"
# host = "broker.local"
# ca_file = "my-authority.pem"
"""


class _Options(Settings):
    period: Positive | None = None


@dataclass(frozen=True)
class Configuration:
    """What the container was started with. Some of it only root may read, so it is read first."""

    volume: Volume
    token: str | None = field(repr=False)
    server: ServerSettings | None
    supervisor: Supervisor | None
    options: _Options

    @classmethod
    def take_from_environment(cls, volume: Volume) -> Self:
        """``AMR2_TOKEN`` is removed from it, or a server with no token would be sent the page's."""
        token = TokenSettings().find_token()
        os.environ.pop("AMR2_TOKEN", None)
        supervisor = _supervisor()
        options = _options(volume.options) if supervisor else _Options()
        return cls(volume, token, _server(), supervisor, options)

    def read(self, **overrides: object) -> EdgeConfig:
        """As ``load_config``. The file is read anew, and need not exist."""
        volume = self.volume
        table: dict[str, Any] = {"period": _PERIOD_S, "state_dir": volume.state}
        table |= read_toml(volume.config) if os.path.lexists(volume.config) else {}
        if isinstance(web := table.get("web", {}), dict):
            roots = [root for root in _FOLDER_ROOTS if Path(root).is_dir()]
            token = {} if web.keys() & {"token", "token_file"} else self._token_keys()
            table["web"] = {"host": "0.0.0.0", "folder_roots": roots} | token | web
        given = self.options.model_dump() | overrides
        table |= {key: value for key, value in given.items() if value is not None}
        config = validate(EdgeConfig, table, volume.config, volume.config.parent)
        if config.state_dir.resolve() != volume.state.resolve():
            raise UsageError(
                f"{volume.config}: state_dir: the container keeps its state in {volume.state}; "
                "remove this key"
            )
        more: dict[str, object] = {}
        if self.server and overrides.get("servers") is None:
            more["servers"] = _with_server(config.servers, self.server)
        if self.supervisor:
            more["outputs"] = (SupervisorBroker.of(self.supervisor), *config.outputs)
        return config.model_copy(update=more).within(Surroundings(_MACHINE_NAME, self.supervisor))

    def _token_keys(self) -> dict[str, object]:
        if self.token:
            return {"token": self.token}
        if not os.path.lexists(self.volume.token):
            _make_token(self.volume.token)
        return {"token_file": self.volume.token}


def offer_file(volume: Volume) -> None:
    """So the app's users find the file that messages name. The app works without it."""
    if volume.for_users and not os.path.lexists(volume.config):
        with contextlib.suppress(OSError):
            write_atomically(volume.config, _FIRST_FILE.encode())


def _make_token(path: Path) -> None:
    """It appears whole or not at all, and of two that are made at once the first one stays."""
    write_atomically(draft := draft_beside(path), f"{secrets.token_hex(24)}\n".encode(), 0o600)
    try:
        with contextlib.suppress(FileExistsError):
            os.link(draft, path)
    finally:
        draft.unlink()
    sync_folder(path.parent)


def _with_server(
    of_file: tuple[ServerSettings, ...], server: ServerSettings
) -> tuple[ServerSettings, ...]:
    """The file's table for the same address stays, and gets the token if it has none."""
    if any(each.url == server.url for each in of_file):
        return tuple(
            each.model_copy(update={"token": server.token})
            if each.url == server.url and not (each.token or each.token_file)
            else each
            for each in of_file
        )
    names = ["server", *(f"server-{n + 2}" for n in range(len(of_file)))]
    name = next(name for name in names if all(each.name != name for each in of_file))
    return (*of_file, server.model_copy(update={"name": name}))


def _server() -> ServerSettings | None:
    if not (url := os.environ.get("AMR2_SERVER_URL", "").strip()):
        return None
    token = None
    for variable, key in (("AMR2_SERVER_TOKEN", "token"), ("AMR2_SERVER_TOKEN_FILE", "token_file")):
        if not token and (value := os.environ.get(variable)):
            try:
                token = TokenSettings.model_validate({key: value}).find_token()
            except UsageError as error:
                raise UsageError(f"{variable}: {error}") from None
    table = {"name": "server", "url": url, "token": token}
    return validate(ServerSettings, table, "AMR2_SERVER_URL")


def _supervisor() -> Supervisor | None:
    if not (token := os.environ.get("SUPERVISOR_TOKEN")):
        return None
    url = os.environ.get("AMR2_SUPERVISOR_URL") or "http://supervisor"
    try:
        peer = ipaddress.ip_address(os.environ.get("AMR2_INGRESS_PEER") or "172.30.32.2")
    except ValueError:
        raise UsageError("AMR2_INGRESS_PEER must be one IP address; leave it unset") from None
    return Supervisor(url.rstrip("/"), SecretStr(token), str(peer))


def _options(path: Path) -> _Options:
    if not os.path.lexists(path):
        return _Options()
    try:
        return validate(_Options, json.loads(read_text(path)), "the app's options")
    except json.JSONDecodeError:
        raise UsageError(f"{path} is damaged; save the app's configuration again") from None
