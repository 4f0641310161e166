"""Files in the safetensors format, read and written one tensor at a time.

The ``safetensors`` package writes only what is wholly in memory, and keeps every page that it has
read resident. Here the pages of one tensor are let go when the next is asked for. An array that is
still in use stays valid, for the kernel brings its pages back.
"""

import json
import math
import mmap
import struct
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from amr2_shared.errors import UnusableModelError, reason

_TYPES = {"F32": "float32", "F16": "float16", "I8": "int8", "U8": "uint8"}
_CODES = {name: code for code, name in _TYPES.items()}
_LENGTH = struct.Struct("<Q")
_HEADER_BYTES = 2**18 - _LENGTH.size
_ALIGNMENT = 64
_PIECE_BYTES = 2**24


class Weights:
    """The tensors of one file, by name. Any thread may read them.

    The file stays mapped, so a server goes on working if its cache is cleared or rebuilt.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:  # OpenVINO shares only memory that is writable
                self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
            (length,) = _LENGTH.unpack(self._map.read(_LENGTH.size))
            self._places: dict[str, Any] = json.loads(self._map.read(min(length, 2**26)))
            self.notes: dict[str, str] = self._places.pop("__metadata__", {})
        except (OSError, ValueError, struct.error) as error:
            raise UnusableModelError(
                f"{path} cannot be read as safetensors ({reason(error)}); copy it again"
            ) from None
        self._start = _LENGTH.size + length

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.rows(name, 0, self.shape(name)[0])

    def let_go(self) -> None:
        """Give back the memory of all that has been read."""
        self._map.madvise(mmap.MADV_DONTNEED)

    def names(self, prefix: str) -> list[str]:
        return [name for name in self._places if name.startswith(prefix)]

    def shape(self, name: str) -> tuple[int, ...]:
        if name not in self._places:
            raise UnusableModelError(
                f"{self.path} has no tensor {name}; use a SigLIP 2 model of a fixed resolution"
            )
        return tuple(self._places[name]["shape"])

    def rows(self, name: str, start: int, stop: int) -> NDArray[Any]:
        """Part of a tensor, along its first axis."""
        (length, *rest), place = self.shape(name), self._places[name]
        if place["dtype"] not in _TYPES:
            raise UnusableModelError(f"{self.path} holds {place['dtype']}; save it as float32")
        dtype, shape = np.dtype(_TYPES[place["dtype"]]), (min(stop, length) - start, *rest)
        offset = self._start + place["data_offsets"][0] + start * math.prod(rest) * dtype.itemsize
        self.let_go()
        try:
            return np.frombuffer(self._map, dtype, math.prod(shape), offset).reshape(shape)
        except ValueError:
            raise UnusableModelError(f"{self.path} is cut short; copy it again") from None

    def pieces(self, name: str) -> Iterable[NDArray[Any]]:
        """A tensor's rows, a few megabytes at a time."""
        length, *rest = self.shape(name)
        step = max(1, _PIECE_BYTES // (4 * math.prod(rest)))
        return (self.rows(name, start, start + step) for start in range(0, length, step))


def write(
    file: BinaryIO, tensors: Iterable[tuple[str, NDArray[Any]]], notes: Mapping[str, str]
) -> None:
    """Successive tensors of one name are joined along their first axis.

    Each is aligned for vector instructions. The gaps make it a file for :class:`Weights` only.
    """
    places: dict[str, Any] = {}
    end = 0
    file.seek(_LENGTH.size + _HEADER_BYTES)
    for name, tensor in tensors:
        if name not in places:
            end += file.write(bytes(-end % _ALIGNMENT))
        shape, offsets = [0, *tensor.shape[1:]], [end, end]
        place = places.setdefault(
            name, {"dtype": _CODES[tensor.dtype.name], "shape": shape, "data_offsets": offsets}
        )
        end += file.write(np.ascontiguousarray(tensor).data)
        place["shape"][0] += len(tensor)
        place["data_offsets"][1] = end
    header = json.dumps(places | {"__metadata__": dict(notes)}).encode()
    if len(header) > _HEADER_BYTES:
        raise UnusableModelError("the model has too many tensors; use a smaller one")
    file.seek(0)
    file.write(_LENGTH.pack(_HEADER_BYTES) + header.ljust(_HEADER_BYTES))
