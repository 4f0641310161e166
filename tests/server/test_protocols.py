"""The Open Inference Protocol against Triton's client, OpenAPI against the server, and metrics."""

import base64
import json
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import numpy as np
import pytest
import requests
import tritonclient.http as triton
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families
from tritonclient.utils import InferenceServerException

from amr2_server.app import create_app
from amr2_server.config import ServerConfig
from harness.processes import Server
from harness.reference import ESPRESSO

TRIPOD = 872


@pytest.fixture
def client(server):
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as client:
        yield client


def tensor(images, binary=True, shape=(-1,)):
    array = np.array(images if binary else list(map(base64.b64encode, images)), object).reshape(
        shape
    )
    return [
        triton.InferInput("image", list(array.shape), "BYTES").set_data_from_numpy(array, binary)
    ]


def test_health_and_metadata(client):
    assert client.is_server_live()
    assert client.is_server_ready()
    assert client.is_model_ready("resnet50", "1")
    assert not client.is_model_ready("other")
    assert client.get_server_metadata()["extensions"] == ["binary_tensor_data"]
    outputs = client.get_model_metadata("resnet50")["outputs"]
    assert [output["name"] for output in outputs] == ["class_id", "label", "confidence"]


@pytest.mark.parametrize(("binary", "shape"), [(True, (2,)), (True, (2, 1)), (False, (2,))])
def test_infer_with_several_images(client, photos, binary, shape):
    images = tensor([photos["coffee"], photos["camera"]], binary, shape)
    result = client.infer("resnet50", images, request_id="7")
    assert result.as_numpy("class_id").tolist() == [ESPRESSO, TRIPOD]
    assert result.as_numpy("label").tolist() == [b"espresso", b"tripod"]
    assert result.as_numpy("confidence").min() > 0.5
    assert result.get_response()["id"] == "7"


def test_each_output_comes_as_it_was_asked_for(client, photos):
    outputs = [triton.InferRequestedOutput("label", False), triton.InferRequestedOutput("class_id")]
    result = client.infer("resnet50", tensor([photos["coffee"]]), outputs=outputs)
    assert result.get_output("label")["data"] == ["espresso"]
    assert result.as_numpy("class_id").tolist() == [ESPRESSO]
    assert result.as_numpy("confidence") is None


def test_a_bad_image_is_named_by_its_position(client, photos):
    with pytest.raises(InferenceServerException, match=r"image 1: .*truncated"):
        client.infer("resnet50", tensor([photos["coffee"], photos["cat"][:999]]))


@pytest.mark.parametrize(
    ("changes", "tail", "message"),
    [
        ({"name": "pixels"}, b"", "inputs[0].name"),
        ({"datatype": "FP32"}, b"", "inputs[0].datatype"),
        ({"data": ["*"]}, b"", "base64"),
        ({"data": [1]}, b"", "inputs[0].data"),
        ({"shape": [2]}, b"", "promises 2"),
        ({"shape": [10**9]}, b"", "split it"),
        ({"parameters": {"binary_data_size": 9}}, b"1234", "binary_data_size"),
        ({"parameters": {"binary_data_size": 5}}, b"\xff\xff\xff\xffx", "little-endian"),
    ],
)
def test_a_malformed_inference_request_gets_400(server, changes, tail, message):
    image = {"name": "image", "datatype": "BYTES", "shape": [1], "data": ["AAAA"]} | changes
    head = json.dumps({"inputs": [image]}).encode()
    headers = {"Inference-Header-Content-Length": str(len(head))}
    url = f"{server.url}/v2/models/resnet50/infer"
    reply = requests.post(url, head + tail, headers=headers, timeout=10)
    assert reply.status_code == 400
    assert message in reply.json()["error"]


def closed(schema):
    """The schema with undocumented keys forbidden, so that the description cannot fall behind."""
    if isinstance(schema, dict):
        extra = {"additionalProperties": False} if "properties" in schema else {}
        return {key: closed(value) for key, value in schema.items()} | extra
    return schema


def test_the_running_server_gives_every_documented_reply_and_no_other(
    tmp_path, photos, edge_models, tiny_siglip2
):
    models = [*edge_models, tiny_siglip2]
    photo, token = photos["coffee"], {"Authorization": "Bearer sesame"}
    with Server(
        tmp_path, models=models, runtime="litert", token="sesame", max_upload_mib=1
    ) as server:
        description = requests.get(
            f"{server.url}/v1/openapi.json", headers=token, timeout=10
        ).json()
        validate(description)
        seen = set()
        uploads = [
            {"data": photo, "params": {"top": 3, "model": edge_models[1]}},
            {"files": {"image": photo}},
            {"data": photo[:999]},
            {"data": photo, "params": {"model": "other"}},
            {"data": bytes(2**21)},
            {"data": b"plain text, and no image"},
            {"data": photo, "headers": token | {"X-Amr2-Remaining-Ms": "0"}},
        ]
        words = {"json": {"texts": ["a red door"]}}
        texts = [
            words,
            {"json": {"texts": []}},
            words | {"params": {"model": "other"}},
            {"data": bytes(2**21)},
            words | {"headers": token | {"X-Amr2-Remaining-Ms": "0"}},
        ]
        for method, path, options in [
            *(
                ("post", f"/v1/{route}", each)
                for route in ("classify", "features")
                for each in uploads
            ),
            *(
                ("post", "/v1/cells", each | {"params": each.get("params", {}) | {"side": 128}})
                for each in uploads
            ),
            *(("post", "/v1/text", each) for each in texts),
            ("post", "/v1/features", {"data": photo, "params": {"model": "siglip2"}}),
            ("get", "/v1/models", {}),
            ("get", "/v1/models", {"params": {"all": "true"}}),
            ("get", "/v1/labels", {"params": {"model": "siglip2"}}),
            ("get", "/v1/labels", {}),
            ("get", "/v1/labels", {"params": {"model": "other"}}),
            ("get", "/v1/openapi.json", {}),
        ]:
            for given in ({"headers": token} | options, options | {"headers": {}}):
                reply = requests.request(method, server.url + path, timeout=30, **given)
                promised = description["paths"][path][method]["responses"][str(reply.status_code)]
                schema = promised["content"][reply.headers["Content-Type"]]["schema"]
                jsonschema.validate(
                    reply.json(), schema | {"components": closed(description["components"])}
                )
                assert all(header in reply.headers for header in promised.get("headers", ()))
                seen.add((path, method, str(reply.status_code)))
    paths = description["paths"]
    assert seen == {(p, m, s) for p in paths for m in paths[p] for s in paths[p][m]["responses"]}
    rules = create_app(ServerConfig(models=edge_models[:1])).url_map.iter_rules()
    assert {rule.rule for rule in rules if rule.rule.startswith("/v1")} == paths.keys()


def test_metrics_add_up_across_workers(tmp_path, photos, edge_models):
    with (
        Server(tmp_path, models=edge_models[:1], runtime="litert", workers=3) as server,
        ThreadPoolExecutor(8) as pool,
    ):
        bodies = [photos["coffee"]] * 60 + [b"plain text, and no image"] * 5
        list(pool.map(lambda b: requests.post(f"{server.url}/v1/classify", b, timeout=60), bodies))
        for _ in range(6):
            page = requests.get(f"{server.url}/metrics", timeout=10).text
            samples = {
                (sample.name.removeprefix("amr2_server_"), *sample.labels.values()): sample.value
                for family in text_string_to_metric_families(page)
                for sample in family.samples
            }
            assert samples["images_total", edge_models[0]] == 60
            assert samples["requests_total", "/v1/classify", "415"] == 5
            assert samples["stage_seconds_count", edge_models[0], "inference"] == 60
            assert samples["images_in_progress",] == 0
