"""Fetching and building SigLIP 2: a tiny one, and in one slow test the real one."""

import contextlib
import hashlib
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from amr2_edge.lanes.client import Client
from amr2_models import embedders
from amr2_models.choice import ModelChoice
from amr2_models.siglip import pictures
from amr2_models.siglip.convert import Checkpoint, convert
from amr2_models.siglip.layers import PICTURES, Layers, layer_names
from amr2_models.siglip.weights import Weights
from amr2_server import siglip_runtime
from amr2_shared.errors import ModelError, UnusableModelError
from amr2_shared.features import places
from harness.processes import PATIENCE_S, Server, amr2, json_lines
from harness.tiny_siglip import HEADS, WIDTH
from harness.web import serving

FILES = ("model.safetensors", "tokenizer.model", "config.json")


@pytest.fixture
def folder(tiny_siglip2, tmp_path, monkeypatch):
    """A checkpoint of this test's own, and an empty cache."""
    monkeypatch.setenv("AMR2_CACHE_DIR", str(tmp_path / "cache"))
    return shutil.copytree(tiny_siglip2["path"], tmp_path / "mine")


def built(folder, int8):
    path = folder / f"{int8}.weights"
    convert(Checkpoint(*(folder / name for name in FILES)), path, int8)
    return path


def tower(path):
    return siglip_runtime.host(embedders.EmbedderFile("tiny", path, 0.9, "id"), 1, 1).sample


def least_cosine(one, other):
    return min(one.values[at] @ other.values[at] for at in places(one.blocks))


def test_openvino_and_numpy_compute_the_same_layers(folder, photos):
    weights, quick = Weights(folder / FILES[0]), tower(built(folder, int8=False))
    tensor = quick.prepare_whole.from_file(photos["coffee"])
    x, maps = pictures.embedded(weights, tensor), []
    for name in layer_names(weights, PICTURES):
        maps.insert(0, x := Layers(weights, HEADS).encoder(name, x))
    found = quick.features(tensor).values
    assert found == pytest.approx(pictures.pool(found[:WIDTH], maps).values, abs=1e-3)


def test_int8_stays_near_float_even_far_from_its_calibration(folder, photos):
    exact, rounded = (tower(built(folder, int8)) for int8 in (False, True))
    tensors = [exact.prepare_whole.from_file(photo) for photo in photos.values()]
    tensors += [exact.prepare_whole(Image.new("RGB", (9, 9), c)) for c in ("black", "white", "red")]
    for tensor in tensors:
        ours, theirs = rounded.features(tensor), exact.features(tensor)
        assert not np.array_equal(ours.values, theirs.values)
        assert least_cosine(ours, theirs) > 0.999


def test_no_pair_of_weights_can_overflow_without_vnni(folder):
    weights = Weights(built(folder, int8=True))
    matrices = [weights[n] for n in weights.names(PICTURES) if weights[n].dtype == np.int8]
    assert matrices
    for matrix in (each.astype(int) for each in matrices):
        for one_sign in (matrix.clip(min=0), -matrix.clip(max=0)):
            assert 255 * (one_sign[:, ::2] + one_sign[:, 1::2]).max() < 2**15


def test_it_is_built_once_again_if_damaged_and_anew_for_other_weights(folder):
    choice = ModelChoice.model_validate(str(folder))
    first = embedders.resolve(choice)
    stamp, content = first.path.stat().st_mtime_ns, first.path.read_bytes()
    assert embedders.resolve(choice).path.stat().st_mtime_ns == stamp

    first.path.write_bytes(content[:999])
    first.path.with_name(f".{first.path.name}.part").write_bytes(b"of a build that was killed")
    assert embedders.resolve(choice) == first
    assert first.path.read_bytes() == content
    assert len(list(first.path.parent.iterdir())) == 2  # with its checksum

    (folder / "config.json").write_text('{"vision_config": {"num_attention_heads": 4}}')
    assert embedders.resolve(choice).features_id != first.features_id


@pytest.mark.parametrize(
    ("file", "spoil", "message"),
    [
        (FILES[0], lambda data: data[: len(data) // 2], "cut short"),
        (FILES[0], lambda _: b"version https://git-lfs.github.com/spec/v1", "as safetensors"),
        (FILES[1], lambda _: b"{}", "tokenizer"),
        (FILES[2], lambda _: b"[", "configuration"),
    ],
)
def test_a_damaged_checkpoint_is_named(folder, file, spoil, message):
    (folder / file).write_bytes(spoil((folder / file).read_bytes()))
    with pytest.raises(UnusableModelError, match=f"{file}.*{message}"):
        built(folder, int8=True)
    assert sorted(path.name for path in folder.iterdir()) == sorted(FILES)


def test_a_folder_that_holds_no_checkpoint_is_told_what_it_lacks(tmp_path):
    with pytest.raises(UnusableModelError, match=r"model\.safetensors, tokenizer\.model"):
        embedders.resolve(ModelChoice(path=tmp_path))


def test_nothing_is_fetched_into_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("AMR2_CACHE_DIR", str(tmp_path / "file"))
    with pytest.raises(ModelError, match="read-only; set AMR2_CACHE_DIR"):
        embedders.resolve(ModelChoice(name="siglip2"))


def test_it_is_listed_and_an_edge_is_told_to_run_it_on_a_server(tmp_path, photos):
    env = {"AMR2_CACHE_DIR": tmp_path}
    listed = {each["name"]: each for each in json_lines(amr2("models", "list", "--json", env=env))}
    assert listed["siglip2"]["accuracy"] > listed["resnet50"]["accuracy"]
    assert not listed["siglip2"]["cached"]
    (photo := tmp_path / "a.jpg").write_bytes(photos["coffee"])
    refused = amr2("classify", photo, "--model", "siglip2", status=2, env=env)
    assert "amr2-server --model siglip2" in refused.stderr


@contextlib.contextmanager
def hub(tmp_path, content, sent=None):
    """The environment of a process whose Hugging Face has this content in every file."""

    def handle(request):
        if content is None:
            return request.reply(404)
        headers = {"ETag": hashlib.sha256(content).hexdigest(), "X_Repo_Commit": "0" * 40}
        request.close_connection = True
        return request.reply(200, sent or content, Content_Length=len(content), **headers)

    with serving(handle) as url:
        yield {"HF_ENDPOINT": url, "HF_HOME": str(tmp_path / "hub"), "HF_HUB_OFFLINE": "0"}


@pytest.mark.parametrize(
    ("content", "sent", "message"),
    [
        (None, None, "check the network"),
        (b"a login page", None, "wrong SHA-256"),
        pytest.param(b"weights" * 99, b"wei", "check the network", marks=pytest.mark.slow),
    ],
    ids=["missing", "replaced", "cut"],
)
def test_a_failed_download_ends_in_one_line_and_builds_nothing(tmp_path, content, sent, message):
    with hub(tmp_path, content, sent) as env:
        done = amr2("models", "pull", "siglip2", status=1, env=env | {"AMR2_CACHE_DIR": tmp_path})
    assert message in done.stderr.splitlines()[-1]
    assert not list(tmp_path.glob("models/*"))


def test_a_download_shows_progress_in_a_log_and_a_damaged_copy_is_fetched_again(tmp_path):
    program = f"""if True:
        from amr2_models import catalogue, hub
        from amr2_shared.logs import start_logging
        start_logging()
        checksum = "{hashlib.sha256(b"weights").hexdigest()}"
        file = catalogue.HubFile(repo="a/b", revision="0" * 40, file="m.bin", sha256=checksum)
        hub.fetch(file).write_bytes(b"damaged")
        print(hub.fetch(file).read_text())"""
    with hub(tmp_path, b"weights") as env:
        command = [sys.executable, "-c", program]
        done = subprocess.run(command, env=os.environ | env, capture_output=True, check=False)
    assert done.stdout.split() == [b"weights"], done.stderr
    assert b"m.bin:   0%" in done.stderr
    assert b"\r" not in done.stderr


@pytest.mark.slow
def test_the_real_weights_match_transformers_beside_resnet50_in_1200_mb(reference, tmp_path):
    expected = json.loads((reference / "siglip2-reference.json").read_text())
    embedders.resolve(ModelChoice(name="siglip2"))  # however long the download takes
    with (
        Server(tmp_path, models=["resnet50", "siglip2"]) as server,
        contextlib.closing(Client(server.url)) as client,
    ):
        model = client.models(PATIENCE_S)[1]
        for file, vector in expected["images"].items():
            found = client.features((reference / file).read_bytes(), model, PATIENCE_S)
            assert found.values[: len(vector)] @ vector > 0.995
        vectors = client.text([text.upper() for text in expected["texts"]], model, PATIENCE_S)
        for ours, theirs in zip(vectors, expected["texts"].values(), strict=True):
            assert ours == pytest.approx(theirs["vector"], abs=2e-4)
        assert server.peak_mb() < 1200
