"""A task knows its pictures in other light, and its report says what its examples lack."""

import io
import json
import zipfile

import pytest
from PIL import Image

import amr2
from amr2_shared.images import as_jpeg, decode
from harness.scenes import as_a_camera_sees, bay_examples
from tests.support.scenes import crops, examples
from tests.support.shelf import lit
from tests.support.stepped import Stepped


@pytest.fixture(scope="module")
def lot(reference, edge_models):
    return amr2.teach(bay_examples("teach", 20, camera="lot"), models=edge_models[1:])


def as_released(task, path):
    """Without all that a task file has gained since."""
    task.write_to(whole := io.BytesIO())
    with zipfile.ZipFile(whole) as new, zipfile.ZipFile(path, "w") as old:
        contents = json.loads(new.read("task.json"))
        contents.pop("heads_at_sizes", None)
        for head in contents["heads"]:
            del head["any_light"]
        for example in contents["examples"]:
            del example["circumstances"]
        old.writestr("task.json", json.dumps(contents))
        for name in new.namelist():
            if not name.endswith(("task.json", "centre.npy", "span.npy")):
                old.writestr(name, new.read(name))
    return path


def unfamiliar_share(pictures, **options):
    results = amr2.classify(pictures, **options)
    return sum(result.unfamiliar for result in results) / len(results)


def test_bays_at_dusk_are_familiar_to_a_released_task_too(lot, tmp_path, edge_models, reference):
    dusk = [crop for own in bay_examples("dusk", 30, camera="lot").values() for crop in own]
    leaves = sorted((reference / "tasks/potato/test").glob("*/*"))[::8]
    before = as_released(lot, tmp_path / "old.task").read_bytes()
    for task in (lot, tmp_path / "old.task"):
        assert unfamiliar_share(dusk, task=task, models=edge_models[1:]) < 0.1
        assert unfamiliar_share(leaves, task=task, models=edge_models[1:]) == 1
    assert (tmp_path / "old.task").read_bytes() == before


def test_a_servers_released_head_catches_up_in_the_daemon(
    tmp_path, edge_models, photos, light_server
):
    def servers_head():
        setup, server = site.daemon.owner.current, site.daemon.runner.lanes[1]
        (task,) = setup.tasks.values()
        return server.models and task.heads.head_for(server.models[0])

    lesson = examples(photos, seed=tmp_path.name + str(tmp_path.stat().st_mtime_ns))  # in no cache
    task = amr2.teach(lesson, models=edge_models[:1], servers=[light_server.url])
    as_released(task, tmp_path / "old.task")
    site = Stepped(tmp_path, edge_models[:1], task="old.task", servers=[{"url": light_server.url}])
    with site.start():
        light = site.step_until(lambda: servers_head() and servers_head().any_light)
    assert light.within == pytest.approx(task.heads[1].any_light.within)


def test_the_light_itself_can_be_the_answer(photos, edge_models):
    room = decode(photos["coffee"], 160)

    def lamp(gain, seeds):
        return [as_a_camera_sees(room, seed, gain * (1 + seed % 5 / 20)) for seed in seeds]

    task = amr2.teach({"on": lamp(0.9, range(8)), "off": lamp(0.25, range(8))}, models=edge_models)
    results = amr2.classify(lamp(0.85, [20]) + lamp(0.22, [21]), task=task, models=edge_models)
    assert [(each.label, each.unfamiliar) for each in results] == [("on", False), ("off", False)]
    assert task.report.gaps == []


def test_the_report_says_which_class_lacks_the_dark(photos, edge_models):
    lesson = examples(photos, 4)
    lesson["cup"] += [as_jpeg(lit(decode(file), 0.2)) for file in crops(photos["coffee"], 3, 1)]
    report = amr2.teach(lesson, models=edge_models[:1]).report
    assert [(gap.label, gap.light) for gap in report.gaps] == [("launch", "dark")]
    assert any("'launch' has no example in the dark" in line for line in report.advice)


def test_examples_from_one_hour_give_no_figure(photos, edge_models):
    def taken(file, day):
        exif = Image.Exif()
        exif.get_ifd(0x8769)[0x9003] = f"2026:05:{day:02} 10:00:00"
        decode(file).save(stamped := io.BytesIO(), "JPEG", exif=exif)
        return stamped.getvalue()

    names = ("coffee", "rocket", "cat", "astronaut", "camera")
    bright = [file for name in names for file in crops(photos[name], 1)]
    lesson = {"on": bright, "off": [as_jpeg(lit(decode(file), 0.05)) for file in bright]}
    hour, week = (
        amr2.teach(
            {c: [taken(f, 1 + n * apart) for n, f in enumerate(own)] for c, own in lesson.items()},
            models=edge_models[:1],
        ).report
        for apart in (0, 1)
    )
    assert (hour.narrow, "on" in week.narrow) == (["off", "on"], False)
    assert (hour.models[0].accuracy, hour.too_few, week.too_few) == (None, ["off", "on"], [])


def test_the_same_parked_cars_make_no_sure_estimate(reference, edge_models):
    report = amr2.teach(bay_examples("2013-03-09", 20), models=edge_models[1:]).report
    assert "occupied" in report.narrow
    assert report.models[0].accuracy < 0.96
    assert not any("looks enough" in line for line in report.advice)
