"""Asks and pauses that meet something else: a backlog, a batch, a failing store, each other."""

from concurrent.futures import Future

import pytest

from amr2_edge.records.job import Job
from amr2_edge.service.asks import MOST_AT_ONCE, Ask
from amr2_shared.errors import BusyError, StoreError
from tests.support.stepped import Stepped, camera


def site_with(tmp_path, scene, **settings):
    settings = {"sources": [camera("room", min_confidence=0.0)]} | settings
    return Stepped(tmp_path, scene.models, **settings).start()


def pause(site, is_paused):
    site.daemon.commands.pause(None, is_paused)


def between_periods(site):
    """One turn of the loop's wait, while the next period is far away."""
    site.daemon._obey_commands(site.daemon.runner, site.clock.now() + 3600)


def waiting_ask(site, photo):
    asks = site.daemon.asks
    frame = asks._given(site.daemon.setup.watching["room"], photo)
    asks._waiting.append(ask := Ask(Job.for_frame(frame), site.clock.now() + 60, 0.1, Future()))
    return ask


def test_the_backlog_of_a_paused_source_changes_no_state(tmp_path, scene):
    sources = [camera("room", min_confidence=0.0, confirm=1)]
    with site_with(tmp_path, scene, model_s=0.2, sources=sources) as site:
        site.show("room", scene.frame("cup"))
        for _ in range(16):
            site.give("room", scene.frame("cup"))
        site.step()
        assert site.daemon.pipeline.backlog > 8
        pause(site, True)
        site.wait_for_results(19)
        assert [event.cause for event in site.events()] == [None, "paused"]
        assert site.states() == {("room", None): "unknown"}


def test_a_pause_does_not_raise_the_alert_for_unknown_when_it_ends(tmp_path, scene):
    alerts = [{"name": "blind", "source": "room", "state": "unknown", "after": 10}]
    with site_with(tmp_path, scene, alerts=alerts) as site:
        site.show("room", scene.frame("cup"))
        pause(site, True)
        site.step(20)
        pause(site, False)
        site.step()
        site.show("room", scene.frame("cup"))
        assert site.states() != {("room", None): "unknown"}
        assert [event for event in site.events() if event.alert] == []


def test_a_camera_that_is_paused_and_resumed_within_a_batch_starts_again(tmp_path, scene):
    with site_with(tmp_path, scene) as site:
        site.give("room", scene.frame("cup"))
        pause(site, True)
        pause(site, False)
        between_periods(site)
        assert not site.daemon.sources["room"].stopping.is_set()


def test_asking_a_new_camera_starts_it_before_the_next_period(tmp_path, scene):
    with site_with(tmp_path, scene) as site:
        site.reload(sources=[camera("room"), camera("yard")])
        with pytest.raises(BusyError, match="is starting"):
            site.daemon.commands.ask("yard")
        between_periods(site)
        assert "yard" in site.daemon.sources


def test_a_stream_of_asks_lets_the_loop_look_up(tmp_path, scene):
    with site_with(tmp_path, scene) as site:
        asks = [waiting_ask(site, scene.frame("cup")) for _ in range(MOST_AT_ONCE + 1)]
        between_periods(site)
        assert [ask.reply.done() for ask in asks] == [True] * MOST_AT_ONCE + [False]
        between_periods(site)
        assert asks[-1].reply.result(0)


def test_asked_frames_are_not_held_while_the_store_fails(tmp_path, scene, monkeypatch):
    def fail(*_, **__):
        raise StoreError("the disk is read-only")

    with site_with(tmp_path, scene) as site:
        recorder = site.daemon._recorder
        with monkeypatch.context() as patch:
            patch.setattr(recorder._writer, "commit", fail)
            asks = [waiting_ask(site, scene.frame("cup")) for _ in range(2)]
            between_periods(site)
        assert [held.jobs for held in recorder._unsaved.periods] == [[], []]
        site.step()
        assert [each.id for each in site.results()] == [ask.reply.result(0)[0].id for ask in asks]
