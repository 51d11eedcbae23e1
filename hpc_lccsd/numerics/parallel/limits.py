"""The memory and processor time that this process is allowed."""

import ctypes
import math
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

_MIB = 1 << 20
_SMALL_JOB = 384 * _MIB  # which would lose more time over its pages than it could save memory
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # options of mallopt
# The largest array that is reused, and the most free memory that is kept for that.
_WORK_ARRAYS, _TRIPLES = (32 * _MIB, 64 * _MIB), (500 * _MIB, 2000 * _MIB)


def _cgroup_folders(controller: str, root: Path) -> Iterator[Path]:
    """This process's cgroup and its ancestors, of version 1 or 2."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for part in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / part


def _numbers(path: Path) -> list[int]:
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):  # no such file, or "max"
        return []


def cgroup_cores(root: Path = Path("/")) -> float:
    cores = math.inf
    for folder in _cgroup_folders("cpu", root):
        quota = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0] > 0:
            cores = min(cores, quota[0] / quota[1])
    return cores


def node_memory(ranks: int, root: Path = Path("/")) -> tuple[int, str]:
    """Bytes that `ranks` ranks on this node may use together, and what sets that limit."""
    held = ranks * psutil.Process().memory_info().rss
    limits = [(psutil.virtual_memory().available + held, "the node's free memory")]
    for folder in _cgroup_folders("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            # SLURM's group for one task holds one rank.
            sharers = ranks if folder.name.startswith("task_") else 1
            limits += [(sharers * size, "the cgroup limit") for size in _numbers(folder / name)]

    def slurm(name: str) -> int:
        value = os.environ.get(name, "")
        return int(value) if value.isdigit() else 0

    per_cpu = slurm("SLURM_MEM_PER_CPU") * (slurm("SLURM_CPUS_ON_NODE") or ranks)
    if allocated := slurm("SLURM_MEM_PER_NODE") or per_cpu:
        limits.append((allocated * _MIB, "the SLURM allocation"))
    return min(limits)


class _Heap:
    """glibc gets each large work array from the system page by page, unless told to reuse them."""

    def __init__(self) -> None:
        self._is_ours = False

    def _reuse_up_to(self, size: int, kept: int) -> None:
        if self._is_ours and (option := getattr(ctypes.CDLL(None), "mallopt", None)):
            option(_MMAP_THRESHOLD, size)
            option(_TRIM_THRESHOLD, kept)

    def take_over(self) -> None:
        """Only in a process of our own, since the settings cannot be read and put back."""
        self._is_ours = True
        self._reuse_up_to(*_WORK_ARRAYS)

    @contextmanager
    def for_triples(self) -> Iterator[None]:
        """Their iterations are a tenth faster for it, and need a little more memory."""
        self._reuse_up_to(*_TRIPLES)
        try:
            yield
        finally:
            self._reuse_up_to(*_WORK_ARRAYS)


HEAP = _Heap()


def release_memory() -> None:
    """Hand freed pages back. glibc keeps them, though the next stage's arrays may not fit there."""
    if peak_memory() > _SMALL_JOB and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024
