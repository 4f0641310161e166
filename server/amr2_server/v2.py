"""The Open Inference Protocol over REST."""

from importlib.metadata import version as installed_version

from flask import Blueprint, Response, jsonify, request
from werkzeug.exceptions import UnsupportedMediaType

from amr2_server import tensors
from amr2_server.caller import caller_of
from amr2_server.engine import Engine
from amr2_shared.errors import ImageError, UnknownModelError
from amr2_shared.web import read_body

_VERSION = "1"


def routes(engine: Engine) -> Blueprint:
    v2 = Blueprint("v2", __name__, url_prefix="/v2")

    def find(name: str, version: str) -> str:
        if version != _VERSION:
            raise UnknownModelError(f"every model has only the version {_VERSION}; ask for that")
        if not engine.find(name).classifies:
            raise UnknownModelError(
                f"model {name} has no classes, which are all that /v2 gives; use /v1/features"
            )
        return name

    @v2.get("", strict_slashes=False)
    def server_metadata() -> Response:
        return jsonify(
            name="amr2", version=installed_version("amr2"), extensions=["binary_tensor_data"]
        )

    @v2.get("/models/<name>")
    @v2.get("/models/<name>/versions/<version>")
    def model_metadata(name: str, version: str = _VERSION) -> Response:
        return jsonify(
            name=find(name, version),
            versions=[_VERSION],
            platform="amr2",
            inputs=[{"name": tensors.INPUT, "datatype": "BYTES", "shape": [-1]}],
            outputs=[{"name": n, "datatype": t, "shape": [-1]} for n, t in tensors.OUTPUTS.items()],
        )

    @v2.get("/models/<name>/ready")
    @v2.get("/models/<name>/versions/<version>/ready")
    def model_ready(name: str, version: str = _VERSION) -> Response:
        return jsonify(name=find(name, version), ready=True)

    @v2.post("/models/<name>/infer")
    @v2.post("/models/<name>/versions/<version>/infer")
    def infer(name: str, version: str = _VERSION) -> Response:
        caller, model = caller_of(request), find(name, version)
        if request.content_encoding not in (None, "identity"):
            raise UnsupportedMediaType("images do not compress; send the request as it is")
        asked, images = tensors.parse(read_body(request), request.headers.get(tensors.JSON_LENGTH))
        answers = []
        for position, image in enumerate(images):  # one by one, so other clients get their turns
            try:
                answers.append(engine.classify(model, image, caller))
            except ImageError as error:
                raise type(error)(f"image {position}: {error}") from None
        head, tail = tensors.render(asked, answers, model, _VERSION)
        if tail is None:
            return Response(head, mimetype="application/json")
        headers = {tensors.JSON_LENGTH: str(len(head))}
        return Response(head + tail, headers=headers, mimetype="application/octet-stream")

    return v2
