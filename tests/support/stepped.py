"""A whole daemon in the test's own process, which the test steps period by period.

Its models, store, folders and page are real. Only time is not: the clock is virtual, and a model
takes the seconds that the test says. So a test of it is quick, and the same on every machine.

    with Stepped(tmp_path, edge_models, sources=[camera("yard")]).start() as site:
        site.show("yard", photo, periods=3)
        assert site.states() == {("yard", None): "espresso"}
"""

import contextlib
import dataclasses
import time
from typing import Literal

import requests

from amr2_edge.clock import Clock
from amr2_edge.config import load_config
from amr2_edge.daemon import Daemon
from amr2_edge.execution.drivers import VirtualDriver
from amr2_edge.lanes.timing import Profile, Timing
from amr2_edge.service.teaching import process as teaching_process
from amr2_edge.setup.assembly import Lanes
from amr2_edge.sources.frames import FrameSource, FrameTable
from harness.processes import PATIENCE_S, toml
from harness.site import Site


class VirtualClock(Clock):
    def __init__(self):
        super().__init__(VirtualDriver())
        self.wall_ahead_s = time.time()
        """Add to it to make the wall clock jump."""

    def wall(self):
        return self.now() + self.wall_ahead_s

    def sleep(self, seconds, alarm):
        self.driver.time += max(seconds, 1e-9)


class FixedLanes(Lanes):
    """The real local models. The first takes ``model_s`` for an image, and the next four times.

    A model at a size takes longer than the model itself, in proportion to its pixels.
    """

    def __init__(self, config, model_s):
        super().__init__(config)
        lane, perform = self.local, self.local.perform
        seconds = {model.name: model_s * 4**place for place, model in enumerate(lane.models)}
        lane.timing = Timing({name: Profile(each) for name, each in seconds.items()})

        def taken_s(model):
            base = model.base or model
            return seconds[base.name] * (model.input_size / base.input_size) ** 2

        lane.sizes.measure = lambda model, _: dict.fromkeys(
            lane.medians[model.base.name], taken_s(model)
        )
        lane.perform = lambda attempt: dataclasses.replace(
            perform(attempt), seconds=taken_s(attempt.model)
        )


class HandCamera(FrameTable):
    """A camera that has a frame when the test gives it one."""

    type: Literal["hand"] = "hand"
    url: str = ""

    def frames(self, rhythm):
        rhythm.stopping.wait()
        yield from ()

    def open(self, surroundings):
        return _HandSource(self, surroundings.state_dir)


class _HandSource(FrameSource):
    is_hung, _last = False, None

    def _offer(self, given):
        self._last = given
        super()._offer(given)

    def fresh_frame(self, patience_s):
        """It still shows what it was last given."""
        if self._last is None:
            return super().fresh_frame(0)
        future = self._timer.ask()
        self._timer.is_due()
        self._offer(self._last)
        return future.result(0)


def camera(name, **keys):
    return HandCamera(**{"name": name, "url": name} | keys)


class Stepped(Site):
    """``sources`` are tables as in the file, or cameras. Without any, there is the inbox."""

    lets_results_wait = False
    """A camera's results wait a few seconds for their commit. Most tests want them at once."""

    def __init__(self, folder, models, folder_options=None, model_s=0.001, **settings):
        self.model_s, self.clock = model_s, VirtualClock()
        inbox = {"type": "folder", "path": "inbox", "settle": 0.0, **(folder_options or {})}
        self.settings = {"period": 1, "state_dir": "state", "models": models, "sources": [inbox]}
        self.settings |= {"workers": 1, "solver": "native", "profile_samples": 1}
        self.settings |= {"web": {"port": 0}} | settings
        super().__init__(folder, models, state_dir=self.settings["state_dir"])
        self.read_config()

    def read_config(self):
        sources = self.settings["sources"]
        tables = [each for each in sources if isinstance(each, dict)]
        self.config.write_text(toml(self.settings | {"sources": tables}))
        config = load_config(self.config)
        cameras = [each for each in sources if not isinstance(each, dict)]
        return config.model_copy(update={"sources": (*config.sources, *cameras)})

    @contextlib.contextmanager
    def start(self):
        config = self.read_config()
        lanes = FixedLanes(config, self.model_s)
        self.daemon = Daemon(config, lanes=lanes, clock=self.clock, config_file=self.config)
        with self.daemon.started() as self._periods:
            yield self

    def reload(self, **settings):
        """Change the file, as a user does before ``systemctl reload``."""
        self.settings |= settings
        self.daemon.reload(self.read_config)

    def step(self, periods=1):
        for _ in range(periods):
            next(self._periods)
            assert self.daemon.worker.wait(PATIENCE_S, "review")  # it has until the next period
            if not self.lets_results_wait:
                self.daemon._recorder.save()

    def step_until(self, condition, what="the condition"):
        """For what needs another thread, such as a folder's or an output's."""
        give_up_at = time.monotonic() + PATIENCE_S
        while not (found := condition()):
            assert time.monotonic() < give_up_at, f"gave up waiting for {what}"
            time.sleep(0.01)
            self.step()
        return found

    def give(self, name, photo):
        """A camera takes a frame."""
        self.daemon.sources[name]._offer(photo)

    def show(self, name, photo, periods=3):
        """A camera takes a frame in each period; three confirm a state."""
        for _ in range(periods):
            self.give(name, photo)
            self.step()

    def wait_for_results(self, count, patience_s=None):
        self.step_until(lambda: len(self.results()) >= count, f"{count} results")
        return self.results()

    def label(self, *photos):
        """Put files in the inbox, and return their results."""
        names = [name for photo in photos for name in self.drop(photo)]
        self.step_until(lambda: set(names) <= set(self.sources()), "their results")
        return [result for result in self.results() if result.source in names]

    def states(self):
        return {subject.key: subject.state for subject in self.daemon.pipeline.subjects()}

    def changes(self):
        return [(event.region, event.before, event.label) for event in self.events()]

    def page_url(self):
        return self.daemon.page_url

    def ask(self, method, path, status=200, **options):
        reply = requests.request(method, self.page_url() + path, timeout=PATIENCE_S, **options)
        assert reply.status_code == status, reply.text
        return reply.json() if "json" in reply.headers.get("Content-Type", "") else reply

    def problems(self):
        return self.ask("GET", "/status.json")["problems"]

    def region(self, name):
        """As a page that is opened now sees it."""
        sources = self.ask("GET", "/scene.json")["sources"]
        pairs = ((source, view) for source in sources for view in source["views"])
        source, view = next(pair for pair in pairs if pair[1]["region"] == name)
        return {"source": source["id"], "id": view["id"], "revision": view["revision"]}

    def draw(self, source, name, box=(0, 0, 1, 1)):
        """Returns the new region as a task names it."""
        drawn = self.ask("POST", "/regions", json={"source": source, "name": name, "box": box})
        return [source, drawn["id"]]

    def task(self, number):
        return next(task for task in self.ask("GET", "/tasks.json") if task["id"] == number)

    def make_task(self, name, examples, views):
        """Make a task on the page, give it ``examples`` by class, and teach it."""
        given = {"name": name, "classes": list(examples), "views": views}
        number = self.ask("POST", "/tasks", json=given)["task"]
        for label, files in examples.items():
            for data in files:
                self.ask("POST", f"/tasks/{number}/files", params={"label": label}, data=data)
        self.teach(number)
        return number

    def edit_task(self, task, status=200, names=None, **changes):
        """``task`` is as a page saw it. ``names`` renames its classes."""
        classes = [
            {"id": class_id, "name": (names or {}).get(name, name)}
            for class_id, name in zip(task["class_ids"], task["classes"], strict=True)
        ]
        given = {"revision": task["revision"], "classes": classes, "views": task["views"]}
        return self.ask("PUT", f"/tasks/{task['id']}", status, json=given | changes)

    def delete_task(self, number):
        self.ask("DELETE", f"/tasks/{number}", json={"revision": self.task(number)["revision"]})

    def teach(self, number):
        """As the page's own process does, but in this one."""
        self.daemon.teaching.forget(number)
        teaching_process.teach(self.daemon.brief_for(self.daemon.owner.examples.task(number)))
        self.daemon.owner.refresh()
