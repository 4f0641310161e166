"""A server with a model that has no classes of its own, but knows words."""

import contextlib
import io

import numpy as np
import pytest
from PIL import Image

from amr2_edge.lanes.client import Client
from harness.processes import PATIENCE_S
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
