"""Grouping, and a visit's one answer."""

import itertools
import random
from dataclasses import replace

import pytest

from amr2_edge.cards.answers import labels_of_files
from amr2_edge.outputs.jsonl import JsonLinesSettings
from amr2_edge.records.findings import Findings
from amr2_edge.records.job import Result
from amr2_edge.sensors.nothing import means_nothing
from amr2_edge.sensors.visits import Judge, with_visits
from tests.support.cards import HOUR, seen


def groups(results, gap_s=60):
    """For each result, the place of the first one that has the same visit."""
    visits = [result.visit for result in with_visits(results, gap_s, Judge())]
    return [visit and visits.index(visit) for visit in visits]


def test_a_pause_longer_than_the_gap_ends_a_visit():
    assert groups([seen(s) for s in (0, 60, 120, 181, 3 * HOUR)]) == [0, 0, 0, 3, 4]


def test_cameras_in_different_folders_are_kept_apart():
    folders = ("a/100RECNX", "a/100MEDIA", "b/100RECNX", "a/100RECNX", "20260501", "20160501")
    assert groups([seen(0, folder) for folder in folders]) == [0, 1, 2, 0, 4, 5]


def test_a_burst_goes_on_in_the_cards_next_folder():
    assert groups([seen(0, "a/100RECNX"), seen(1, "a/101RECNX"), seen(2, "b/101RECNX")]) == [
        0,
        0,
        2,
    ]


def test_the_order_of_the_photos_does_not_matter():
    chance = random.Random(1)
    results = [
        seen(second, chance.choice("ab"), **{chance.choice(["elk", "fox"]): chance.random()})
        for second in chance.sample(range(4000), 100)
    ]
    marked = set(with_visits(results, 60, Judge()))
    chance.shuffle(results)
    assert set(with_visits(results, 60, Judge())) == marked
    assert 20 < len({result.visit for result in marked}) < 80


def test_a_video_is_never_cut_and_joins_the_photos_around_it():
    frames = [seen(10, offset=offset) for offset in (0, 100, 200)]
    assert groups([seen(0), *frames, seen(260), seen(400)]) == [0, 0, 0, 0, 0, 5]


def test_a_file_that_cannot_be_read_is_in_no_visit_and_bridges_none():
    broken = Result("card/x.jpg", error="cut short", taken_at=seen(50).taken_at)
    assert groups([seen(0), broken, seen(100)]) == [0, None, 2]


def test_an_image_without_any_time_is_a_visit_by_itself():
    images = [replace(seen(), source=f"<image {n}>", taken_at=None) for n in range(2)]
    assert groups(images) == [0, 1]


def test_each_region_has_its_own_answer_for_one_visit():
    results = [seen(0, region="left", elk=0.9), seen(0, region="right"), seen(1, region="left")]
    marked = with_visits(results, 60, Judge())
    assert [result.visit_label for result in marked] == ["elk", "nothing", "elk"]
    assert len({result.visit for result in marked}) == 1


@pytest.mark.parametrize(
    ("photos", "answer"),
    [
        ([{}, {"elk": 0.6}, {}], "elk"),
        ([{"elk": 0.9}, {"elk": 0.85}, {"fox": 0.55}], "elk"),
        ([{"elk": 0.99}, {"fox": 0.55}, {"fox": 0.55}, {"fox": 0.55}], "elk"),
        ([{"fox": 0.6}, {"fox": 0.6}, {"elk": 0.62}], "fox"),
        ([{"elk": 0.6}, {"fox": 1.0, "unfamiliar": True}], "elk"),
        ([{"elk": 0.55}, {"fox": 0.4}, {"fox": 0.4}, {"fox": 0.4}], "elk"),
        ([{}, {"elk": 0.1}], "nothing"),
        ([{}, {}, {"elk": 0.3}], "unknown"),
        ([{}, {"unfamiliar": True}], "unknown"),
        ([{}, {"elk": 0.36, "fox": 0.33}], "unknown"),
    ],
)
def test_a_visit_gets_one_answer_from_all_of_its_photos(photos, answer):
    for order in itertools.permutations(photos):
        results = [seen(second, **photo) for second, photo in enumerate(order)]
        assert {result.visit_label for result in with_visits(results, 60, Judge())} == {answer}


def test_a_sure_second_kind_keeps_its_photos_and_its_folder():
    photos = [{"elk": 0.95}] * 5 + [{}, {"fox": 0.5, "elk": 0.1}, {"fox": 0.7}]
    results = with_visits([seen(s, **photo) for s, photo in enumerate(photos)], 60, Judge())
    answers = ["elk"] * 6 + ["fox"] * 2
    assert len({result.visit for result in results}) == 1
    assert [result.visit_label for result in results] == answers
    assert list(labels_of_files(results, Judge()).values()) == answers


def test_a_video_of_two_kinds_is_sorted_under_both_names():
    frames = [seen(offset=0, fox=0.9), seen(offset=1, elk=0.9), seen(offset=2, elk=0.9)]
    for results in (frames, with_visits(frames, 60, Judge())):
        assert labels_of_files(results, Judge()) == {"card/clip.mp4": "elk + fox"}


def test_the_readings_of_a_gauge_are_no_kinds():
    readings = [
        replace(
            seen(), label=str(n), confidence=0.9, probabilities=None, findings=Findings(value=n)
        )
        for n in (4, 5, 5)
    ]
    assert Judge().tally(readings).answers == {"5"}


def test_the_user_may_name_the_classes_that_mean_nothing():
    results = [seen(0, fox=0.5, nothing=0.45), seen(1, fox=0.99)]
    assert Judge().tally(results).answer == "fox"
    assert Judge(("Fox", "nothing")).tally(results).photo.shows.name == "NOTHING"


def test_the_usual_names_for_nothing_are_known():
    usual = ["Nothing", "EMPTY", "00_blanks", "no-animal", "none", "empty (night)", "vacío"]
    assert all(map(means_nothing, usual))
    assert not any(map(means_nothing, ["elk", "empty nest", "night", "animal", "12", "unknown"]))


def test_a_filter_can_keep_a_doubtful_nothing():
    results = [
        seen(elk=0.05),
        seen(elk=0.4),
        seen(unfamiliar=True),
        replace(seen(), visit_label="elk"),
        replace(seen(), visit_label="nothing"),
        seen(elk=0.9),
    ]

    def passing(**keys):
        output = JsonLinesSettings(type="jsonl", path="out.jsonl", **keys)
        return [place for place, result in enumerate(results) if output.wants(result)]

    assert passing(exclude_labels=["nothing"]) == [5]
    assert passing(exclude_labels=["nothing"], keep_doubtful=True) == [1, 2, 3, 5]
    assert passing(labels=["fox"], keep_doubtful=True) == []
