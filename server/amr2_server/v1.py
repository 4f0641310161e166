"""amr2's own routes. ``openapi.json`` beside this file describes them."""

import re
from collections.abc import Callable
from importlib import resources

from flask import Blueprint, Response, request
from pydantic import ValidationError

from amr2_server.caller import caller_of
from amr2_server.engine import Engine
from amr2_shared.cores import own_cores
from amr2_shared.errors import UsageError
from amr2_shared.web import as_json, read_body, uploaded_image
from amr2_shared.wire import MOST_TEXTS, Cores, LabelList, ModelInfo, ModelList, TextRequest


def routes(engine: Engine, shares_cores: bool = True) -> Blueprint:
    v1 = Blueprint("v1", __name__, url_prefix="/v1")
    cores = own_cores() if shares_cores else Cores(machine=own_cores().machine, ids=[])

    def asked_for(suits: Callable[[ModelInfo], bool]) -> ModelInfo:
        """The model that the request names, or else the first that suits the route."""
        first = next((model.name for model in engine.models if suits(model)), None)
        return engine.find(request.args.get("model", first))

    @v1.post("/classify")
    def classify() -> Response:
        caller = caller_of(request)
        model = asked_for(lambda each: each.classifies)
        top = request.args.get("top")
        if top is not None and not re.fullmatch(r"[1-9][0-9]{0,2}|1000", top):
            raise UsageError("top must be a whole number from 1 to 1000")
        data = uploaded_image(request)
        return as_json(engine.classify(model.name, data, caller, int(top) if top else None))

    @v1.post("/features")
    def features() -> Response:
        caller = caller_of(request)
        model = asked_for(lambda each: each.classifies)
        return as_json(engine.features(model.name, uploaded_image(request), caller))

    @v1.post("/cells")
    def cells() -> Response:
        caller = caller_of(request)
        model = asked_for(lambda each: each.cells_id is not None)
        side = request.args.get("side", 0, type=int)
        return as_json(engine.cells(model.name, uploaded_image(request), side, caller))

    @v1.post("/text")
    def text() -> Response:
        caller = caller_of(request)
        model = asked_for(lambda each: each.knows_words)
        return as_json(engine.text(model.name, _texts(read_body(request)), caller))

    @v1.get("/models")
    def models() -> Response:
        wants_all = request.args.get("all", "").lower() in ("true", "1")
        listed = [model for model in engine.models if model.classifies or wants_all]
        # With nothing else to list, an earlier edge learns more from the refusal of /v1/classify.
        return as_json(ModelList(cores=cores, models=listed or engine.models))

    @v1.get("/labels")
    def labels() -> Response:
        model = asked_for(lambda each: each.classifies)
        return as_json(LabelList(labels=list(engine.labels(model.name))))

    @v1.get("/openapi.json")
    def description() -> Response:
        file = resources.files(__package__).joinpath("openapi.json")
        return Response(file.read_bytes(), mimetype="application/json")

    return v1


def _texts(body: bytes) -> list[str]:
    try:
        return TextRequest.model_validate_json(body).texts
    except ValidationError:
        raise UsageError(
            f"the body must be JSON in UTF-8 with 1 to {MOST_TEXTS} texts; "
            'send one like {"texts": ["an open door"]}'
        ) from None
