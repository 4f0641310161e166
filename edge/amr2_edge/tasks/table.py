"""One model's features of many images, kept on the disk: 5,000 of ResNet50's would take 600 MB."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from amr2_edge.scheduling.problem import Indices
from amr2_models.cache import cache_dir
from amr2_shared.errors import ServerError
from amr2_shared.features import Block, Features, Floats32, unit_blocks

_VALUES_AT_ONCE = 4_000_000


def evenly(rows: Indices, most: int) -> Indices:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(np.intp)]


def scratch_file() -> IO[bytes]:
    """A file with no name. It goes in the cache if it can, for a Pi's /tmp may be its memory."""
    try:
        return tempfile.TemporaryFile(dir=cache_dir())
    except OSError:
        return tempfile.TemporaryFile()


class FeatureTable:
    """A row for each image, in the order in which they were added."""

    def __init__(self) -> None:
        self.blocks: tuple[Block, ...] = ()
        self.width = self.rows = 0
        self._file = scratch_file()

    def shape_as(self, features: Features) -> None:
        """So that even a table with no rows knows its columns."""
        if self.rows and features.blocks != self.blocks:  # only a server can get this wrong
            raise ServerError("its features change their shape; check what it runs")
        self.blocks, self.width = features.blocks, len(features.values)

    def add(self, features: Features) -> None:
        self.shape_as(features)
        self._file.write(features.packed())
        self._file.flush()
        self.rows += 1

    def read(self, rows: Sequence[int] | Indices) -> Floats32:
        values = np.empty((len(rows), self.width), np.float32)
        for place, row in enumerate(rows):
            packed = os.pread(self._file.fileno(), self.width, int(row) * self.width)
            values[place] = np.frombuffer(packed, np.int8)
        return unit_blocks(values, self.blocks)

    def means(self, rows: Sequence[int] | Indices, levels: int) -> Floats32:
        """Only the channel means of the coarsest maps, which begin each row."""
        blocks = tuple(b for b in self.blocks if b.kind == "mean" and b.level < levels)
        width, file = sum(block.size for block in blocks), self._file.fileno()
        packed = b"".join(os.pread(file, width, int(row) * self.width) for row in rows)
        values = np.frombuffer(packed, np.int8).reshape(-1, width)
        return unit_blocks(values.astype(np.float32), blocks)

    def parts(self, count: int) -> Iterator[slice]:
        """The first ``count`` rows, in parts that are small enough to read."""
        step = max(1, _VALUES_AT_ONCE // self.width)
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a full disk has been reported already
            self._file.close()
