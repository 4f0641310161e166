"""Waiting for something that may hang, and that cannot be interrupted."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def within(patience_s: float, work: Callable[[], T]) -> T:
    """Raises TimeoutError. The work then goes on by itself, and does not hold up the exit."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="try", daemon=True).start()
    return outcome.result(patience_s)
