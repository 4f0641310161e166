"""Lanes for the virtual clock, whose speed and faults a test dictates."""

from dataclasses import replace

from amr2_edge.execution.drivers import VirtualDriver
from amr2_edge.execution.planner import Strategy
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.lane import Lane, Outcome, TimeLimitError
from amr2_edge.lanes.slow import SlowTime
from amr2_edge.lanes.timing import Profile, Timing
from amr2_edge.records.job import Job
from amr2_shared.classifier import Guess
from amr2_shared.images import Header
from amr2_shared.wire import ModelInfo

MODELS = {"small": (0.4, 0.01), "medium": (0.66, 0.04), "large": (0.8, 0.1), "huge": (0.93, 0.6)}


class ScriptedLane(Lane):
    """``slowdown(task)`` multiplies the profiled time; ``fault(task)`` may return an error."""

    def __init__(self, name, models, slots=1):
        infos = [
            ModelInfo(name=m, accuracy=MODELS[m][0], input_size=8, label_set="x") for m in models
        ]
        super().__init__(name, slots, infos, Timing({m: Profile(MODELS[m][1]) for m in models}))
        self.slowdown = lambda task: 1
        self.fault = lambda task: None
        self.guess = lambda task: Guess(0, 0.9)
        self.tasks = []

    def perform(self, task):
        self.tasks.append(task)
        seconds = MODELS[task.model.name][1] * self.slowdown(task)
        if self.name != "edge" and seconds > task.limit_s:
            return Outcome(task.limit_s, error=TimeLimitError("too slow"))
        error = self.fault(task)
        return Outcome(seconds, None if error else self.guess(task), error)


class SlowServer(ScriptedLane):
    """Its model ``huge`` takes ``huge_s``, and goes on with a request that has been given up."""

    def __init__(self, models, huge_s, slots=2):
        super().__init__("server", models, slots)
        self.huge_s = huge_s
        self.slow = {"huge": SlowTime(huge_s, 0.0)}
        self.busy_until = self.probing_s = 0.0
        self.given_up = 0

    def perform(self, task):
        if task.model.name != "huge":
            return super().perform(task)
        self.tasks.append(task)
        if error := self.fault(task):
            return Outcome(0.001, error=error)
        self.busy_until = max(self.busy_until, task.started_at) + self.huge_s
        if (seconds := self.busy_until - task.started_at) > task.limit_s:
            self.given_up += 1
            return Outcome(task.limit_s, error=TimeLimitError("too slow"))
        return Outcome(seconds, self.guess(task))

    def after_batch(self, now):
        super().after_batch(now)
        if self.slow["huge"].probe_at <= now:
            self.probing_s += self.huge_s
            self.slow["huge"].probed(self.huge_s, now)


def dictate_times(lane, seconds):
    """Put a real lane on the virtual clock: each of its models takes what ``seconds`` says."""
    perform = lane.perform
    lane.timing = Timing({model: Profile(each) for model, each in seconds.items()})
    lane.perform = lambda task: replace(perform(task), seconds=seconds[task.model.name])


class Rig:
    def __init__(self, edge_slots=1, server_slots=1, server=None, **strategy):
        self.edge = ScriptedLane("edge", ["small", "medium"], edge_slots)
        self.server = server or ScriptedLane("server", ["large"], server_slots)
        strategy = Strategy(**{"solver": "native"} | strategy)
        self.runner = Runner([self.edge, self.server], "abc", strategy, VirtualDriver())

    def run(self, jobs, deadline_s=1.0):
        """One batch, with the check that every job is accounted for exactly once."""
        jobs = make_jobs(jobs) if isinstance(jobs, int) else jobs
        report = self.runner.run(jobs, deadline_s)
        accounted = [job for job, _ in report.finished] + report.carried
        assert sorted(map(id, accounted)) == sorted(map(id, jobs))
        return report

    def run_periods(self, periods, jobs, period_s=1.0):
        reports, driver = [], self.runner.driver
        for _ in range(periods):
            ends_at = driver.time + period_s
            reports.append(self.run(jobs, period_s))
            driver.time = max(driver.time, ends_at)
        return reports


def make_jobs(count, side=100):
    return [Job(str(number), bytes, Header("JPEG", side, side, 1000)) for number in range(count)]


def most_at_once(spans):
    return max(sum(s.start_s <= each.start_s + 1e-9 < s.end_s for s in spans) for each in spans)


def count(report, model):
    return sum(result.model == model for result in report.results)
