"""Trying something that keeps failing less and less often."""


class Backoff:
    def __init__(self, first_s: float = 0.5, longest_s: float = 30.0) -> None:
        self._first_s, self._longest_s = first_s, longest_s
        self._wait_s = first_s

    def next_wait_s(self) -> float:
        """Twice the one before, up to the longest."""
        wait_s, self._wait_s = self._wait_s, min(2 * self._wait_s, self._longest_s)
        return wait_s

    def reset(self) -> None:
        self._wait_s = self._first_s
