"""What the Home Assistant app asks of the Supervisor.

The Supervisor's token is new at every start, and is never stored. It goes to three places only: the
broker's login, the list of states, and a camera's picture. No redirect is followed with it.
"""

import re
from typing import Annotated

from pydantic import BaseModel, Field, SecretStr, ValidationError

from amr2_edge.config import Supervisor
from amr2_edge.urls import describe_failure
from amr2_shared.errors import OutputError
from amr2_shared.settings import Port

_TIMEOUT_S = 5.0
_NO_BROKER = (
    "Home Assistant has no MQTT broker, so it gets no sensors yet; install and start its Mosquitto "
    "broker app, and add the MQTT integration that it then offers. amr2 finds the broker by "
    "itself. If yours runs elsewhere, add it under Set-up as an MQTT output"
)


class Login(BaseModel):
    """Under the names that an MQTT output has for them."""

    host: Annotated[str, Field(min_length=1)]
    port: Port
    tls: bool = Field(False, alias="ssl")
    username: str | None = None
    password: SecretStr | None = None


class _Reply(BaseModel):
    data: Login


class NoBrokerError(OutputError):
    """The Supervisor has answered, and knows none."""


def core_url(supervisor: Supervisor) -> str:
    """Home Assistant's own API lies under it."""
    return f"{supervisor.url}/core"


def authorisation(supervisor: Supervisor) -> dict[str, str]:
    return {"Authorization": f"Bearer {supervisor.token.get_secret_value()}"}


def is_camera(supervisor: Supervisor, url: str) -> bool:
    """The whole text is compared, so no library can take it for another host or path."""
    start = re.escape(f"{core_url(supervisor)}/api/camera_proxy/camera.")
    return re.fullmatch(f"{start}[a-z0-9_]+", url) is not None


def broker_login(supervisor: Supervisor) -> Login:
    """Raises OutputError."""
    from amr2_edge.sources.camera_http import CameraSession

    url = f"{supervisor.url}/services/mqtt"
    try:
        with CameraSession(url, authorisation(supervisor), None, None) as session:
            reply = session.get(url, timeout=_TIMEOUT_S, allow_redirects=False)
        if reply.status_code == 200:
            return _Reply.model_validate_json(reply.content).data
        cause = f"HTTP {reply.status_code}"
    except ValidationError:
        cause = "its answer is not understood"
    except OSError as error:
        cause = describe_failure(error)
    if cause == "HTTP 400":
        raise NoBrokerError(_NO_BROKER)
    raise OutputError(
        f"Home Assistant's Supervisor does not say where the broker is ({cause}); amr2 keeps "
        "asking. If this lasts, restart the app"
    )
