"""Distributed arrays made whole, in memory that the ranks of a node share."""

import math
import os
import shutil
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hpc_lccsd.numerics.parallel.world import BLOCK, World, load_mpi

Runs = list[tuple[slice, slice]]  # along the first axis: where each lies here, and in the whole


@dataclass(frozen=True)
class Distributed:
    """An array whose first axis is divided among the ranks."""

    length: int
    local: np.ndarray
    runs: Runs


def shared_room() -> float:
    """The bytes that this node can share. MPI would take more, and crash as they are written."""
    try:
        return shutil.disk_usage("/dev/shm").free
    except OSError:
        return math.inf


@dataclass
class _Window:
    handle: Any
    size: int
    array: Callable[[], np.ndarray | None] = lambda: None  # for as long as this rank holds it


class SharedMemory:
    """Its arrays must not be used after its `with` block. Methods are collective."""

    def __init__(self, world: World) -> None:
        self._world, self._mpi = world, load_mpi()
        self._windows: list[_Window] = []
        self._node = world.node()
        self._leaders = world.comm.Split(self._node.rank, world.rank)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        if not error:  # which may be this rank's alone
            for handle in (*(x.handle for x in self._windows), self._leaders, self._node):
                handle.Free()

    def _window(self, size: int) -> _Window:
        """One that the node has done with, since new pages are slow, or else a new one."""
        free = [x.size == size and x.array() is None for x in self._windows]
        for window, *on_each in zip(self._windows, *self._node.allgather(free), strict=True):
            if all(on_each):
                return window
        handle = self._mpi.Win.Allocate_shared(size * (self._node.rank == 0), comm=self._node)
        self._windows.append(_Window(handle, size))
        return self._windows[-1]

    def has_room_for(self, size: int) -> bool:
        """Even if every core of the node is a group that asks for as many bytes."""
        return min(self._world.collect(shared_room())) > size * max(4, os.cpu_count() or 1)

    def whole(self, array: Distributed) -> np.ndarray:
        node, local = self._node, array.local
        shape = array.length, *local.shape[1:]
        with self._world.meter.timing("communication"):
            window = self._window(max(1, math.prod(shape)) * local.itemsize)
            out: np.ndarray = np.ndarray(shape, local.dtype, window.handle.Shared_query(0)[0])
            window.array = weakref.ref(out)
            if joins_nodes := node.rank == 0 and node.size < self._world.size:
                out[:] = 0
            node.Barrier()
            for own, place in array.runs:
                out[place] = local[own]
            node.Barrier()
            for first in range(0, out.size * joins_nodes, BLOCK):
                self._leaders.Allreduce(self._mpi.IN_PLACE, out.reshape(-1)[first : first + BLOCK])
            node.Barrier()
        return out


_in_use: dict[World, SharedMemory] = {}


@contextmanager
def sharing(world: World) -> Iterator[None]:
    """Meanwhile, what these ranks gather only to read it lies once on each node. Collective."""
    if max(world.collect(len(world.on_node(None)))) == 1:
        yield
        return
    with SharedMemory(world) as _in_use[world]:
        try:
            yield
        finally:
            del _in_use[world]


def memory_for(world: World, size: int) -> SharedMemory | None:
    """That of `sharing`, if it has room for so many bytes. Collective."""
    return memory if (memory := _in_use.get(world)) and memory.has_room_for(size) else None
