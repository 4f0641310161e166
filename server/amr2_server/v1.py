"""amr2's own routes. ``openapi.json`` beside this file describes them."""

import re
from importlib import resources

from flask import Blueprint, Response, request

from amr2_server.caller import caller_of
from amr2_server.engine import Engine
from amr2_shared.errors import UsageError
from amr2_shared.web import as_json, uploaded_image
from amr2_shared.wire import LabelList, ModelList


def routes(engine: Engine) -> Blueprint:
    v1 = Blueprint("v1", __name__, url_prefix="/v1")

    @v1.post("/classify")
    def classify() -> Response:
        caller = caller_of(request)
        model = engine.find(request.args.get("model"))
        top = request.args.get("top")
        if top is not None and not re.fullmatch(r"[1-9][0-9]{0,2}|1000", top):
            raise UsageError("top must be a whole number from 1 to 1000")
        data = uploaded_image(request)
        return as_json(engine.classify(model.name, data, caller, int(top) if top else None))

    @v1.post("/features")
    def features() -> Response:
        caller = caller_of(request)
        model = engine.find(request.args.get("model"))
        return as_json(engine.features(model.name, uploaded_image(request), caller))

    @v1.get("/models")
    def models() -> Response:
        return as_json(ModelList(models=engine.models))

    @v1.get("/labels")
    def labels() -> Response:
        model = engine.find(request.args.get("model"))
        return as_json(LabelList(labels=list(engine.labels(model.name))))

    @v1.get("/openapi.json")
    def description() -> Response:
        file = resources.files(__package__).joinpath("openapi.json")
        return Response(file.read_bytes(), mimetype="application/json")

    return v1
