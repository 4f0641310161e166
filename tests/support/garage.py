"""A stepped daemon whose camera has two boxes, each of which shows a cup or a launch."""

from PIL import Image

import amr2
from amr2_edge.moments import Window
from amr2_edge.sensors.stored_summary import summary
from amr2_shared.images import as_jpeg, decode
from tests.support.scenes import examples
from tests.support.stepped import Stepped, camera

REGIONS = [{"name": "left", "box": [0, 0, 0.5, 1]}, {"name": "right", "box": [0.5, 0, 1, 1]}]
CUP_LEFT = {"name": "cup left", "source": "room", "region": "left", "state": "cup", "after": 600}


class Scene:
    def __init__(self, photos, models):
        self.models, self.examples = models, examples(photos, 4)
        self.task = amr2.teach(self.examples, models=models)

    def frame(self, left, right="launch"):
        picture = Image.new("RGB", (320, 120))
        for place, label in enumerate((left, right)):
            picture.paste(decode(self.examples[label][0]), (160 * place, 0))
        return as_jpeg(picture)

    def site(self, folder, alerts=(CUP_LEFT,), source=None, **settings):
        """Its period is ten seconds, and one frame confirms a state."""
        self.task.save(folder / "things.task")
        keys = {"regions": REGIONS, "confirm": 1, "min_confidence": 0.0} | (source or {})
        if keys.get("type") == "folder":
            room = {"name": "room", "path": "inbox", "settle": 0.0} | keys
        else:
            room = camera("room", frozen_after=1e6, **keys)
        settings = {"period": 10, "task": "things.task", "sources": [room]} | settings
        site = Garage(folder, self.models, alerts=list(alerts), **settings)
        site.scene = self
        return site


class Garage(Stepped):
    def see(self, left, right="launch"):
        self.show("room", self.scene.frame(left, right), 1)

    def wait(self, seconds):
        self.step(seconds // self.settings["period"])

    def lose_camera(self, seconds):
        trouble = self.daemon.sources["room"].trouble
        trouble.report("no snapshot")
        self.wait(seconds)
        trouble.clear()

    def stay_off(self, seconds):
        self.clock.driver.time += seconds

    def reboot(self, off_s, clock_error_s=0.0):
        """The machine has been up for 20 seconds when this returns."""
        wall, boot = self.clock.wall() + off_s + clock_error_s, f"after {self.clock.boot()}"
        self.clock.driver.time, self.clock.boot = 20.0, lambda: boot
        self.clock.wall_ahead_s = wall - 20.0

    def alerts(self):
        return [(e.alert, e.region, e.label) for e in self.events() if e.alert]

    def now(self, region="left"):
        return next(each for each in self.ask("GET", "/states.json") if each["region"] == region)

    def summary(self, window=None, by=None, views=None):
        """Its records by region and state, without those that have no time."""
        views = views or list(self.daemon.setup.views)
        found = summary(self.read_config(), views, window or Window(), by, self.clock.wall())
        return {(r["region"], r["state"]): r for r in found if round(r["seconds"])}

    def seconds(self, region="left", **options):
        found = self.summary(**options).items()
        return {state: round(r["seconds"]) for (own, state), r in found if own == region}
