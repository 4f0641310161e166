import pytest
import requests

from amr2_shared.labels import IMAGENET
from harness.processes import Server
from harness.reference import ESPRESSO, expected, first_column


def classify(server, data=None, **options):
    return requests.post(f"{server.url}/v1/classify", data, timeout=60, **options)


def test_the_image_may_be_the_body_a_form_field_or_chunked(server, photos):
    photo = photos["coffee"]
    form = {"Content-Type": "application/x-www-form-urlencoded"}  # what curl sends by default
    for reply in (
        classify(server, photo),
        classify(server, photo, headers=form),
        classify(server, files={"image": photo}),
        classify(server, iter([photo[:999], photo[999:]])),
    ):
        answer = reply.json()
        assert (answer["class_id"], answer["label"]) == (ESPRESSO, "espresso")
        assert answer["model"] == "resnet50"
        assert 0.5 < answer["confidence"] <= 1
        assert answer["timings"]["inference_s"] > 0


def test_top_adds_runners_up(server, photos):
    answer = classify(server, photos["cat"], params={"top": 5}).json()
    confidences = [candidate["confidence"] for candidate in answer["top"]]
    assert len({candidate["class_id"] for candidate in answer["top"]}) == 5
    assert confidences == sorted(confidences, reverse=True)
    assert answer["top"][0]["class_id"] == answer["class_id"]


def test_models_and_health(server):
    (model,) = requests.get(f"{server.url}/v1/models", timeout=10).json()["models"]
    assert model.items() >= {"name": "resnet50", "accuracy": 0.804, "input_size": 224}.items()
    assert model["label_set"] == IMAGENET
    assert requests.get(f"{server.url}/healthz", timeout=10).ok


@pytest.mark.parametrize(
    ("method", "path", "options", "status", "message"),
    [
        ("POST", "/v1/classify", {}, 400, "no image"),
        ("POST", "/v1/classify", {"files": {"photo": b"x"}}, 400, "field 'image'"),
        ("POST", "/v1/classify", {"data": b"<html>" * 9}, 415, "HTML"),
        ("POST", "/v1/classify", {"data": b"photo.jpg"}, 400, "put @ before it"),
        ("POST", "/v1/classify?top=0", {"data": b"x"}, 400, "top must be"),
        ("POST", "/v1/classify?model=resnet5", {"data": b"x"}, 404, "'resnet50'?"),
        ("GET", "/v1/classify", {}, 405, "Method Not Allowed"),
        ("GET", "/nothing", {}, 404, "Not Found"),
    ],
)
def test_bad_requests_get_json_errors(server, method, path, options, status, message):
    reply = requests.request(method, server.url + path, timeout=10, **options)
    assert reply.status_code == status
    assert message in reply.json()["error"]


@pytest.mark.parametrize("row", expected("inputs"), ids=first_column)
def test_files_as_devices_save_them(reference, server, row):
    reply = classify(server, (reference / "inputs" / row["file"]).read_bytes())
    assert str(reply.json().get("class_id", "error")) == row["expected"]
    assert reply.status_code < 500


@pytest.mark.slow
def test_tensorflow_gives_the_same_labels_on_clear_photos(server, photos, tmp_path):
    with Server(tmp_path, runtime="tensorflow") as other:
        for name in ("coffee", "camera", "cat"):
            ours, theirs = (classify(s, photos[name]).json() for s in (server, other))
            assert ours["class_id"] == theirs["class_id"]
            assert ours["confidence"] == pytest.approx(theirs["confidence"], abs=0.15)
