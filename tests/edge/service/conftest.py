import pytest

from tests.support.garage import Scene
from tests.support.scenes import examples
from tests.support.shelf import Shelf


@pytest.fixture(scope="session")
def small(edge_models):
    return edge_models[:1]


@pytest.fixture(scope="session")
def lesson(photos):
    """Examples of ``cup``, which the photo ``coffee`` shows, and of ``launch``, in ``rocket``."""
    crops = examples(photos, 4)
    return {
        "cup": [photos["coffee"], *crops["cup"]],
        "launch": [photos["rocket"], *crops["launch"]],
    }


@pytest.fixture(scope="session")
def shelf(photos, small, reference):
    """What is familiar depends on the model, so this needs the real MobileNet."""
    return Shelf(photos, small)


@pytest.fixture(scope="session")
def scene(photos, small):
    return Scene(photos, small)
