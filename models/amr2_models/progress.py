"""Showing that a long download or build goes on, on a terminal and in a service's log alike."""

import logging
import sys
from typing import Any

from tqdm import tqdm

log = logging.getLogger(__name__)
_LINE_EVERY_S = 10


class Progress(tqdm):  # type: ignore[misc]
    """A bar on a terminal. Elsewhere, a line of the log now and then."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._has_terminal = sys.stderr.isatty()
        if not self._has_terminal:
            options |= {"ncols": 0, "mininterval": _LINE_EVERY_S, "miniters": 1, "leave": False}
        super().__init__(*arguments, **options)

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if self._has_terminal:
            return bool(super().display(msg, pos))
        if msg is None:
            log.info("%s", self)
        return False
