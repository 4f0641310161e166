"""With keep_learning the edge learns from a server, and the user can see and undo that."""

import contextlib
import itertools
import json
import pickle
import shutil
from statistics import fmean

import numpy as np
import pytest
from PIL import Image

import amr2
from amr2_edge.health.stored_files import damage_in
from amr2_edge.idle_process import IdleProcess
from amr2_edge.setup.changes import TaskChanges
from amr2_edge.store import register
from amr2_shared.images import as_jpeg
from harness.processes import amr2 as run_amr2
from harness.tasks import by_class, draw
from tests.support.browser import Page, chromium, needs_chromium
from tests.support.colours import lamp
from tests.support.lanes import dictate_times
from tests.support.scenes import crops
from tests.support.stepped import Stepped, camera


@pytest.fixture(scope="module", autouse=True)
def _refits_in_this_process():
    """A process of idle priority would starve beside the other tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(IdleProcess, "call", lambda _, work: pickle.loads(pickle.dumps(work))())
        yield


def site_in(folder, models, server=None, **settings):
    servers = [{"url": server.url}] if server else []
    options = {"keep_learning": True, "after": "delete"}
    return Stepped(folder, models, options, task="sky.task", servers=servers, period=5, **settings)


def account(site):
    return next(part.learning for part in site.daemon.vitals()[1] if part.kind == "task")


def journal(site):
    (learnt,) = site.daemon.owner.current.learnt.values()
    return learnt.journal


def settle(site):
    site.step(2)
    site.step_until(lambda: not account(site).is_busy, "the learning to end")
    return account(site)


def labels(pictures, **given):
    return [result.label for result in amr2.classify(pictures, **given, servers=[])]


def agreement(first, second):
    return fmean(one == other for one, other in zip(first, second, strict=True))


def head_in_use(site):
    (heads,) = filter(None, site.daemon.owner.current.heads.values())
    return heads.head_for(site.daemon.runner.lanes[0].models[0])


@pytest.fixture(scope="module")
def weather(reference):
    """Three examples of each class, and eighteen other pictures."""
    examples, rest = draw("weather", 3)
    turns = zip(*rest.values(), strict=True)
    return examples, [path.read_bytes() for turn in turns for path in turn][:18]


@pytest.fixture(scope="module")
def learnt_once(tmp_path_factory, small, light_server, weather):
    """The task was taught before there was a server. It has one step, from all the pictures."""
    site = site_in(tmp_path_factory.mktemp("learnt"), small, light_server)
    amr2.teach(weather[0], models=small).save(site.folder / "sky.task")
    taught = (site.folder / "sky.task").read_bytes()
    with site.start():
        with without_time_passing(site):
            site.label(*weather[1])
        assert settle(site).step
    assert (site.folder / "sky.task").read_bytes() == taught
    shutil.copytree(site.state, site.folder / "as-learnt")
    return site


@contextlib.contextmanager
def without_time_passing(site):
    """No lull comes, so there is one refit, whatever the order and the speed of the answers."""
    learning, now = site.daemon.learning, site.clock.now()
    learning.now = lambda: now
    yield
    site.step_until(lambda: not account(site).waiting, "every picture to be asked about")
    learning.now = site.clock.now


@pytest.fixture
def learnt(learnt_once, small, light_server):
    """A site for each test, in the same folder, since a task is known by its file's path."""
    shutil.rmtree(learnt_once.state)
    shutil.copytree(learnt_once.folder / "as-learnt", learnt_once.state)
    taught = (file := learnt_once.folder / "sky.task").read_bytes()
    site = site_in(learnt_once.folder, small, light_server)
    site._dropped = learnt_once._dropped
    yield site
    file.write_bytes(taught)


def test_the_edge_alone_answers_more_like_its_teacher(learnt, small, edge_models, weather):
    task = amr2.Task.load(learnt.folder / "sky.task")
    teachers, before = (labels(weather[1], task=task, models=m) for m in (edge_models[1:], small))
    after = labels(weather[1], config=learnt.config)
    assert agreement(after, teachers) > agreement(before, teachers)


def test_the_register_knows_all_that_learning_keeps(learnt):
    assert register.LEARNT_HEADS.files(learnt.state)
    assert (register.unknown_files(learnt.state), dict(damage_in(learnt.state))) == ([], {})


def test_it_outlives_a_restart_and_changes_nothing_of_what_is_familiar(learnt, small):
    task = amr2.Task.load(learnt.folder / "sky.task")
    with site_in(learnt.folder, small).start() as site:
        site.step_until(lambda: "no server to learn from" in (account(site).hindrance or ""))
        shown, head = account(site), head_in_use(site)
        assert 10 <= shown.model_labelled <= 18
        assert "model-labelled" in shown.summary
        assert shown.gains[0].after >= shown.gains[0].before
        assert (head.weights != task.heads[0].weights).any()
        assert (head.landmarks == task.heads[0].landmarks).all()
        assert head.any_light.within == task.heads[0].any_light.within
        assert "model-labelled" in run_amr2("status", "--config", site.config).stdout


def test_the_schedule_gets_the_head_that_was_fitted_for_the_server(learnt):
    with learnt.start() as site:
        (heads,) = filter(None, site.daemon.owner.current.heads.values())
        site.step_until(lambda: site.daemon.runner.lanes[1].models)
        assert heads.head_for(site.daemon.runner.lanes[1].models[0]).any_light


def test_a_daemon_with_nothing_new_writes_nothing(learnt, weather):
    def files():
        return {p: p.stat().st_mtime_ns for p in (learnt.state / "learning").rglob("*")}

    before = files()
    with learnt.start() as site:
        settle(site)
        site.label(*weather[1])
        settle(site)
        site.step(1000)
    assert files() == before


def test_what_is_undone_does_not_come_back_from_the_same_pictures(learnt, weather):
    with learnt.start() as site:
        given = {"task": "sky", "step": settle(site).step}
        site.ask("POST", "/learning/undo", 404, json=given | {"task": "other"})
        assert site.ask("POST", "/learning/undo", json=given) == {"changed": True}
        assert site.ask("POST", "/learning/undo", json=given) == {"changed": False}
        taught = amr2.Task.load(site.folder / "sky.task").heads[0]
        assert (head_in_use(site).weights == taught.weights).all()
    with learnt.start() as site:
        site.label(*weather[1])
        assert (settle(site).step, account(site).waiting) == (None, 0)
        assert not list(site.state.glob("learning/*/pictures/*.npz"))


def test_a_terminal_shows_it_and_undoes_it_under_a_running_daemon(learnt):
    def run(*arguments, status=0):
        return run_amr2("learnt", "--config", learnt.config, *arguments, status=status)

    assert "the daemon is not running" in run().stdout
    assert json.loads(run("sky", "--json").stdout)["model_labelled"] >= 10
    assert "give one of sky" in run("cloud", "--undo", status=2).stderr
    with learnt.start() as site:
        assert "has learnt nothing" in run("--undo").stdout
        site.step_until(lambda: account(site).step is None, "the daemon to follow")
    assert "nothing to undo" in run("--undo-all", status=2).stderr


def test_a_new_teaching_judges_the_pictures_anew(learnt, small, weather):
    """The user now calls each class by the next one's name."""
    names = list(weather[0])
    renamed = dict(zip(names, [*names[1:], names[0]], strict=True))
    expected = [renamed[label] for label in labels(weather[1], config=learnt.config)]
    examples = {renamed[name]: paths for name, paths in weather[0].items()}
    amr2.teach(examples, models=small).save(learnt.folder / "sky.task")
    with site_in(learnt.folder, small).start() as site:
        assert account(site).step is None
    learnt.read_config()
    with learnt.start() as site:
        assert settle(site).step
    assert labels(weather[1], config=learnt.config) == expected


def test_a_picture_that_the_user_has_labelled_is_not_taken_with_the_servers_label(learnt, weather):
    """The labels are not even taught yet. Losing the heads brings on a refit."""
    with learnt.start() as site:
        (view,) = site.daemon.owner.current.views
        task = TaskChanges(site.daemon.owner).task_of(view.id)
        site.daemon.owner.examples.label(task, "rain", [(file, "") for file in weather[1]])
    next(learnt.state.glob("learning/*/heads-2.npz")).unlink()
    with learnt.start() as site:
        assert settle(site).step is None
        assert "no picture that you have not labelled" in account(site).remark


@pytest.mark.parametrize("damaged", ["heads-2.npz", "journal.json", "heads-1.npz"])
def test_a_damaged_file_is_set_aside_and_it_learns_again(learnt, damaged, caplog):
    (file,) = learnt.state.glob(f"learning/*/{damaged}")
    file.write_bytes(file.read_bytes()[:-40])
    next(file.parent.glob("pictures/*")).write_bytes(b"")
    with learnt.start() as site:
        assert f"{file} " in caplog.text
        assert "set aside" in caplog.text
        assert settle(site).step
        assert site.problems() == []
    assert len(list(file.parent.glob("*.damaged"))) == 1


def test_a_journal_from_a_newer_release_is_left_alone(learnt):
    (file,) = learnt.state.glob("learning/*/journal.json")
    file.write_text('{"version": 2}')
    with learnt.start() as site:
        site.step(3)
        assert "upgrade amr2" in site.problems()[0]
    assert file.read_text() == '{"version": 2}'


def test_a_still_camera_is_asked_about_once_and_a_doubt_goes_to_the_review(learnt, small, photos):
    learnt.settings["sources"] = [camera("roof", keep_learning=True, frozen_after=1e6)]
    before = set(learnt.state.glob("learning/*/pictures/*"))
    with learnt.start() as site:
        settle(site)
        site.show("roof", photos["cat"], periods=20)
        settle(site)
        assert [each["reason"] for each in site.ask("GET", "/review.json")] == ["both unsure"]
    assert len(set(learnt.state.glob("learning/*/pictures/*")) - before) == 1


def test_it_learns_from_the_answers_of_a_server_that_the_schedule_fills(
    learnt, weather, monkeypatch
):
    """The server takes 3 s of each period of 5, so no request for learning ever fits."""
    learnt.settings["sources"] = [camera("roof", keep_learning=True, frozen_after=1e6)]
    for name in ("pictures", "examples"):
        shutil.rmtree(next(learnt.state.glob(f"learning/*/{name}")))
    pictures = itertools.cycle(weather[1])
    with learnt.start() as site:
        lane = site.daemon.runner.lanes[1]
        site.step_until(lambda: lane.models)
        monkeypatch.setattr(lane, "after_batch", lambda _: None)
        dictate_times(lane, {lane.models[0].name: 3.0})
        tried = journal(site).tried

        def has_been_refitted():
            site.give("roof", next(pictures))
            return journal(site).tried > tried

        site.step_until(has_been_refitted, "a refit")
    assert all(period.on_time for period in site.periods())
    assert any(r.device == "server" for r in site.results() if r.source_name == "roof")


def test_a_head_that_would_change_a_steady_state_is_not_taken(learnt, small, light_server):
    """The camera has the same task, but does not learn, so the server never judges its scene."""
    scenes = [
        path.read_bytes() for own in by_class("weather", "test").values() for path in own[:15]
    ]
    before = amr2.classify(scenes, task=learnt.folder / "sky.task", models=small)
    pairs = zip(scenes, before, labels(scenes, config=learnt.config), strict=True)
    flipped = [(r.confidence, s) for s, r, after in pairs if r.label != after and not r.unfamiliar]
    next(learnt.state.glob("learning/*/heads-2.npz")).unlink()
    learnt.settings["sources"].append(camera("roof", frozen_after=1e6, min_confidence=0.0))
    learnt.settings["servers"] = []
    with learnt.start() as site:
        site.show("roof", max(flipped)[1])
        site.reload(servers=[{"url": light_server.url}])
        site.step_until(lambda: "not taken" in account(site).remark or account(site).step)
        assert "changed a state" in account(site).remark


@needs_chromium
@pytest.mark.slow
def test_the_page_shows_it_with_an_undo(learnt):
    with learnt.start() as site, chromium(1200, 800) as browser:
        page = Page(browser, site.page_url())
        page.reads("#learnt", "model-labelled pictures")
        page.run("document.getElementById('learning').scrollIntoView()")
        page.picture("learning")
        page.press("#learnt", "Undo")
        page.reads("#learnt", "has learnt nothing")


@pytest.mark.parametrize("case", ["file", "page", "overloaded"])
def test_a_server_that_is_added_after_teaching_is_taught_unasked(
    tmp_path, small, light_server, case
):
    lamps = {colour: [lamp(colour, n) for n in range(4)] for colour in ("red", "green")}
    amr2.teach(lamps, models=small).save(file := tmp_path / "lamp.task")
    taught, settings = file.read_bytes(), {"task": file.name} if case != "page" else {}
    site = Stepped(tmp_path, small, sources=[camera("yard")], period=5, **settings)
    site.model_s, backlogs = 3.0 if case == "overloaded" else site.model_s, []

    def note():
        return next(part.note for part in site.daemon.vitals()[1] if part.kind == "server")

    def server_head():
        if case == "overloaded":
            backlogs.append(site.daemon.vitals()[0])
            for seed in range(3):
                site.daemon.sources["yard"]._offer(lamp("red", 20 + seed))
        (heads,) = filter(None, site.daemon.setup.heads.values())
        return heads.head_for(site.daemon.runner.lanes[1].models[0])

    with site.start():
        if case == "page":
            site.make_task("lamp", lamps, [["yard", None]])
        site.reload(servers=[{"url": light_server.url}])
        site.step()
        assert "is learning task lamp" in site.step_until(note, "the server's first answer")
        head, lane = site.step_until(server_head, "its head"), site.daemon.runner.lanes[1]
        assert all(backlogs[1:])
        assert (note(), site.daemon.worker.faults()) == (None, {})
        answers = [
            head.guess(lane.client.features(lamp(colour, 9), lane.models[0], 30).values).class_id
            for colour in site.daemon.setup.heads[next(iter(site.daemon.setup.tasks))].classes
        ]
        assert answers == [0, 1]
    with site.start():
        assert server_head()
    assert file.read_bytes() == taught
    assert not list(site.state.glob("learning/*/*/*"))


def test_a_better_server_that_is_added_after_teaching_gets_the_work(
    tmp_path, small, light_server, photos, reference
):
    examples = {name: crops(photos[name], 4) for name in ("cat", "coffee")}
    amr2.teach(examples, models=small).save(tmp_path / "pets.task")
    site = Stepped(tmp_path, small, sources=[camera("yard")], period=5, task="pets.task")
    with site.start():
        site.reload(servers=[{"url": light_server.url}])
        site.step_until(lambda: journal(site).server_heads, "its head")
        site.show("yard", examples["cat"][0], 1)
    assert [(result.device, result.label) for result in site.results()] == [("server", "cat")]


def test_a_model_does_not_teach_itself(learnt, edge_models, light_server):
    with site_in(learnt.folder, edge_models[1:], light_server).start() as site:
        site.step_until(lambda: "no server's model is better" in (account(site).hindrance or ""))


def test_a_task_from_words_says_that_it_needs_the_model_that_read_them(
    tmp_path, small, words_server, light_server
):
    words = {"stop": "a red light", "go": "a green light"}
    task = amr2.teach(descriptions=words, servers=[words_server.url], models=small)
    task.save(tmp_path / "sky.task")
    with site_in(tmp_path, small, light_server).start() as site:
        site.step_until(lambda: "read its descriptions" in (account(site).hindrance or ""))


def test_a_task_from_words_that_has_seen_no_picture_comes_to_work_on_the_edge_alone(
    tmp_path, small, words_server
):
    def lamp(colour, seed):
        levels = np.random.default_rng(seed).uniform(20, 90, (6, 6, 3))
        levels[..., ("red", "green").index(colour)] += 140
        return as_jpeg(Image.fromarray(levels.astype(np.uint8)).resize((120, 120)))

    words = {"stop": "a red light", "go": "a green light"}
    amr2.teach(descriptions=words, servers=[words_server.url], models=small).save(
        tmp_path / "sky.task"
    )
    with site_in(tmp_path, small, words_server).start() as site:
        with without_time_passing(site):
            site.label(*(lamp(("red", "green")[seed % 2], seed) for seed in range(16)))
        assert "its accuracy is not measured" in settle(site).details[0]
    results = amr2.classify([lamp("red", 50), lamp("green", 51)], config=site.config, servers=[])
    assert [(each.label, each.unfamiliar) for each in results] == [("stop", False), ("go", False)]
