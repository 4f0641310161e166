"""A backup brings the same sensors up on another machine."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest

from amr2_edge.backup import saving
from amr2_edge.backup.restore import restore_by_command
from amr2_edge.config import load_config
from amr2_edge.health.stored_files import damage_in
from amr2_edge.setup.read_only import Arrangement
from amr2_edge.store.examples import Examples
from amr2_edge.tasks.learning.journal import LearntFolder, Step
from amr2_edge.tasks.learning.learnt import teaching_of, write_heads
from amr2_edge.tasks.task import Task
from harness.processes import amr2
from tests.support import set_up
from tests.support.backups import (
    LAMPS,
    SECRETS,
    download,
    empty_site,
    files_in,
    sensors,
    upload,
)
from tests.support.broker import Broker
from tests.support.stepped import Stepped

RELEASED = Path(__file__).parents[2] / "released" / "state-1484183"


def save(site, path, with_secrets=False):
    return saving.save_as(path, load_config(site.config), site.config, with_secrets)


def steps(tasks):
    keys = ("id", "name", "classes", "class_ids", "counts", "views", "actions", "report")
    return [{key: task[key] for key in keys} for task in tasks]


def test_the_page_restores_all_of_it_into_a_running_daemon(old, tmp_path, edge_models):
    with empty_site(tmp_path, edge_models).start() as site:
        site.step()
        reply = upload(site, old.secret.read_bytes())
        assert reply == {"summary": "2 sources, 2 regions, 1 task and 8 examples", "notes": []}
        assert sensors(site) == old.sensors
        assert steps(site.ask("GET", "/tasks.json")) == steps(old.tasks)
        wanted = {("yard", "left"): "stop", ("porch", "right"): "stop"}
        site.step_until(lambda: site.states() == wanted)
    assert list(damage_in(site.state)) == []
    assert (site.state / "set-up.json").stat().st_mode & 0o777 == 0o600
    with site.start():
        assert sensors(site) == old.sensors


def test_an_entry_waits_for_its_secret_and_keeps_its_regions(old, tmp_path, edge_models):
    assert not [secret for secret in SECRETS if secret.encode() in old.plain.read_bytes()]
    with empty_site(tmp_path, edge_models).start() as site:
        yard, hook = upload(site, old.plain.read_bytes())["notes"]
        assert "'yard'" in yard and "needs its password again" in yard
        assert "'hook'" in hook and "needs its whole address and token again" in hook
        site.step_until(lambda: site.states() == {("porch", "right"): "stop"})
        assert (list(site.daemon.sources), site.daemon.setup.outputs) == (["porch"], [])
        assert set_up.entry(site, old.yard)["secrets"] == ["url"]
        assert set_up.change(site, old.yard, 400, name="lawn")["field"] == "password"
        set_up.change(site, old.yard, password="new")
        assert sensors(site) == old.sensors
        site.step_until(lambda: site.states().get(("yard", "left")) == "stop")


def test_home_assistant_gets_the_same_device_and_no_other(old, tmp_path, edge_models):
    def announced():
        return {topic for topic in broker.retained() if topic.startswith("homeassistant/")}

    with (broker := Broker(tmp_path)).running():
        output = {key: value for key, value in broker.output().items() if key != "topic"}
        site = Stepped(tmp_path / "a", edge_models[:1], outputs=[output])
        with site.start():
            site.make_task("lamp", LAMPS, [site.draw("inbox", "left")])
            site.label(*[LAMPS["go"][0]] * 3)
            site.step_until(lambda: any("left" in str(each) for each in broker.retained().items()))
            data = download(site)
        before = announced()
        assert before
        site = Stepped(tmp_path / "b", edge_models[:1], outputs=[output])
        with site.start():
            site.step_until(lambda: announced() > before)
            upload(site, data)
            site.step_until(lambda: announced() == before)


@pytest.fixture
def filed(old, tmp_path, edge_models):
    """An installation that is all in its configuration file, with a task that has learnt."""
    task = tmp_path / "far away" / "lamp.task"
    task.parent.mkdir()
    shutil.copy(Examples(old.site.state).task_files()[0], task)
    regions = [{"name": "left", "box": [0, 0, 0.5, 1]}]
    yard = {"type": "snapshot", "name": "yard", "url": f"{old.place.url}/still", "interval": 0.1}
    sources = [
        yard | {"regions": regions, "confirm": 2, "refresh": 60},
        yard | {"name": "shed", "username": "me", "password": SECRETS[0], "regions": regions},
        {"type": "upload"},
    ]
    site = empty_site(tmp_path / "filed", edge_models, sources=sources, task=task)
    folder, taught = LearntFolder(site.state, str(task)), Task.load(task)
    with folder.changing(teaching_of(taught)) as journal:
        write_heads(folder.heads_file(1), taught.heads)
        journal.add(Step(number=1, time=1.0, teacher="big", pictures=70, up_to=70, gains=[]))
    with site.start():
        site.draw("yard", "right")
        site.ask("PATCH", "/regions", json=site.region("left") | {"name": "porch"})
        site.sensors, site.data = sensors(site), download(site)
    return site


def learnt_steps(site):
    return [len(each.journal.steps) for each in site.daemon.owner.current.learnt.values()]


def test_the_page_takes_over_what_it_may_of_the_file_and_names_the_rest(
    filed, tmp_path, edge_models
):
    with empty_site(tmp_path / "new", edge_models).start() as site:
        before = site.config.read_bytes()
        notes = " ".join(upload(site, filed.data)["notes"])
        assert "'upload' was not restored" in notes and "amr2 restore" in notes
        assert "'yard' has lost what only a file can set: refresh." in notes
        assert site.daemon.owner.current.watching["yard"].confirm == 2
        shed = next(each for each in set_up.entries(site) if each["name"] == "shed")
        set_up.change(site, shed["id"], password="new")
        daemon, views = filed.sensors
        assert sensors(site) == (daemon, {k: v for k, v in views.items() if k.source != "upload"})
        assert (site.task(1)["counts"], site.task(1)["has_news"]) == ([4, 4], False)
        assert learnt_steps(site) == [1]
        site.step_until(lambda: site.states().get(("yard", "porch")) == "stop")
        assert site.config.read_bytes() == before
        assert {path.name for path in site.folder.iterdir()} == {"edge.toml", "inbox", "state"}


def test_the_command_restores_the_file_with_other_paths(filed, tmp_path, edge_models):
    save(filed, tmp_path / "b.amr2")
    shutil.rmtree(tmp_path / "far away")
    site = empty_site(tmp_path / "new", edge_models)
    site.config.unlink()
    site.read_config = lambda: load_config(site.config)
    notes = " ".join(restore_by_command(tmp_path / "b.amr2", site.config).notes)
    assert "'shed' needs its password again" in notes
    with site.start():
        assert list(site.daemon.setup.watching) == ["yard", "upload"]
    text = site.config.read_text().replace("\n# ", "\n")
    site.config.write_text(text.replace('username = "me"', 'username = "me"\npassword = "new"'))
    with site.start():
        assert (sensors(site), learnt_steps(site)) == (filed.sensors, [1])


def test_a_configuration_that_exists_stays_and_the_other_lies_beside_it(
    filed, tmp_path, edge_models
):
    save(filed, tmp_path / "b.amr2", with_secrets=True)
    site = empty_site(tmp_path / "new", edge_models, state_dir="elsewhere")
    (site.folder / "lamp.task").write_text("mine")
    before = files_in(site.folder)
    said = amr2("restore", tmp_path / "b.amr2", "--config", site.config).stdout
    assert before.items() <= files_in(site.folder).items()
    beside = site.folder / "edge.restored.toml"
    assert str(beside) in said and beside.stat().st_mode & 0o777 == 0o600
    config = load_config(beside)
    assert (config.state_dir, config.task) == (site.state, site.folder / "restored-1/lamp.task")
    assert config.sources[1].password.get_secret_value() == SECRETS[0]
    assert [view.key.region for view in Arrangement.read(config).watching["yard"].views] == [
        "porch",
        "right",
    ]


def test_the_state_folder_of_the_release_is_restored_whole(tmp_path, edge_models):
    expected = json.loads((RELEASED / "expected.json").read_text())
    with tarfile.open(RELEASED / "state.tar.gz") as archive:
        archive.extractall(tmp_path / "old", filter="data")
    before = Stepped(tmp_path / "old", edge_models[:1])
    untouched = files_in(before.folder)
    amr2("backup", tmp_path / "b.amr2", "--config", before.config)
    assert files_in(before.folder) == untouched
    amr2("restore", tmp_path / "b.amr2", "--config", tmp_path / "new" / "edge.toml")
    with before.start(), Stepped(tmp_path / "new", edge_models[:1]).start() as site:
        assert steps(site.ask("GET", "/tasks.json")) == steps(before.ask("GET", "/tasks.json"))
        assert len(site.ask("GET", "/tasks.json")) == len(expected["tasks"])
        (daemon, views), (old_daemon, old_views) = sensors(site), sensors(before)
        assert (daemon.name, views) == (old_daemon.name, old_views)
        assert len(views) == len(expected["regions"])
        assert (site.problems(), site.results()) == ([], [])
    assert list(damage_in(site.state)) == []


def test_results_that_are_there_do_not_expire_through_a_restore(old, tmp_path, edge_models):
    with Stepped(tmp_path, edge_models[:1]).start() as site:
        site.label(LAMPS["go"][0])
        (note,) = upload(site, old.secret.read_bytes())["notes"]
        assert "30 days" in note and site.daemon.owner.current.config.retention_days is None
