"""The edge's side of the ``/v1`` routes. Nothing that a server says is trusted unchecked."""

import base64
import contextlib
import ssl
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

import numpy as np
from pydantic import BaseModel, ValidationError

from amr2_edge.lanes.connection import Connections, Reply
from amr2_shared.cells import Cells
from amr2_shared.errors import BusyError, ImageError, ServerError, UsageError, reason
from amr2_shared.features import Block, Features, Floats32
from amr2_shared.wire import (
    CLIENT_HEADER,
    REMAINING_HEADER,
    CellReply,
    Classification,
    Failure,
    FeatureReply,
    LabelList,
    ModelInfo,
    ModelList,
    TextReply,
    TextRequest,
)

M = TypeVar("M", bound=BaseModel)
_ABOUT_THE_BODY = (400, 413, 415, 422)


class Client:
    """Talks to one server. Any thread may call it."""

    def __init__(
        self,
        url: str,
        token: str | None = None,
        ca_file: Path | None = None,
        is_from_page: bool = False,
    ) -> None:
        self.url, self._is_from_page = url, is_from_page
        try:
            tls = ssl.create_default_context(cafile=ca_file) if url.startswith("https") else None
        except OSError as error:
            raise UsageError(
                f"ca_file {ca_file} cannot be used ({reason(error)}); name a PEM certificate"
            ) from None
        self._connections = Connections(url, tls, is_from_page)
        self._headers = {CLIENT_HEADER: uuid.uuid4().hex[:12]}
        if token:
            self._headers["Authorization"] = f"Bearer {token}"

    def models(self, limit_s: float) -> list[ModelInfo]:
        return self.listing(limit_s).models

    def listing(self, limit_s: float) -> ModelList:
        reply = self._connections.request("/v1/models?all=true", None, self._headers, limit_s)
        return self._parse(ModelList, reply)

    def labels(self, model: str, limit_s: float) -> list[str]:
        path = f"/v1/labels?model={quote(model, safe='')}"
        return self._parse(
            LabelList, self._connections.request(path, None, self._headers, limit_s)
        ).labels

    def classify(self, data: bytes, model: str, limit_s: float) -> Classification:
        """Raises ImageError if the server refuses this image, ServerError if it fails."""
        answer = self._parse(Classification, self._post("classify", data, model, limit_s))
        if answer.model != model:
            raise ServerError(f"it answered with another model than {model}")
        return answer

    def features(self, data: bytes, model: ModelInfo, limit_s: float) -> Features:
        """As :meth:`classify`. They are those of this very build of the model, or it raises."""
        answer = self._parse(FeatureReply, self._post("features", data, model.name, limit_s))
        _check_build(answer.features_id == model.features_id, model)
        blocks = tuple(Block(each.kind, each.level, each.size) for each in answer.blocks)
        with contextlib.suppress(ValueError):
            if len(values := base64.b64decode(answer.values)) == sum(b.size for b in blocks):
                return Features.unpack(blocks, values)
        raise ServerError("its features are damaged; check the address and port")

    def cells(self, data: bytes, model: ModelInfo, side: int, limit_s: float) -> Cells:
        """As :meth:`features`."""
        answer = self._parse(CellReply, self._post("cells", data, model.name, limit_s, side))
        _check_build(answer.cells_id == model.cells_id, model)
        try:
            return Cells.unpack(base64.b64decode(answer.values))
        except ValueError:
            raise ServerError("its cells are damaged; check the address and port") from None

    def text(self, texts: Sequence[str], model: ModelInfo, limit_s: float) -> Floats32:
        """A row for each text. Raises UsageError if the server refuses one, as too long."""
        body = TextRequest(texts=list(texts)).model_dump_json().encode()
        reply = self._send("text", body, "application/json", model.name, limit_s)
        if reply.status in _ABOUT_THE_BODY:
            raise UsageError(_failure(reply).error)
        answer = self._parse(TextReply, reply)
        _check_build(answer.features_id == model.features_id, model)
        if len(answer.vectors) != len(texts) or len(set(map(len, answer.vectors))) != 1:
            raise ServerError("its vectors of text are damaged; check the address and port")
        return np.array(answer.vectors, np.float32)

    def _post(self, route: str, data: bytes, model: str, limit_s: float, side: int = 0) -> Reply:
        reply = self._send(route, data, "application/octet-stream", model, limit_s, side)
        if reply.status in _ABOUT_THE_BODY:
            raise ImageError(f"the server refused the image: {_failure(reply).error}")
        return reply

    def _send(
        self, route: str, body: bytes, kind: str, model: str, limit_s: float, side: int = 0
    ) -> Reply:
        headers = self._headers | {"Content-Type": kind, REMAINING_HEADER: str(int(limit_s * 1000))}
        path = f"/v1/{route}?model={quote(model, safe='')}" + f"&side={side}" * bool(side)
        return self._connections.request(path, body, headers, limit_s)

    def _parse(self, kind: type[M], reply: Reply) -> M:
        if reply.status in (401, 403):
            remedy = "set AMR2_TOKEN to its own (AMR2_SERVER_TOKEN in the edge's container)"
            if self._is_from_page:
                remedy = "type the token that the server was started with"
            raise ServerError(f"it refuses the token (HTTP {reply.status}); {remedy}")
        if reply.status == 429 or (reply.status == 503 and reply.retry_after):
            whole_s = (
                int(reply.retry_after) if reply.retry_after and reply.retry_after.isdecimal() else 1
            )
            exact_s = _failure(reply).retry_after_s
            raise BusyError(
                f"it is busy (HTTP {reply.status})", whole_s if exact_s is None else exact_s
            )
        if reply.status != 200:
            raise ServerError(
                f"it answers HTTP {reply.status}; check the address and the server's log"
            )
        try:
            return kind.model_validate_json(reply.body)
        except ValidationError:
            raise ServerError("its answer is not amr2's JSON; check the address and port") from None

    def close(self) -> None:
        self._connections.close()


def _check_build(is_the_same: bool, model: ModelInfo) -> None:
    if not is_the_same:
        raise ServerError(f"its {model.name} has been replaced by another build")


def _failure(reply: Reply) -> Failure:
    try:
        return Failure.model_validate_json(reply.body)
    except ValidationError:
        return Failure(error=f"HTTP {reply.status}")
