"""The Open Inference Protocol's bodies: JSON, and with the binary extension, raw tensors."""

import base64
import json
import math
import re
import struct
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from amr2_shared.errors import UsageError
from amr2_shared.settings import validate
from amr2_shared.wire import Classification

JSON_LENGTH = "Inference-Header-Content-Length"
INPUT = "image"
OUTPUTS = {"class_id": "INT64", "label": "BYTES", "confidence": "FP32"}
_MOST_IMAGES = 256
_LENGTH = struct.Struct("<I")


class _Parameters(BaseModel):
    binary_data_size: int | None = None
    binary_data: bool | None = None
    binary_data_output: bool = False


class _Input(BaseModel):
    name: Literal["image"]
    datatype: Literal["BYTES"]
    shape: Annotated[list[Annotated[int, Field(ge=1)]], Field(max_length=8)]
    data: list[str | list[str]] | str | None = None
    parameters: _Parameters | None = None


class _Output(BaseModel):
    name: Literal["class_id", "label", "confidence"]
    parameters: _Parameters | None = None


class InferRequest(BaseModel):
    id: str | None = None
    inputs: Annotated[list[_Input], Field(min_length=1, max_length=1)]
    outputs: list[_Output] | None = None
    parameters: _Parameters | None = None


def parse(body: bytes, json_length: str | None) -> tuple[InferRequest, list[bytes]]:
    """The request and its images' bytes."""
    if json_length and not (
        re.fullmatch("[0-9]{1,12}", json_length) and int(json_length) <= len(body)
    ):
        raise UsageError(f"{JSON_LENGTH} must be the length of the JSON at the body's start")
    split = int(json_length) if json_length else len(body)
    try:
        document = json.loads(body[:split])
    except (ValueError, RecursionError):
        raise UsageError("the body is not JSON; send an Open Inference Protocol request") from None
    asked = validate(InferRequest, document, "request")
    (tensor,) = asked.inputs
    count = math.prod(tensor.shape)
    if count > _MOST_IMAGES:
        raise UsageError(f"a request may hold {_MOST_IMAGES} images; split it")
    size = tensor.parameters and tensor.parameters.binary_data_size
    if size is None:
        images = _from_base64(tensor.data or [])
    elif size == len(body) - split:
        images = _from_binary(body, split, count)
    else:
        raise UsageError("binary_data_size must be the number of bytes after the JSON")
    if len(images) != count:
        raise UsageError(f"the shape promises {count} images, but the data holds {len(images)}")
    return asked, images


def _from_base64(data: Sequence[str | list[str]] | str) -> list[bytes]:
    rows = [data] if isinstance(data, str) else data
    texts = [text for row in rows for text in ([row] if isinstance(row, str) else row)]
    try:
        return [base64.b64decode("".join(text.split()), validate=True) for text in texts]
    except ValueError:
        raise UsageError("an image in JSON must be base64; encode it so") from None


def _from_binary(body: bytes, offset: int, count: int) -> list[bytes]:
    images: list[bytes] = []
    while offset + _LENGTH.size <= len(body) and len(images) < count:
        start = offset + _LENGTH.size
        offset = start + _LENGTH.unpack_from(body, offset)[0]
        images.append(body[start:offset])
    if offset != len(body):
        raise UsageError("each image must be its length, as a little-endian uint32, and its bytes")
    return images


def render(
    asked: InferRequest, answers: Sequence[Classification], model: str, version: str
) -> tuple[bytes, bytes | None]:
    """The reply's JSON, and its binary part if any output was asked for in binary."""
    all_binary = bool(asked.parameters and asked.parameters.binary_data_output)
    wanted: dict[str, bool | None]
    wanted = {o.name: (o.parameters or _Parameters()).binary_data for o in asked.outputs or ()}
    outputs, parts = [], []
    for name, binary in (wanted or dict.fromkeys(OUTPUTS)).items():
        values = [getattr(answer, name) for answer in answers]
        output: dict[str, Any] = {"name": name, "datatype": OUTPUTS[name], "shape": [len(values)]}
        if all_binary if binary is None else binary:
            parts.append(_pack(OUTPUTS[name], values))
            output["parameters"] = {"binary_data_size": len(parts[-1])}
        else:
            output["data"] = values
        outputs.append(output)
    reply = {"model_name": model, "model_version": version, "outputs": outputs}
    if asked.id is not None:
        reply["id"] = asked.id
    return json.dumps(reply).encode(), b"".join(parts) if parts else None


def _pack(datatype: str, values: list[Any]) -> bytes:
    if datatype == "BYTES":
        return b"".join(_LENGTH.pack(len(raw)) + raw for raw in map(str.encode, values))
    return struct.pack(f"<{len(values)}{'q' if datatype == 'INT64' else 'f'}", *values)
