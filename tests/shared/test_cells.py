"""Cells: their size, where they see things, their bytes, and the models that give them."""

import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import flatbuffers
import numpy as np
import pytest
from PIL import Image

from amr2_models.loading import resolve
from amr2_server import runtimes
from amr2_shared import cell_network, tflite
from amr2_shared.cells import Cells, as_rows, size_at
from amr2_shared.errors import ServerError, UsageError
from amr2_shared.images import decode


@pytest.fixture(scope="module")
def picture(photos):
    return decode(photos["coffee"]).resize((800, 600))


def likeness(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


@pytest.mark.parametrize(
    ("picture", "side", "size"),
    [
        ((1920, 1080), 384, (512, 288)),
        ((1080, 1920), 384, (288, 512)),
        ((50, 50), 128, (128, 128)),
        ((4000, 10), 128, (288, 64)),
        ((1, 1), 64, (64, 64)),
    ],
)
def test_a_picture_keeps_its_shape_at_about_the_area(picture, side, size):
    assert size_at(picture, side) == size


@pytest.mark.parametrize("side", [63, 641])
def test_the_size_has_limits(side):
    with pytest.raises(UsageError, match="from 64 to 640"):
        size_at((100, 100), side)


def test_only_the_cells_near_a_change_change(edge_models, picture):
    network = resolve(edge_models[1]).cell_network()
    changed = picture.copy()
    changed.paste(Image.effect_mandelbrot((80, 80), (-2, -1, 1, 1), 20), (600, 100))
    before, after = (network.cells(each, 448) for each in (picture, changed))
    assert before.grid == (24, 32)
    apart = np.square(as_rows(before.fine) - as_rows(after.fine)).sum(axis=1).reshape(24, 32)
    row, column = np.unravel_index(apart.argmax(), apart.shape)
    assert 3 <= row <= 7 and 23 <= column <= 27
    assert apart[16:, :12].max() < 0.02 * apart.max()


def test_one_copy_serves_every_size_and_is_loaded_on_first_use(edge_models, picture, monkeypatch):
    loaded, load = [], cell_network.interpreter_class
    monkeypatch.setattr(cell_network, "interpreter_class", lambda: loaded.append(1) or load())
    network = resolve(edge_models[0]).cell_network(copies=2)
    assert not loaded
    sides = (256, 96, 320)
    alone = [network.cells(picture, side) for side in sides]
    assert len(loaded) == 1
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda side: network.cells(picture, side), sides * 4))
    assert len(loaded) <= 2
    assert all(np.array_equal(a.fine, b.fine) for a, b in zip(alone * 4, together, strict=True))


def test_a_model_with_its_size_built_in_keeps_that_size(edge_models, picture, tmp_path):
    schema = pytest.importorskip("ai_edge_litert.schema_py_generated")
    file = resolve(edge_models[0])
    model = schema.ModelT.InitFromPackedBuf(file.path.read_bytes(), 0)
    graph, code, reshape = model.subgraphs[0], schema.OperatorCodeT(), schema.OperatorT()
    code.builtinCode = code.deprecatedBuiltinCode = tflite.RESHAPE
    image = graph.tensors[graph.inputs[0]]
    reshape.opcodeIndex = len(model.operatorCodes)
    reshape.inputs, reshape.outputs = [len(graph.tensors)], list(graph.inputs)
    reshape.builtinOptionsType = schema.BuiltinOptions.ReshapeOptions
    reshape.builtinOptions = schema.ReshapeOptionsT()
    reshape.builtinOptions.newShape = image.shape
    graph.inputs = reshape.inputs
    model.operatorCodes.append(code)
    graph.tensors.append(image)
    graph.operators.insert(0, reshape)
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    (tmp_path / "own.tflite").write_bytes(builder.Output())

    own, side = replace(file, path=tmp_path / "own.tflite").cell_network(), image.shape[1]
    assert (own.fixed_side, file.cell_network().fixed_side) == (side, None)
    square = picture.resize((600, 600))
    assert (
        likeness(own.cells(square, 448).fine, file.cell_network().cells(square, side).fine) > 0.99
    )


def test_what_is_no_model_gives_no_cells():
    assert cell_network.layout_of(b"not a model") is None


def test_resnet50_cells_are_alike_under_both_runtimes_and_small_on_the_wire(picture):
    pytest.importorskip("openvino")
    file = resolve("resnet50")
    lite, vino = (runtimes.cell_network(name, file, 1, 1) for name in ("litert", "openvino"))
    assert lite.packed_id == vino.packed_id != lite.cells_id
    for side in (128, 448):
        cells = lite.cells(picture, side)
        assert likeness(cells.fine, vino.cells(picture, side).fine) > 0.9
    assert len(data := cells.packed()) < 110_000
    assert all(likeness(*pair) > 0.8 for pair in zip(cells, Cells.unpack(data), strict=True))


def test_two_values_in_a_channel_travel_exactly():
    level = np.where(np.random.default_rng(0).random((5, 7, 3)) < 0.3, 120, -90).astype(np.int8)
    back = Cells.unpack(Cells(level[:1, :1], level).packed())
    assert np.array_equal(back.fine, level) and np.array_equal(back.coarse, level[:1, :1])


def test_bytes_that_are_no_cells_are_the_servers_fault():
    level = np.ones((4, 4, 8), np.int8)
    plain = zlib.decompress(Cells(level, level).packed())
    wrong = (plain[:-1], plain + b"x", b"\xff" * 6 + plain[6:], bytes(100))
    for data in (b"", b"<html>", *map(zlib.compress, wrong)):
        with pytest.raises(ServerError, match="cannot be read"):
            Cells.unpack(data)
