"""The server's configuration file."""

from typing import Literal

from pydantic import field_validator

from amr2_models.catalogue import SERVER_DEFAULT, lookup
from amr2_shared.access import ListenSettings
from amr2_shared.settings import Count, Port, RelativePath
from amr2_shared.wire import DEFAULT_PORT


class ServerConfig(ListenSettings):
    """The whole file. Every key has a default."""

    port: Port = DEFAULT_PORT
    models: tuple[str, ...] = (SERVER_DEFAULT,)
    runtime: Literal["litert", "tensorflow"] = "litert"
    calibration_photos: RelativePath | None = None
    interpreters: Count | None = None
    threads: Count = 1

    @field_validator("models")
    @classmethod
    def _are_known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not names:
            raise ValueError("the list is empty; name at least one model, or remove the key")
        return tuple(dict.fromkeys(lookup(name).name for name in names))
