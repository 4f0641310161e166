import pytest
from PIL import Image

import amr2
from amr2_edge.tasks.task import Task
from amr2_shared.images import as_jpeg


def picture(colour, shade=0, size=(96, 96)):
    values = {"red": (230 - shade, 20, 20), "blue": (20, 20, 230 - shade)}[colour]
    return as_jpeg(Image.new("RGB", size, values))


@pytest.fixture(scope="package")
def colours(tmp_path_factory, words_server, edge_models):
    """The file of a task that every model gets right, so the best at large ranks first."""
    examples = {c: [picture(c, shade) for shade in range(0, 100, 20)] for c in ("red", "blue")}
    task: Task = amr2.teach(examples, servers=[words_server.url], models=edge_models[:1])
    task.save(path := tmp_path_factory.mktemp("colours") / "colours.task")
    return path
