"""What a start imports decides its cost, so that is pinned here. Each start is a fresh one."""

import json
import re
import signal
import subprocess
import sys

import pytest

import amr2
from harness import processes
from harness.site import Site

HEAVY = {"numpy", "PIL", "flask", "sqlite3", "ssl", "amr2_edge.config"}  # typer needs pydantic


def started(*arguments):
    """What it printed, and the modules that it imported."""
    command = [sys.executable, "-X", "importtime", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    return done.stdout, set(re.findall(r"\| +(\S+)$", done.stderr, re.M))


def polled_lightly(*arguments):
    """A busy machine may delay the daemon, and the command then does it all itself."""

    def attempt():
        printed, loaded = started("-m", "amr2_edge", *arguments)
        return not loaded & HEAVY and printed

    return processes.wait_for(attempt, f"a light {arguments[0]}")


def test_importing_amr2_loads_no_library():
    _, loaded = started("-c", "import amr2")
    assert "amr2" in loaded
    assert not loaded & {*HEAVY, "pydantic", "typer", "rich", "amr2_edge"}


def test_the_scheduler_loads_nothing_for_pictures_or_servers():
    _, loaded = started("-c", "from amr2 import Model, Problem, plan")
    assert not loaded & {"PIL", "pulp", "ssl", "amr2_edge.config"}


def test_every_public_name_is_there_and_no_other():
    assert all(hasattr(amr2, name) and name in dir(amr2) for name in amr2.__all__)
    with pytest.raises(AttributeError, match="clasify"):
        amr2.clasify  # noqa: B018


def test_help_loads_nothing_that_a_command_works_with():
    printed, loaded = started("-m", "amr2_edge", "--help")
    assert "classify" in printed
    assert not loaded & HEAVY


@pytest.mark.parametrize("has_page", [True, False])
def test_polling_a_daemon_is_light_and_says_the_same(tmp_path, edge_models, photos, has_page):
    site = Site(tmp_path, edge_models[:1], web={"port": 0, "enabled": has_page})
    copy = site.config.with_name("copy.toml")  # which the daemon has not checked
    copy.write_text(site.config.read_text())
    with site.start():
        site.drop(photos["coffee"], 3)
        site.wait_for_results(3)
        for words in (["states", "--csv"], ["status"], ["status", "--json"]):
            light = polled_lightly(*words, "--config", site.config)
            thorough = processes.amr2(*words, "--config", copy).stdout
            assert "espresso" in light
            assert _without_disk(light) == _without_disk(thorough)


def _without_disk(printed):
    """Its free room and the daemon's writing change from moment to moment."""
    if printed.startswith("{"):
        return list((json.loads(printed) | {"disk": None}).items())
    return re.sub(r"^disk .*", "", printed, flags=re.M)


def test_a_file_that_has_changed_is_checked_until_the_daemon_has_read_it(tmp_path, edge_models):
    site = Site(tmp_path, edge_models[:1])
    sound = site.config.read_text()
    with site.start() as daemon:
        site.config.write_text(f"perod = 1\n{sound}")
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for_log("goes on as it was")
        for command in ("states", "status"):
            refusal = processes.amr2(command, "--config", site.config, status=2)
            assert "unknown key 'perod'" in refusal.stderr
        site.config.write_text(sound)
        assert started("-m", "amr2_edge", "states", "--config", site.config)[1] & HEAVY
        daemon.process.send_signal(signal.SIGHUP)
        assert "inbox" in polled_lightly("states", "--config", site.config)


def test_the_daemon_loads_nothing_for_drawing_downloading_or_other_commands(tmp_path, edge_models):
    site = Site(tmp_path, edge_models[:1])
    _, loaded = started("-m", "amr2_edge", "run", "--config", site.config, "--periods", 1)
    assert "flask" in loaded
    assert not loaded & {
        "PIL.ImageFont",
        "tarfile",
        "requests",
        "rich",
        "av",
        "amr2_edge.cli.cards",
    }
