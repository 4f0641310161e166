import pytest

from tests.support.garage import Scene


@pytest.fixture(scope="session")
def scene(photos, edge_models):
    return Scene(photos, edge_models[:1])
