import json

from harness.processes import wait_for
from tests.support import set_up
from tests.support.backups import LAMPS
from tests.support.stepped import Stepped, camera


def test_a_webhook_that_takes_events_again_gets_only_new_ones(tmp_path, edge_models):
    def events():
        bodies = [json.loads(each.body) for each in hook.requests]
        return [(each["from"], each["to"]) for each in bodies if "to" in each]

    def send(what):
        site.reload(outputs=[{"type": "webhook", "url": hook.url, "send": what}])
        site.step(2)

    site = Stepped(tmp_path, edge_models[:1], sources=[camera("yard", frozen_after=3600)])
    with set_up.answering(b"") as hook, site.start():
        site.make_task("lamp", LAMPS, [site.draw("yard", "left")])
        send("events")
        site.show("yard", LAMPS["go"][0])
        wait_for(events, "the first event")
        send("results")
        site.show("yard", LAMPS["stop"][0])
        send("events")
        site.show("yard", LAMPS["go"][0])
        wait_for(lambda: ("stop", "go") in events(), "the last event")
    assert [to for _, to in events()] == ["go", "go"]
