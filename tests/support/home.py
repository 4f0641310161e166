"""The real Home Assistant, for the tests that ``scripts/check-home-assistant`` runs."""

import contextlib
import json
import os
import re
import signal

import pytest

from amr2_edge.outputs.mqtt import MqttSettings
from amr2_edge.records.identity import DaemonId
from harness.processes import PATIENCE_S, Process, free_port, wait_for
from harness.reference import ROOT
from tests.support.broker import Broker, catch_up, heard

NEEDS_HOME_ASSISTANT = [
    pytest.mark.slow,
    pytest.mark.skipif(
        "AMR2_HOME_ASSISTANT" not in os.environ, reason="see scripts/check-home-assistant"
    ),
]
_COMPLAINT = (
    r"homeassistant\.(?:components\.(?:mqtt|automation)|helpers\.(?:template|script)).*|.*Error: .*"
)


def _printed(process, start):
    lines = process.log.rpartition("\n")[0].splitlines()
    return [json.loads(line.removeprefix(start)) for line in lines if line.startswith(start)]


class Home:
    """What Home Assistant has shown. Entities are named without their device's ``amr2_shed_``."""

    def __init__(self, folder, broker, client, stack):
        self.folder, self.broker, self.client = folder / "home", broker, client
        self.folder.mkdir()
        self.runs, self._stack = [], stack

    @property
    def process(self):
        return self.runs[-1]

    def start(self, is_slow=False):
        """A slow start goes as far as MQTT, and runs no automation until ``finish_starting``."""
        (self.folder / "slow").touch()
        program = [os.environ["AMR2_HOME_ASSISTANT"], ROOT / "harness/home_assistant.py"]
        command = [*program, self.folder, self.broker.port, free_port()]
        log = self.folder.with_name(f"home-{len(self.runs)}.log")
        subscribed = self.broker.log.count(" catch-up\n")
        self.runs.append(self._stack.enter_context(Process(command, log)))
        self.process.wait_until(lambda: self.broker.log.count(" catch-up\n") > subscribed, "MQTT")
        if not is_slow:
            self.finish_starting()

    def finish_starting(self):
        births = self._said("online")
        (self.folder / "slow").unlink()
        self.process.wait_until(lambda: self._said("online") > births, "its birth message")

    def stop(self, how=signal.SIGTERM):
        wills = self._said("offline")
        self.process.process.send_signal(how)
        self.process.process.wait(PATIENCE_S)
        wait_for(lambda: self._said("offline") > wills, "its will")

    def _said(self, status):
        return heard(self.client, "homeassistant/status").count(status)

    def notifications(self):
        """What its automations have sent to the phone, in all its runs."""
        return [each for run in self.runs for each in _printed(run, "phone ")]

    def rows(self, entity=None):
        found = _printed(self.process, "row ")
        wanted = entity and entity.replace(".", ".amr2_shed_")
        return [row for row in found if wanted in (None, row["entity"])]

    def shows(self, entity, value, key="state"):
        self.process.wait_until(
            lambda: [row.get(key) for row in self.rows(entity)[-1:]] == [value],
            f"{key} of {entity} = {value}",
        )
        return self.rows(entity)[-1]

    def call(self, service, entity):
        domain, name = entity.partition(".")[0], entity.replace(".", ".amr2_shed_")
        self.client.publish("call", json.dumps([domain, service, name]))

    def catch_up(self):
        """Wait until it has dealt with everything that the broker had accepted by now."""
        self.process.wait_for_log(f"caught up {catch_up(self.client)}")

    def entities(self):
        """The id that automations use, by unique id, for every entity that exists now."""
        self.catch_up()
        latest = {row["entity"]: row for row in self.rows()}.values()
        return {row["unique_id"]: row["entity"] for row in latest if row["state"] is not None}

    def removed(self):
        self.catch_up()
        return {row["entity"] for row in self.rows() if row["state"] is None}


@contextlib.contextmanager
def installed(folder):
    """A broker, and a Home Assistant that is not started yet. It must end with no complaint."""
    broker = Broker(folder)
    with broker.running() as client, contextlib.ExitStack() as stack:
        home = Home(folder, broker, client, stack)
        yield home
        home.catch_up()
    assert [found for run in home.runs for found in re.findall(_COMPLAINT, run.log)] == []


def output_of(home, daemon_id):
    """An output with no daemon around it."""
    table = MqttSettings(**home.broker.output()).for_daemon(DaemonId(daemon_id, "raspberrypi"))
    return contextlib.closing(table.open([]))


def show(output, *subjects):
    output.show(subjects)
    output.tend()
