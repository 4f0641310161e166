"""Teaching models at sizes, and keeping examples large enough for that."""

import contextlib
import zipfile

import numpy as np
import pytest

import amr2
from amr2_edge.lanes.client import Client
from amr2_edge.records.heads import Heads, ModelOutputs
from amr2_edge.tasks.cell_table import CellTable
from amr2_edge.tasks.examples import large_copy, small_copy
from amr2_edge.tasks.kinds import KINDS, Listed
from amr2_shared.cells import Cells
from amr2_shared.errors import ImageError, ServerError
from amr2_shared.images import as_jpeg, decode, read_header
from amr2_shared.sizes import sides_worth_teaching
from amr2_shared.wire import ModelInfo

MODEL = ModelInfo(name="m", accuracy=0.5, input_size=224, label_set="x", cells_id="c")


@pytest.fixture(scope="module")
def frame(photos):
    return as_jpeg(decode(photos["coffee"]).resize((1920, 1080)))


@pytest.fixture(scope="module")
def task(tmp_path_factory, frame, edge_models, light_server):
    (folder := tmp_path_factory.mktemp("closer")).joinpath("1.jpg").write_bytes(frame)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(KINDS, "closer", Listed("closely", "tests.support.closer"))
        yield amr2.teach(closely=folder, models=edge_models[:1], servers=[light_server.url])


@pytest.mark.parametrize(
    ("size", "sides"),
    [
        ((60, 40), [128]),
        ((220, 150), [192]),
        ((400, 300), [256, 384]),
        ((4000, 3000), [256, 384, 512]),
    ],
)
def test_no_side_is_taught_that_is_much_more_than_the_pictures_have(size, sides):
    assert sides_worth_teaching(MODEL, [size]) == sides
    assert sides_worth_teaching(MODEL.model_copy(update={"fixed_side": 96}), [size]) == [96]
    assert sides_worth_teaching(MODEL.model_copy(update={"cells_id": None}), [size]) == []


def test_a_large_copy_has_the_largest_size_and_is_not_encoded_twice(frame):
    large = large_copy(frame, small_copy(frame)[1])
    assert read_header(large).upright_size == (683, 384)
    assert large_copy(large, small_copy(large)[1]) == large
    little = as_jpeg(decode(frame).resize((240, 200)))
    assert large_copy(little, small := small_copy(little)[1]) is small


def test_the_models_here_and_on_a_server_get_a_head_at_each_side(task, edge_models, light_server):
    with contextlib.closing(Client(light_server.url)) as client:
        theirs = client.models(30)[:1]
    assert [head.model for head in task.heads[:3]] == [
        f"{edge_models[0]}@{s}" for s in (256, 384, 512)
    ]
    heads = Heads("t", [], task.heads)
    assert [heads.rate(model).input_size for model in heads.at_sizes(theirs)] == [256, 384, 512]
    assert heads.is_taught(theirs[0]) and not heads.rate(theirs[0])


def test_both_copies_last_through_teaching_again(task, frame, edge_models, tmp_path):
    again = amr2.teach(task, models=edge_models[:1]).renamed({})
    (example,) = again.examples
    assert example.read() == small_copy(frame)[1]
    assert example.largest() == task.examples[0].largest() != example.read()
    assert all(
        np.array_equal(a.weights, b.weights)
        for a, b in zip(task.heads[:3], again.heads[:3], strict=True)
    )

    again.save(tmp_path / "new.task")
    with (
        zipfile.ZipFile(tmp_path / "new.task") as new,
        zipfile.ZipFile(tmp_path / "old.task", "w") as old,
    ):
        for name in set(new.namelist()) - {"large/0.jpg"}:
            old.writestr(name, new.read(name))
    assert amr2.Task.load(tmp_path / "old.task").examples[0].largest() == example.read()


def test_a_server_refuses_other_sides_and_another_build_is_noticed(frame, light_server):
    with contextlib.closing(Client(light_server.url)) as client:
        model = client.models(30)[0]
        assert client.cells(frame, model, 384, 30).grid == (18, 32)
        for side in (0, 32, 100, 672):
            with pytest.raises(ImageError, match="multiple of 32 from 64 to 640"):
                client.cells(frame, model, side, 30)
        with pytest.raises(ServerError, match="another build"):
            client.cells(frame, model.model_copy(update={"cells_id": "other"}), 128, 30)


def test_a_table_gives_back_cells_of_any_shape():
    chance = np.random.default_rng(0)
    given = [
        Cells(
            chance.integers(-9, 9, (n, 2, 3), np.int8),
            chance.integers(-9, 9, (2 * n, 4, 5), np.int8),
        )
        for n in (1, 3, 2)
    ]
    with CellTable() as table:
        for cells in given:
            table.add(cells)
        read = [*table[:1], *table.only(np.array([1, 2]))]
    assert all(all(map(np.array_equal, a, b)) for a, b in zip(given, read, strict=True))


def test_a_model_runs_once_however_often_a_head_asks():
    runs = []
    outputs = ModelOutputs(lambda: runs.append("features"), lambda: runs.append("cells"))
    outputs.cells(), outputs.cells()
    assert runs == ["cells"]
