"""``--timelapse``, without any model."""

import json
from pathlib import Path

import pytest

from amr2_edge.cards.timelapse import recognitions, root_of, write_file
from amr2_edge.records.job import Result
from amr2_edge.sensors.visits import Judge
from amr2_shared.errors import UsageError
from tests.support.cards import seen


def made_of(*results, boxes=None):
    return json.loads(json.dumps(recognitions(results, Path("card"), Judge(), boxes or {})))


def test_the_file_has_what_timelapse_reads():
    made = made_of(
        seen(0, "card/100", elk=0.2, fox=0.7), seen(1), Result("card/x.jpg", error="cut short")
    )
    assert made["info"]["format_version"] == "1.6"
    assert made["classification_categories"] == {"1": "elk", "2": "fox"}
    animal = {"category": "1", "conf": 0.9, "bbox": [0, 0, 1, 1]}
    assert made["images"] == [
        {
            "file": "100/0.jpg",
            "detections": [animal | {"classifications": [["2", 0.7], ["1", 0.2]]}],
        },
        {"file": "1.jpg", "detections": []},
    ]


def test_a_doubtful_nothing_is_a_detection_that_timelapse_shows_at_first():
    made = made_of(seen(0, elk=0.21), seen(1, unfamiliar=True), seen(2, unfamiliar=True, elk=1))
    detections = [image["detections"][0] for image in made["images"]]
    shown_from = made["info"]["detector_metadata"]["typical_detection_threshold"]
    assert all(detection["conf"] > shown_from for detection in detections)
    sure_from = made["info"]["classifier_metadata"]["typical_classification_threshold"]
    assert all(detection["classifications"][0][1] < sure_from for detection in detections)


def test_no_classification_has_the_name_of_a_detection():
    made = made_of(seen(0, animal=0.9, person=0.0), seen(1, animal=0.0, person=0.9))
    kinds = made["detection_categories"]
    assert not set(kinds.values()) & set(made["classification_categories"].values())
    found = [kinds[image["detections"][0]["category"]] for image in made["images"]]
    assert found == ["animal", "person"]


def test_a_region_is_a_detections_box():
    results = seen(region="near", elk=1), seen(region="far")
    (image,) = made_of(*results, boxes={"near": (0.25, 0.5, 0.75, 0.6)})["images"]
    assert [detection["bbox"] for detection in image["detections"]] == [[0.25, 0.5, 0.5, 0.1]]


def test_the_root_is_the_folder_that_holds_all_that_was_given(tmp_path):
    (tmp_path / "a").mkdir()
    assert root_of([tmp_path / "a"]) == root_of([tmp_path / "a/1.jpg"]) == tmp_path / "a"
    assert root_of([tmp_path / "a", tmp_path / "b/1.jpg"]) == tmp_path


def test_it_replaces_its_own_file_and_no_photo_task_or_other_programs_work(tmp_path, photos):
    for made in (made_of(seen(0)), made_of(seen(1))):
        write_file(tmp_path / "own", made)
        assert json.loads((tmp_path / "own").read_text()) == made
    others = {"a.jpg": photos["cat"], "a.task": b"PK\3\4", "md.json": b'{"images": []}'}
    for name, data in others.items():
        (tmp_path / name).write_bytes(data)
        with pytest.raises(UsageError, match="would overwrite"):
            write_file(tmp_path / name, made)
        assert (tmp_path / name).read_bytes() == data
