"""Keeping a long-running, threaded process small."""

import contextlib
import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGE_BYTES = 4_000_000  # smaller blocks come so often that fresh pages would cost much time


def share_one_heap() -> None:
    """glibc gives each thread a heap of its own, and each keeps the largest size it ever had.

    Call it before threads start. With another C library it does nothing.
    """
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").mallopt(_M_ARENA_MAX, 1)


def keep_large_blocks_apart() -> None:
    """They then go back to the system when they are freed.

    By itself glibc moves blocks of up to 32 MB into the heap, once it has seen one freed. A large
    camera's frames then leave holes there that the next, slightly larger frame does not fit.
    """
    with contextlib.suppress(OSError, AttributeError):
        libc = ctypes.CDLL("libc.so.6")
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGE_BYTES)  # as glibc would set it


def give_back_free_memory() -> None:
    """Free pages in the middle of the heap stay resident until glibc is told to return them."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
