"""Policies as users write them, good and bad. Their name is ``tests.support.own_policies:…``."""

import os
import signal
from pathlib import Path

from amr2_edge.scheduling import InfeasibleError

OWN = __name__


def fastest(problem):
    print("planning")
    return problem.times.argmin(axis=1)


def best(problem):
    return problem.values.argmax(axis=1)


def broken(problem):
    return 1 / 0


def forgetful(problem):
    return [0] * (problem.jobs - 1)


def hopeless(problem):
    raise InfeasibleError


def crashing(problem):
    os.kill(os.getpid(), signal.SIGKILL)


def endless(problem):
    while True:
        pass


def moody(problem):
    """It does what the file named in MOOD says."""
    return globals()[Path(os.environ["MOOD"]).read_text()](problem)
