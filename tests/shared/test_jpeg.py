"""Stopping a JPEG's decoder early must change nothing that a model sees."""

import io
import random

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from PIL import ExifTags, Image

from amr2_shared.errors import IncompleteImageError
from amr2_shared.images import decode
from amr2_shared.preprocessing import Preprocessor, Recipe


def bright_noise(size, mode="RGB", **options):
    """Far from black, so that a blank row within a filter's reach would show."""
    noise = Image.frombytes("RGB", size, random.Random(0).randbytes(3 * size[0] * size[1]))
    file = io.BytesIO()
    noise.point(lambda level: 128 + level // 2).convert(mode).save(file, "JPEG", **options)
    return file.getvalue()


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    size=st.tuples(st.integers(1, 700), st.integers(1, 700)),
    tensor=st.sampled_from([(8, 8), (32, 32), (33, 33), (24, 48), (48, 24), (128, 128)]),
    recipe=st.builds(
        Recipe,
        crop=st.sampled_from([0.5, 0.875, 0.95, 1.0]),
        interpolation=st.sampled_from(["bilinear", "bicubic"]),
    ),
    orientation=st.integers(1, 8),
    mode=st.sampled_from(["RGB", "L", "CMYK"]),
    options=st.fixed_dictionaries(
        {
            "progressive": st.booleans(),
            "subsampling": st.integers(0, 2),
            "restart_marker_rows": st.integers(0, 1),
        }
    ),
)
@example((81, 113), (8, 8), Recipe(), 1, "RGB", {})
def test_the_tensor_is_that_of_the_whole_picture(size, tensor, recipe, orientation, mode, options):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    data = bright_noise(size, mode, exif=exif.tobytes(), **options)
    prepare = Preprocessor(recipe, tensor, np.uint8)
    assert np.array_equal(prepare.from_file(data), prepare(decode(data, prepare.min_side)))


@pytest.mark.parametrize("progressive", [False, True])
def test_rows_below_the_central_square_are_not_decoded(progressive):
    picture = np.asarray(decode(bright_noise((400, 800), progressive=progressive), 100, 1.0))
    assert picture.shape == (200, 100, 3)
    assert picture[:150].min() > 100
    assert picture[150:].max() == 0


@pytest.mark.parametrize(
    "oddity",
    [b"\xff", b"junk", b"\xff\xd0", b"\xff\xfe\0\x0b\xff\xc0\0\x11\x08\x03\x20\x01\x90"],
    ids=["padding", "stray bytes", "a marker with no length", "a frame header in a comment"],
)
def test_an_odd_header_does_no_harm(oddity):
    data = bright_noise((400, 800))
    odd = data.replace(b"\xff\xc0", oddity + b"\xff\xc0", 1)
    found, whole = np.asarray(decode(odd, 100, 1.0)), np.asarray(decode(data, 100))
    assert np.array_equal(found[:150], whole[:150])


def test_a_file_cut_off_below_the_square_is_still_incomplete():
    data = bright_noise((400, 800))
    with pytest.raises(IncompleteImageError):
        decode(data[: len(data) * 9 // 10], 100, 1.0)
