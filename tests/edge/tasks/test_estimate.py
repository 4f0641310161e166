"""Occasions, the likely range, and pictures that lie between two classes."""

import os
import random
from datetime import datetime
from types import SimpleNamespace

import pytest
from PIL import Image, ImageDraw

import amr2
from amr2_edge.lanes.advice import outclassed
from amr2_edge.lanes.timing import Profile, Timing
from amr2_edge.tasks.occasions import likely_range, occasions_of, time_in_name, times_of
from amr2_edge.tasks.review import reason_for
from amr2_shared.images import as_jpeg
from amr2_shared.wire import ModelInfo
from harness.scenes import as_a_camera_sees

MOMENT = datetime(2024, 5, 6, 7, 8, 9).timestamp()


def door(open_by, seed, gain=None):
    picture = Image.new("RGB", (320, 240), (170, 160, 140))
    draw, bottom = ImageDraw.Draw(picture), 30 + round(200 * (1 - open_by))
    draw.rectangle((40, 30, 280, 230), (25, 25, 30))
    if open_by < 1:
        draw.rectangle((40, 30, 280, bottom), (225, 225, 220))
        for y in range(bottom, 30, -40):
            draw.line((40, y, 280, y), (120, 120, 120), 2)
    return as_jpeg(as_a_camera_sees(picture, seed, gain or random.Random(seed).uniform(0.7, 1.15)))


def write_doors(folder, apart_s):
    for label, open_by in (("closed", 0), ("open", 1)):
        (folder / label).mkdir(parents=True)
        for n in range(10):
            name = f"{datetime.fromtimestamp(MOMENT + n * apart_s):%Y%m%d_%H%M%S}.jpg"
            (folder / label / name).write_bytes(door(open_by, n + 100 * open_by))
    return folder


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("a/IMG_20240506_070809.jpg", MOMENT),
        ("door 2024-05-06T07.08.09.png", MOMENT),
        ("2024-05-06 bay-12.jpg", datetime(2024, 5, 6).timestamp()),
        ("1714979289123.jpg", 1714979289),
        ("20241399_000000.jpg", None),
        ("2024-05-06/lc-00005.jpg", None),
    ],
)
def test_a_name_may_tell_the_time(name, time):
    assert time_in_name(name) == time


@pytest.mark.parametrize(("ages", "count"), [((0, 900, 90_000, 95_000), 3), ((0, 0, 9e4, 9e4), 4)])
def test_file_dates_count_unless_the_files_were_copied_together(tmp_path, ages, count):
    names = [str(tmp_path / f"{number}.jpg") for number in range(4)]
    for name, age in zip(names, ages, strict=True):
        (tmp_path / name).touch()
        os.utime(name, (MOMENT - age, MOMENT - age))
    assert len(set(occasions_of(times_of(names, [None] * 4)).tolist())) == count


def test_more_days_narrow_the_range_where_more_pictures_of_one_day_do_not():
    assert likely_range(0.95, 5000, days=1)[0] < 0.7 < 0.85 < likely_range(0.95, 200, days=30)[0]


def test_one_burst_gives_no_figure_and_three_days_do(tmp_path, edge_models):
    burst, days = (
        amr2.teach(write_doors(tmp_path / str(apart_s), apart_s), models=edge_models[:1])
        for apart_s in (1, 7 * 3600)
    )
    printed = str(burst.kind.for_terminal(burst.report))
    assert "%" not in printed
    assert "Add pictures from 3 occasions" in printed
    assert burst.kind.for_page(burst.report).verdict.level == "unmeasured"
    assert burst.is_measured  # its heads are still those of its examples
    assert min(each.distinct for each in days.report.by_class) >= 5
    assert days.report.models[0].high == 1


def test_a_door_ajar_is_not_surely_closed(reference, tmp_path, edge_models):
    taught = amr2.teach(write_doors(tmp_path, 7 * 3600), models=edge_models)
    task = taught.renamed({"closed": "shut", "open": "open"})
    for model in edge_models:
        with amr2.Labeller(task=task, models=[model]) as labeller:
            for ajar in labeller.classify([door(share, 50) for share in (0.1, 0.2, 0.3)]):
                assert ajar.confidence < 0.55
                assert reason_for(ajar.confidence, 2, ajar.likeness) == "unsure"
            plain = labeller.classify([door(0, 51), door(0, 52, gain=0.35), door(1, 53, gain=0.35)])
        assert [each.label for each in plain if each.confidence > 0.7] == ["shut", "shut", "open"]


@pytest.mark.parametrize(
    ("accuracy", "margin", "is_advised"), [(0.55, 0, True), (0.55, 0.1, False), (0.5, 0, False)]
)
def test_no_model_is_written_off_on_an_assumed_accuracy_or_by_chance(accuracy, margin, is_advised):
    models = [
        ModelInfo(name=name, accuracy=own, input_size=224, label_set="a")
        for name, own in (("quick", 0.6), ("slow", accuracy))
    ]
    timing = Timing({"quick": Profile(0.01), "slow": Profile(0.1)})
    lane = SimpleNamespace(name="edge", models=models, timing=timing, slow={})
    assert bool(outclassed([lane], margin=margin)) == is_advised
