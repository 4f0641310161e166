"""The daemon's time. A test puts a virtual clock in its place, and no real time passes."""

import select
import socket
import time

from amr2_edge.execution.drivers import Driver, ThreadDriver
from amr2_edge.store.ageing import boot_id


class Clock:
    def __init__(self, driver: Driver | None = None) -> None:
        self.driver = driver or ThreadDriver()
        """It carries batches through, on this clock."""

    def now(self) -> float:
        """Monotonic seconds, by which deadlines are kept."""
        return self.driver.now()

    def since_boot(self) -> float:
        """As :meth:`now`, but it goes on while the machine sleeps. States are timed by it."""
        return self.now() + round(time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic())

    def boot(self) -> str:
        """Seconds since the boot can be compared only while this stays the same."""
        return boot_id()

    def wall(self) -> float:
        """Unix seconds, with which results are stamped. They may jump."""
        return time.time()

    def sleep(self, seconds: float, alarm: socket.socket) -> None:
        """Return early if there is something to read from ``alarm``."""
        select.select([alarm], [], [], seconds)
