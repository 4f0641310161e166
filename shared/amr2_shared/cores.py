"""How many cores this process may really use."""

import contextlib
import functools
import hashlib
import math
import os
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from amr2_shared.wire import Cores

_VECTOR_FLAGS = "avx2 avx512f avx512_vnni avx_vnni amx_int8 asimd asimddp i8mm".split()


def usable_cores(root: Path = Path("/")) -> int:
    """The CPU affinity, lowered to any quota that a container or a systemd unit sets."""
    return max(1, min([len(_affinity()), *(math.ceil(quota) for _, quota in _quotas(root))]))


def own_cores(root: Path = Path("/")) -> Cores:
    """Containers share the kernel's boot id, its numbers for the cores, and its groups' inodes."""
    try:
        machine = (root / "proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        machine = platform.node()
    digest = hashlib.sha256(f"amr2 {machine}".encode()).hexdigest()[:16]
    return Cores(machine=digest, ids=_affinity(), quotas=dict(_quotas(root)))


def cpu_description() -> str:
    """Its name and the vector extensions that decide the speed of int8."""
    fields: dict[str, str] = {}
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            key, _, value = line.partition(":")
            fields.setdefault(key.strip(), value.strip())
    flags = (fields.get("flags") or fields.get("Features", "")).split()
    name = fields.get("model name") or f"{platform.machine()} {fields.get('CPU part', '')}".strip()
    return f"{name} ({' '.join(flag for flag in _VECTOR_FLAGS if flag in flags) or 'no AVX2'})"


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """While images run side by side, NumPy's own threads would only spin on their cores."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _affinity() -> list[int]:
    has_one = hasattr(os, "sched_getaffinity")
    return sorted(os.sched_getaffinity(0) if has_one else range(os.cpu_count() or 1))


def _quotas(root: Path) -> Iterator[tuple[str, float]]:
    """Each control group's id and quota, from the process's own up, in cgroup v2 and v1."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    top = root / "sys/fs/cgroup"
    for membership in memberships:
        _, controllers, name = membership.split(":", 2)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                if not controllers:
                    folder = top / level
                    quota, period = (folder / "cpu.max").read_text().split()
                elif "cpu" in controllers.split(","):
                    folder = top / "cpu" / level
                    quota = (folder / "cpu.cfs_quota_us").read_text()
                    period = (folder / "cpu.cfs_period_us").read_text()
                else:
                    continue
                if int(quota) > 0:
                    yield str(folder.stat().st_ino), int(quota) / int(period)
