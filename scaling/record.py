"""Run the command line, and record each rank's CPU time between its MPI calls, and its messages.

    mpiexec -n 32 python -m scaling.record FOLDER run Na --best

The lines are those of SimGrid's time-independent traces, in which a second is FLOPS operations.
Those know of one communicator alone, so a collective is written as the messages of its usual
algorithm.
"""

import json
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import h5py
import mpi4py

mpi4py.rc.initialize = False
from mpi4py import MPI  # noqa: E402

FLOPS = 1e9
_SHORT = 8192  # bytes, up to which a reduction sends the whole array in every round
_BYTE = 6  # SimGrid's number for that type
Sizes = list[int]


class Trace:
    """Its clock is the CPU time outside MPI, where a rank may only be waiting for a core."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.stages: list[tuple[str, int]] = []  # and the lines up to the end of each
        self._inside = self._written = 0.0

    def clock(self) -> float:
        return time.process_time() - self._inside

    @contextmanager
    def call(self) -> Iterator[list[str]]:
        now = self.clock()
        self.lines.append(f"compute {FLOPS * (now - self._written):.0f}")
        self._written = now
        yield self.lines
        self._inside = time.process_time() - now

    def end_stage(self, name: str) -> None:
        with self.call() as lines:
            self.stages.append((name, len(lines)))

    def write(self, folder: Path, rank: int) -> None:
        with self.call() as lines:
            (folder / f"{rank}.json").write_text(json.dumps([lines, self.stages]))


TRACE = Trace()


def _size(value: object) -> int:
    return len(pickle.dumps(value))


class Traced(MPI.Intracomm):
    """It has the calls of hpc_lccsd/numerics/parallel/."""

    _exchanges = 0

    @cached_property
    def _peers(self) -> list[int]:
        """Their ranks in the world, from this one on."""
        every = self.group.Translate_ranks(list(range(self.size)), MPI.COMM_WORLD.group)
        return every[self.rank :] + every[: self.rank]

    def _rounds(self, size: float, growth: float) -> list[str]:
        """With the ranks that are 1, 2, 4, ... away."""
        return [
            f"sendRecv {count} {self._peers[2**k]} {count} {self._peers[-(2**k)]} {_BYTE} {_BYTE}"
            for k in range((self.size - 1).bit_length())
            for count in [1 + int(size * growth**k)]
        ]

    def reduction(self, size: int) -> list[str]:
        return self._rounds(size, 1) if size <= _SHORT else 2 * self._rounds(size / 2, 0.5)

    def _broadcast(self, size: int) -> Iterator[str]:
        """A binomial tree from rank 0."""
        for step in (2**k for k in range((self.size - 1).bit_length())):
            if step <= self.rank < 2 * step:
                yield f"recv {self._peers[-step]} 1 {size}"
            elif self.rank < min(step, self.size - step):
                yield f"send {self._peers[step]} 1 {size}"

    def _exchange(self, sent: Sizes, received: Sizes) -> tuple[list[str], list[str]]:
        """What starts it, and what waits for it."""
        self._exchanges += 1
        me, tag, start, wait = self._peers[0], 2 + self._exchanges % 1000, [], []
        for step, peer in enumerate(self._peers[1:], 1):
            if size := received[(self.rank + step) % self.size]:
                start.append(f"irecv {peer} {tag} {size}")
                wait.append(f"wait {peer} {me} {tag}")
            if size := sent[(self.rank + step) % self.size]:
                start.append(f"isend {peer} {tag} {size}")
                wait.append(f"wait {me} {peer} {tag}")
        return start, wait

    def Allreduce(self, *buffers: Any) -> None:  # type: ignore[override]
        with TRACE.call() as lines:
            super().Allreduce(*buffers)
            lines += self.reduction(buffers[1].nbytes)

    def Barrier(self) -> None:
        with TRACE.call() as lines:
            super().Barrier()
            lines += self.reduction(0)

    def Split(self, *given: Any) -> "Traced":  # type: ignore[override]
        with TRACE.call() as lines:
            lines += self.reduction(0)
            return Traced(super().Split(*given))

    def Split_type(self, *given: Any) -> "Traced":  # type: ignore[override]
        with TRACE.call() as lines:
            lines += self.reduction(0)
            return Traced(super().Split_type(*given))

    def Allgatherv(self, own: Any, whole: Any) -> None:
        with TRACE.call() as lines:
            super().Allgatherv(own, whole)
            lines += self._rounds(whole[0].nbytes / self.size, 2)

    def allgather(self, value: Any) -> list[Any]:
        with TRACE.call() as lines:
            values = super().allgather(value)
            lines += self._rounds(super().allreduce(_size(value)) / self.size, 2)
            return values

    def bcast(self, value: Any) -> Any:  # type: ignore[override]
        with TRACE.call() as lines:
            value, size = super().bcast((value, _size(value)))
            lines += self._broadcast(size)
            return value

    def alltoall(self, values: Any) -> list[Any]:
        with TRACE.call() as lines:
            sent = list(map(_size, values))
            start, wait = self._exchange(sent, super().alltoall(sent))
            lines += start + wait
            return super().alltoall(values)

    def Ialltoallv(self, send: Any, receive: Any) -> Any:
        with TRACE.call() as lines:
            request = super().Ialltoallv(send, receive)
            start, wait = self._exchange(*((x[1] * x[2].size).tolist() for x in (send, receive)))
            lines += start

        def finish() -> None:
            with TRACE.call() as lines:
                request.Wait()
                lines += wait

        return SimpleNamespace(Wait=finish)

    def send(self, value: Any, target: int) -> None:  # type: ignore[override]
        with TRACE.call() as lines:
            super().send((value, size := _size(value)), target)
            lines.append(f"send {self._peers[target - self.rank]} 1 {size}")

    def recv(self, source: int) -> Any:  # type: ignore[override]
        with TRACE.call() as lines:
            value, size = super().recv(source=source)
            lines.append(f"recv {self._peers[source - self.rank]} 1 {size}")
            return value


class TracedFile(h5py.File):
    """Under MPI-IO, the ranks open and close a file together."""

    def __init__(self, *given: Any, **keys: Any) -> None:
        self._comm = keys.get("comm")
        with self._together():
            super().__init__(*given, **keys)

    def close(self) -> None:
        with self._together():
            super().close()

    @contextmanager
    def _together(self) -> Iterator[None]:
        if not self._comm:
            yield
            return
        with TRACE.call() as lines:
            yield
            lines += self._comm.reduction(0)


def _shared_window(size: int, comm: Traced, allocate: Any = MPI.Win.Allocate_shared) -> Any:
    with TRACE.call() as lines:
        window = allocate(size, comm=comm)
        lines += comm.reduction(0)

    def free() -> None:
        with TRACE.call() as lines:
            window.Free()
            lines += comm.reduction(0)

    return SimpleNamespace(Shared_query=window.Shared_query, Free=free)


def main(folder: str, *arguments: str) -> int:
    with TRACE.call():
        MPI.Init()
    from hpc_lccsd import cli
    from hpc_lccsd.driver.run import Run
    from hpc_lccsd.numerics.parallel import meter

    @contextmanager
    def marked(run: Run, name: str, stage: Any = Run.stage) -> Iterator[None]:
        with stage(run, name):
            yield
        TRACE.end_stage(name)

    Run.stage = marked  # type: ignore[assignment]
    vars(MPI)["COMM_WORLD"], h5py.File = Traced(MPI.COMM_WORLD), TracedFile
    vars(MPI)["Win"] = SimpleNamespace(Allocate_shared=_shared_window)
    vars(meter)["time"] = SimpleNamespace(perf_counter=TRACE.clock)
    status = cli.main(list(arguments))
    TRACE.write(Path(folder), MPI.COMM_WORLD.rank)
    MPI.Finalize()
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
