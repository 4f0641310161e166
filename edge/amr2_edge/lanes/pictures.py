"""Decoded pictures, kept for a second look within one batch."""

import heapq
import itertools
import threading

from PIL import Image

from amr2_edge.records.job import Job

_BYTES_FOR_A_PIXEL = 4  # Pillow pads RGB


class PictureCache:
    """When it is full, the surest answer's picture goes: that one is least likely to be wanted."""

    def __init__(self, capacity_bytes: int) -> None:
        self._capacity = capacity_bytes
        self._lock = threading.Lock()
        self._pictures: dict[Job, Image.Image] = {}
        self._surest: list[tuple[float, int, Job]] = []
        self._ticket = itertools.count()
        self.size_bytes = 0

    def __contains__(self, job: Job) -> bool:
        return job in self._pictures

    def would_keep(self, confidence: float) -> bool:
        with self._lock:
            is_full = self.size_bytes > 0.9 * self._capacity
            return not (is_full and confidence > -self._surest[0][0])

    def put(self, job: Job, picture: Image.Image, confidence: float) -> None:
        with self._lock:
            self._remove(job)
            self._pictures[job] = picture
            self.size_bytes += _size(picture)
            heapq.heappush(self._surest, (-confidence, next(self._ticket), job))
            while self.size_bytes > self._capacity:
                self._remove(heapq.heappop(self._surest)[2])

    def take(self, job: Job) -> Image.Image | None:
        with self._lock:
            return self._remove(job)

    def clear(self) -> None:
        with self._lock:
            self._pictures, self._surest, self.size_bytes = {}, [], 0

    def _remove(self, job: Job) -> Image.Image | None:
        if picture := self._pictures.pop(job, None):
            self.size_bytes -= _size(picture)
        return picture


def _size(picture: Image.Image) -> int:
    return picture.width * picture.height * _BYTES_FOR_A_PIXEL
