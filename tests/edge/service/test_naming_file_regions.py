"""The page may name a region of the configuration file. The file keeps its box."""

import pytest

from amr2_edge.setup.read_only import Arrangement
from tests.support.garage import REGIONS, Scene


@pytest.fixture(scope="module")
def scene(photos, edge_models):
    return Scene(photos, edge_models[:1])


@pytest.fixture
def site(tmp_path, scene):
    with scene.site(tmp_path).start() as running:
        running.see("cup")
        yield running


def rename(site, region, name, status=200):
    return site.ask("PATCH", "/regions", status, json=site.region(region) | {"name": name})


def names(site):
    return [view.key.region for view in site.daemon.owner.current.views]


def write(site, *names):
    regions = [box | {"name": name} for box, name in zip(REGIONS, names, strict=True)]
    (room,) = site.settings["sources"]
    site.reload(sources=[type(room)(**room.model_dump(exclude_unset=True) | {"regions": regions})])
    site.step()


def test_it_keeps_its_state_and_the_files_alert_and_commands_see_the_name(site):
    rename(site, "left", "door")
    site.see("cup")
    site.wait(610)
    assert site.states() == {("room", "door"): "cup", ("room", "right"): "launch"}
    assert site.alerts() == [("cup left", "door", "on")]
    assert [event.before for event in site.events() if not event.alert] == [None, None]
    views = Arrangement.read(site.read_config()).watching["room"].views
    assert [view.key.region for view in views] == ["door", "right"]

    rename(site, "door", "left")
    assert site.daemon.owner.current.drawn.named == {"room": {}}


def test_its_box_stays_the_files_but_follows_the_camera(site):
    (source,) = rename(site, "left", "door")["sources"]
    door = site.region("door")
    for method, more in (("PATCH", {"box": [0, 0, 0.4, 1]}), ("DELETE", {})):
        refusal = site.ask(method, "/regions", 400, json=door | more)
        assert "in the configuration file" in refusal["error"]
    given = {"source": "room", "revision": source["revision"], "shifts": {"left": [0.1, 0]}}
    (source,) = site.ask("POST", "/shift-boxes", json=given)["sources"]
    assert (source["views"][0]["region"], source["views"][0]["box"]) == ("door", [0.1, 0, 0.6, 1])
    site.draw("room", "gate")
    assert names(site) == ["door", "right", "gate"]


def test_no_two_regions_get_one_name(site):
    rename(site, "left", "door")
    assert "named 'door' already" in rename(site, "right", "door", 400)["error"]
    assert "file calls another region 'left'" in rename(site, "right", "left", 400)["error"]
    site.ask("POST", "/regions", 400, json={"source": "room", "name": "left", "box": [0, 0, 1, 1]})
    write(site, "left", "door")
    assert names(site) == ["left", "door"]


def test_a_new_name_in_the_file_wins(site):
    rename(site, "left", "door")
    write(site, "porch", "right")
    assert names(site) == ["porch", "right"]
