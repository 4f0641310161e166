"""The server's configuration file."""

import os
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from amr2_models.catalogue import SERVER_DEFAULT
from amr2_models.choice import ModelChoices
from amr2_shared.access import ListenSettings
from amr2_shared.settings import Count, Port, Positive, RelativePath
from amr2_shared.wire import DEFAULT_PORT


def _default_models() -> Any:
    """A container names here the models that it was built with."""
    return os.environ.get("AMR2_SERVER_MODELS", "").split() or [SERVER_DEFAULT]


class ServerConfig(ListenSettings):
    """The whole file. Every key has a default."""

    port: Port = DEFAULT_PORT
    certificate: RelativePath | None = None
    private_key: RelativePath | None = None
    models: ModelChoices = Field(default_factory=_default_models, validate_default=True)
    runtime: Literal["auto", "litert", "openvino", "tensorflow"] = "auto"
    calibration_photos: RelativePath | None = None
    workers: Count = 1
    """Processes. One is enough until Python's own share of the work fills a core."""
    interpreters: Count | None = None
    """Images that each worker runs at once. Unset: one for each core."""
    threads: Count | None = None
    """For each interpreter. Unset: one, but a lone request may use every core."""
    shares_cores: bool = True
    """False tells an edge on this machine that the models take none of its cores, as on a GPU."""
    queue: Annotated[int, Field(ge=0, le=256, strict=True)] = 64
    max_upload_mib: Annotated[Positive, Field(le=64)] = 64.0
    upload_timeout: Positive = 30.0

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.private_key and not self.certificate:
            raise ValueError("private_key needs certificate; give both or neither")
        return self
