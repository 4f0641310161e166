"""A state folder that the page of the second release made opens whole."""

import importlib.util
import json
import os
import platform
import tarfile
from pathlib import Path

import pytest

from amr2_edge.health.stored_files import damage_in
from tests.support.stepped import Stepped

FOLDER = Path(__file__).with_name("state-1484183")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.fixture(scope="module")
def frame():
    spec = importlib.util.spec_from_file_location("make", FOLDER / "make.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.frame


@pytest.fixture
def site(tmp_path, edge_models):
    with tarfile.open(FOLDER / "state.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    site = Stepped(tmp_path, edge_models[:1], {"after": "delete"})
    site._dropped = 1000
    return site


def part_of(records, expected):
    return [{key: record[key] for key in expected[0]} for record in records]


def test_everything_is_there_and_goes_on(site, frame):
    assert list(damage_in(site.state)) == []
    for _ in range(2):
        with site.start():
            (source,) = site.ask("GET", "/scene.json")["sources"]
            assert part_of(source["views"], EXPECTED["regions"]) == EXPECTED["regions"]
            tasks = site.ask("GET", "/tasks.json")
            for task in tasks:
                task["actions"] = [[a["id"], a["kind"], a["undone"]] for a in task["actions"]]
            assert part_of(tasks, EXPECTED["tasks"]) == EXPECTED["tasks"]
            results = site.ask("GET", "/results.json")
            assert sum("picture" in each for each in results) == EXPECTED["results"]
            assert all(subject.picture for subject in site.daemon.pipeline.subjects())
            assert site.daemon.owner.current.daemon.name == platform.node()
            assert site.problems() == []
    with site.start():
        site.ask("PATCH", "/regions", json=site.region("door") | {"name": "gate"})
        site.edit_task(site.task(1), names={"open": "up"})
        assert site.task(1)["counts"] == [6, 6]
        site.label(*(frame("closed", "unknown", seed) for seed in range(3)))
    assert [list(change) for change in site.changes()] == [
        *EXPECTED["changes"],
        ["gate", "up", "closed"],
        ["porch", "parcel", "unknown (class)"],
    ]


@pytest.mark.parametrize("name", ["examples.db", "regions.json"])
def test_if_it_is_damaged_before_the_upgrade_the_source_waits(site, frame, name):
    os.truncate(site.state / name, 0)
    with site.start():
        (file,) = site.drop(frame("open", "parcel"))
        site.step_until(lambda: site.daemon.sources["inbox"].ready)
        site.step(2)
        assert name in site.problems()[0]
    assert (len(site.results()), (site.folder / file).exists()) == (EXPECTED["results"], True)


def test_a_program_that_wires_the_released_parts_still_labels_and_serves(site, frame):
    from amr2_edge.service.layout import Layout
    from amr2_edge.service.tasks import Tasks

    from amr2_edge.execution.runner import Runner
    from amr2_edge.records.event import Key
    from amr2_edge.service.pipeline import Pipeline
    from amr2_edge.service.recorder import Recorder
    from amr2_edge.setup.assembly import open_lanes
    from amr2_edge.sources.base import SourceContext
    from amr2_edge.vision.regions import Region
    from amr2_edge.web.app import create_app
    from amr2_edge.web.backend import Backend
    from amr2_edge.web.live import LiveStatus

    config = site.read_config().model_copy(update={"period": 60.0})
    local, _ = open_lanes(config)
    runner = Runner([local], local.labels, config.strategy)
    source = config.sources[0].open(SourceContext(60, site.state))
    layout, live = Layout(config), LiveStatus(lambda: (0, []))
    regions = layout.resolve({})["inbox"].regions
    layout.draw("inbox", [Region(name="gate", box=regions[0].box), regions[1]], {"door": "gate"})
    tasks = Tasks(layout, local.interpreters, [], site.state)
    pipeline = Pipeline(config, {"inbox": source})
    pipeline.watching, pipeline.tasks = tasks.current()
    assert {path for _, path in layout.taught()} == set(pipeline.tasks) - {None}
    backend = Backend(config, pipeline, tasks, list)
    recorder = Recorder(config, {"inbox": source}, live.record, pipeline.subjects)
    recorder.on_events = backend.record
    site.drop(frame("closed", "parcel"))
    with recorder:
        source.start()
        site.step = lambda: pipeline.run(runner, recorder, runner.driver.now(), lambda: None)
        result = site.wait_for_results(EXPECTED["results"] + 2)[-2]
        source.stop()
    assert (result.region, result.label, list(pipeline.latest)) == ("gate", "closed", ["inbox"])
    key, classes, _, state, _ = pipeline.subjects()[0]
    assert (key, classes, state) == (Key("inbox", "gate"), ("closed", "open"), "open")
    for client in (create_app(config, live, None, each).test_client() for each in (backend, None)):
        assert client.get(f"/thumbnails/{result.id}").status_code == 200
