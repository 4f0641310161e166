"""Health follows the daemon's parts and its loop, with or without the page."""

import json

from amr2_edge.cli.status import status
from amr2_edge.health.status_socket import ask
from amr2_edge.store.lock import sole_use_of
from tests.support.stepped import Stepped, camera


def status_of(site, capsys):
    status(site.config, as_json=True)
    return json.loads(capsys.readouterr().out)


def test_status_knows_a_dead_camera_and_a_stuck_loop_without_the_page(tmp_path, small, capsys):
    site = Stepped(tmp_path, small, sources=[camera("yard")], web={"enabled": False})
    for _ in range(2):
        with site.start():
            site.step()
            assert status_of(site, capsys)["healthy"]
            site.daemon.sources["yard"].trouble.report("no answer")
            assert status_of(site, capsys)["problems"] == ["source yard: no answer"]
            site.clock.driver.time += 40
            assert "no progress for 40 s" in status_of(site, capsys)["problems"][1]
        assert ask(site.state) is None


def test_a_daemon_that_does_not_answer_is_not_healthy(tmp_path, small, capsys):
    site = Stepped(tmp_path, small, web={"enabled": False})
    with sole_use_of(site.state):
        (problem,) = status_of(site, capsys)["problems"]
    assert problem.startswith("daemon: it does not answer")


def test_healthz_follows_the_loop_however_long_a_period_is(tmp_path, small):
    with Stepped(tmp_path, small, period=100).start() as site:
        sleep, replies = site.clock.sleep, []

        def sleep_and_ask(seconds, alarm):
            sleep(seconds, alarm)
            replies.append(site.ask("GET", "/healthz"))

        site.clock.sleep = sleep_and_ask
        site.step()
        assert replies[-1] == {"live": True}
        site.clock.driver.time += 31
        assert site.ask("GET", "/healthz", 503)["live"] is False
        site.step()
        site.ask("GET", "/healthz")
