"""One model's cells of many pictures, kept on the disk, since each picture's take up to 2 MB."""

import contextlib
import math
import os
from collections.abc import Iterable, Sequence
from typing import IO, NamedTuple, Self, overload

import numpy as np

from amr2_edge.tasks.table import scratch_file
from amr2_shared.cells import Cells, Level


class _Place(NamedTuple):
    start: int
    shape: tuple[int, ...]


class CellRows(Sequence[Cells]):
    """Each picture's cells are read when they are asked for, on any thread."""

    def __init__(self, file: IO[bytes], places: list[list[_Place]]) -> None:
        self._file, self._places = file, places

    def __len__(self) -> int:
        return len(self._places)

    @overload
    def __getitem__(self, row: int) -> Cells: ...

    @overload
    def __getitem__(self, row: slice) -> "CellRows": ...

    def __getitem__(self, row: int | slice) -> "Cells | CellRows":
        if isinstance(row, slice):
            return CellRows(self._file, self._places[row])
        return Cells(*map(self._read, self._places[row]))

    def only(self, rows: Iterable[int]) -> "CellRows":
        """These pictures in this order. Nothing is read yet."""
        return CellRows(self._file, [self._places[row] for row in rows])

    def _read(self, place: _Place) -> Level:
        data = os.pread(self._file.fileno(), math.prod(place.shape), place.start)
        return np.frombuffer(data, np.int8).reshape(place.shape)


class CellTable(CellRows):
    """Use it in a ``with`` statement, so that its room on the disk is free for the next."""

    def __init__(self) -> None:
        super().__init__(scratch_file(), [])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def add(self, cells: Cells) -> None:
        places = []
        for level in cells:
            places.append(_Place(self._file.tell(), level.shape))
            self._file.write(level.tobytes())
        self._file.flush()
        self._places.append(places)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a full disk has been reported already
            self._file.close()
