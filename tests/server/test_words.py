"""A server with a model that has no classes of its own, but knows words."""

import contextlib
import io
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import requests
from PIL import Image

from amr2_edge.lanes.client import Client
from amr2_server.app import create_app
from amr2_server.config import ServerConfig
from amr2_server.engine import Caller, Engine
from amr2_server.metrics import Metrics
from amr2_shared.errors import UsageError
from harness.processes import PATIENCE_S, wait_for
from harness.tiny_siglip import COLOURS, WIDTH


@pytest.fixture
def client(words_server):
    with contextlib.closing(Client(words_server.url)) as connected:
        yield connected


@pytest.fixture
def model(client):
    return client.models(PATIENCE_S)[1]


def tinted(photo, colour):
    picture = Image.open(io.BytesIO(photo)).convert("RGB")
    file = io.BytesIO()
    Image.blend(picture, Image.new("RGB", picture.size, colour), 0.7).save(file, "JPEG")
    return file.getvalue()


def test_words_point_as_the_pictures_that_they_describe(client, model, photos):
    texts = client.text([f"this is a photo of a {c} door." for c in COLOURS], model, PATIENCE_S)
    assert np.linalg.norm(texts, axis=1) == pytest.approx(1, abs=1e-5)
    for photo in photos.values():
        found = [client.features(tinted(photo, c), model, PATIENCE_S) for c in COLOURS]
        cosines = np.array([each.values[:WIDTH] for each in found]) @ texts.T
        assert cosines.argmax(1).tolist() == [0, 1, 2]


def test_the_embedding_comes_first_and_then_the_pooled_maps(client, model, photos):
    found = client.features(photos["coffee"], model, PATIENCE_S)
    maps = [(kind, level, WIDTH) for kind in ("mean", "deviation") for level in range(4)]
    assert list(found.blocks) == [("mean", 0, WIDTH), *maps]


def test_any_text_is_just_text_and_case_does_not_matter(client, model):
    texts = ["a red door", "A RED Door", "a red door<eos>", "a red door<pad>", "红色的门 🚪\0"]
    vectors = client.text(texts, model, PATIENCE_S)
    assert np.array_equal(vectors[0], vectors[1])
    assert len({vector.tobytes() for vector in vectors}) == len(texts) - 1


def test_a_text_that_does_not_fit_is_refused_and_not_cut(client, model):
    assert len(client.text([" ".join(["red"] * 63)], model, PATIENCE_S)) == 1
    for words in (64, 100_000):
        with pytest.raises(UsageError, match=r"'red red .{50,60}…' is too long.*shorten it"):
            client.text(["a door", " ".join(["red"] * words)], model, PATIENCE_S)
    with pytest.raises(UsageError, match="empty"):
        client.text([" "], model, PATIENCE_S)


@pytest.mark.parametrize(
    "body", [b"", b"a door", b'["a door"]', b'{"texts": "a door"}', b'{"texts": ["\\ud800"]}']
)
def test_a_body_of_another_shape_is_shown_the_right_one(words_server, body):
    reply = requests.post(f"{words_server.url}/v1/text", body, timeout=PATIENCE_S)
    assert reply.status_code == 400
    assert '{"texts": [' in reply.json()["error"]


def test_a_server_without_words_says_how_to_get_them(light_server):
    reply = requests.post(f"{light_server.url}/v1/text", json={"texts": ["a"]}, timeout=PATIENCE_S)
    assert reply.status_code == 404
    assert "--model siglip2" in reply.json()["error"]


def test_texts_are_counted(client, model, words_server):
    client.text(["a door"], model, PATIENCE_S)
    page = requests.get(f"{words_server.url}/metrics", timeout=PATIENCE_S).text
    assert 'amr2_server_texts_total{model="siglip2"}' in page


def test_who_does_not_ask_for_all_models_meets_only_classifiers(edge_models, tiny_siglip2, photos):
    config = ServerConfig(models=[tiny_siglip2, edge_models[0]], runtime="litert")
    web = create_app(config).test_client()

    def listed(path):
        return [each["name"] for each in web.get(path).json["models"]]

    assert listed("/v1/models") == [edge_models[0]]
    assert listed("/v1/models?all=true") == ["siglip2", edge_models[0]]
    for route in ("classify", "features"):
        assert web.post(f"/v1/{route}", data=photos["coffee"]).json["model"] == edge_models[0]
    assert web.post("/v1/text", json={"texts": ["red"]}).json["model"] == "siglip2"
    assert web.get("/v1/labels").status_code == 200
    assert web.get("/v2/models/siglip2").status_code == 404


def test_a_server_with_no_classifier_tells_an_earlier_edge_why(tiny_siglip2, photos):
    web = create_app(ServerConfig(models=[tiny_siglip2])).test_client()
    assert web.get("/v1/models").json["models"][0]["name"] == "siglip2"
    reply = web.post("/v1/classify", data=photos["coffee"])
    assert reply.status_code == 400  # of which an earlier edge shows the text
    assert "--model resnet50" in reply.json["error"]


def test_a_container_serves_the_models_that_it_was_built_with(monkeypatch):
    monkeypatch.setenv("AMR2_SERVER_MODELS", "resnet50 siglip2")
    assert [choice.title for choice in ServerConfig().models] == ["resnet50", "siglip2"]
    assert [choice.title for choice in ServerConfig(models=["siglip2"]).models] == ["siglip2"]


def test_slow_requests_hold_up_no_quick_one_and_other_clients_for_one_turn(
    edge_models, tiny_siglip2, photos, monkeypatch
):
    config = ServerConfig(models=[edge_models[0], tiny_siglip2], runtime="litert", interpreters=1)
    engine, photo = Engine(config, Metrics()), photos["coffee"]
    slow, begun, may_end = engine._models["siglip2"], [], threading.Event()

    def held(work, kind):
        def waiting(given):
            begun.append(kind)
            assert may_end.wait(PATIENCE_S)
            return work(given)

        return waiting

    monkeypatch.setattr(slow.sample, "features", held(slow.sample.features, "greedy"))
    monkeypatch.setattr(slow.reader, "embed", held(slow.reader.embed, "modest"))
    with ThreadPoolExecutor(9) as pool:
        try:
            greedy = Caller("greedy", None)
            asked = [pool.submit(engine.features, "siglip2", photo, greedy) for _ in range(8)]
            wait_for(lambda: slow.gate.waiting == 7)
            asked.append(pool.submit(engine.text, "siglip2", ["red"], Caller("modest", None)))
            wait_for(lambda: slow.gate.waiting == 8)
            for who in ("quick", "greedy"):
                assert engine.classify(edge_models[0], photo, Caller(who, None)).label == "espresso"
            assert not any(each.done() for each in asked)
        finally:
            may_end.set()
        assert all(each.result() for each in asked)
    assert begun.index("modest") == 2
