"""Fixtures for real models and a real server.

With ``AMR2_TEST_DATA``, the edge runs the MobileNets. Without it, two small ResNets stand in, and
only the tests that need the reference data are skipped.
"""

import logging
import os
from pathlib import Path

import pytest

from amr2_edge.demo.stage import STAND_INS, load_photos
from amr2_models.cache import sole_maker_of
from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_models.loading import resolve
from harness.processes import Server, quick_starts
from harness.reference import REFERENCE
from tests.support.turns import Turns, is_alone

_TURNS = pytest.StashKey[Turns]()


def pytest_configure(config):
    # Built models are kept between runs. No test asks the MobileNets' publisher for anything.
    os.environ.setdefault("AMR2_CACHE_DIR", str(config.cache.mkdir("amr2")))
    mirror = REFERENCE / "models" if REFERENCE else config.cache.mkdir("no-models")
    os.environ["AMR2_MODELS_FROM"] = str(mirror)
    for name in ("AMR2_TOKEN", "NOTIFY_SOCKET", "STATE_DIRECTORY", "CREDENTIALS_DIRECTORY"):
        os.environ.pop(name, None)
    # Parallel workers inherit this. NumPy's idle threads would spin on each other's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    config.stash[_TURNS] = Turns(config.cache.mkdir("turns"))


def pytest_collection_modifyitems(items):
    """Tests that run alone come last, where they keep the fewest others waiting."""
    items.sort(key=is_alone)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item, nextitem):
    turns = item.config.stash[_TURNS]
    turns.enter(item)
    try:
        return (yield)
    finally:
        turns.leave(item, nextitem)


@pytest.fixture(scope="session", autouse=True)
def _quick_starts():
    with quick_starts():
        yield


@pytest.fixture(autouse=True)
def _log_levels():
    """A command that runs in this process sets them, which would hide later tests' warnings."""
    yield
    for package in ("amr2_edge", "amr2_models", "amr2_server", "amr2_shared"):
        logging.getLogger(package).setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def reference() -> Path:
    if REFERENCE is None:
        pytest.skip("needs the reference data: set AMR2_TEST_DATA")
    return REFERENCE


@pytest.fixture(scope="session")
def edge_models():
    """The names of a small and a medium model, already in the cache."""
    return [resolve(name).name for name in (EDGE_DEFAULTS if REFERENCE else STAND_INS)]


@pytest.fixture(scope="session")
def photos():
    """Real photos as JPEG bytes, by name. Every model calls ``coffee`` an espresso."""
    return load_photos(None)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A real ResNet50 server with its default configuration."""
    resolve("resnet50")
    with sole_maker_of("choice-of-runtime"):  # one worker times the runtimes, and the rest wait
        running = Server(tmp_path_factory.mktemp("server"))
    with running:
        yield running


@pytest.fixture(scope="session")
def light_server(tmp_path_factory, edge_models):
    """A real server with the medium model, for tests that are about the link and not the model."""
    settings = {"models": edge_models[1:], "runtime": "litert", "threads": 1}
    with Server(tmp_path_factory.mktemp("light"), **settings) as running:
        yield running


@pytest.fixture(scope="session")
def tiny_siglip2(tmp_path_factory):
    """The entry in a server's ``models`` for a tiny SigLIP 2 that knows red, green and blue."""
    from harness.tiny_siglip import tiny_siglip

    return tiny_siglip(tmp_path_factory.mktemp("siglip2"))


@pytest.fixture(scope="session")
def words_server(tmp_path_factory, edge_models, tiny_siglip2):
    """As ``light_server``, with the tiny SigLIP 2 as its second model."""
    settings = {"models": [edge_models[1], tiny_siglip2], "runtime": "litert", "threads": 1}
    with Server(tmp_path_factory.mktemp("words"), **settings) as running:
        yield running


@pytest.fixture
def roomy_s(server, photos):
    """A period with room for ten of the server's answers, as fast as this machine is now."""
    return max(1.0, 10 * server.answer_s(photos["coffee"]))
