"""Logging for both commands: one inert line for each event, on standard error."""

import logging
import os

from amr2_shared.text import printable


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def start_logging() -> None:
    """Send amr2's log to standard error. journald stamps lines itself."""
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine(f"{stamp}%(levelname)s %(message)s", "%H:%M:%S"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)  # it quotes URLs, passwords and all
    for package in ("amr2_edge", "amr2_server", "amr2_models", "amr2_shared"):
        logging.getLogger(package).setLevel(logging.INFO)


class LastingFault:
    """A condition that lasts: logged when it starts, changes cause or ends, and not in between."""

    def __init__(self, log: logging.Logger, subject: str) -> None:
        self._log = log
        self._subject = subject
        self.cause: str | None = None

    def report(self, cause: str) -> None:
        if cause != self.cause:
            self._log.warning("%s: %s", self._subject, cause)
        self.cause = cause

    def clear(self, news: str = "working again") -> None:
        if self.cause is not None:
            self._log.info("%s: %s", self._subject, news)
        self.cause = None
