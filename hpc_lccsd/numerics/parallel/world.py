"""Every collective operation that the code uses, but for those of shared memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpc_lccsd.errors import InputError, LccsdError
from hpc_lccsd.numerics.parallel.launch import hiding_idle_launcher
from hpc_lccsd.numerics.parallel.meter import Meter

T = TypeVar("T")
U = TypeVar("U")
BLOCK = 1 << 27  # message counts are 32-bit before MPI-4


def load_mpi() -> Any:
    """Import and start MPI, or say how to get it."""
    try:
        with hiding_idle_launcher():
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}); "
            "run `pip install mpich`, or load your site's MPI module"
        ) from None
    return MPI


class World:
    """A communicator. Every method is collective unless it says otherwise."""

    def __init__(self, comm: Any = None) -> None:
        self._mpi = load_mpi()
        self.comm = self._mpi.COMM_WORLD if comm is None else comm
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self.root = self.rank == 0
        self.meter = Meter()

    @property
    def library(self) -> str:
        """Name and version of the MPI library. Not collective."""
        name, version = self._mpi.get_vendor()
        return f"{name} {'.'.join(map(str, version))}"

    def sum(self, local: ArrayLike) -> NDArray[np.float64]:
        total = np.array(local, dtype=np.float64, order="C")
        flat = total.reshape(-1)
        with self.meter.timing("communication"):
            for first in range(0, flat.size, BLOCK):
                self.comm.Allreduce(self._mpi.IN_PLACE, flat[first : first + BLOCK])
        return total

    def gather(self, own: NDArray[Any], counts: NDArray[np.int64]) -> NDArray[Any]:
        """Every rank's numbers, end to end."""
        whole = np.empty(counts.sum(), own.dtype)
        with self.meter.timing("communication"):
            self.comm.Allgatherv(np.ascontiguousarray(own), [whole, counts])
        return whole

    def collect(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        with self.meter.timing("communication"):
            return list(self.comm.allgather(value))

    def deal(self, values: Sequence[T]) -> list[T]:
        """Send values[i] to rank i, and return what each rank sent here."""
        with self.meter.timing("communication"):
            return list(self.comm.alltoall(values))

    def send(self, source: int, target: int, make: Callable[[], Any]) -> Any:
        """What `make` gives on one rank, on another. The rest get None."""
        if source == target:
            return make() if self.rank == source else None
        if self.rank == source:
            self.comm.send(make(), target)
        return self.comm.recv(source=source) if self.rank == target else None

    def on_root(self, task: Callable[[], T]) -> T:
        """Run a task on rank 0 and broadcast its result, or raise its error on every rank."""
        outcome = attempt(task) if self.root else None
        with self.meter.timing("communication"):
            outcome = self.comm.bcast(outcome)
        return unwrap(outcome)

    def together(self, task: Callable[[], T]) -> list[T]:
        """Run a task on every rank and collect the results. One rank's error is raised on all."""
        return [unwrap(outcome) for outcome in self.collect(attempt(task))]

    def share(self, task: Callable[[T], U], items: Sequence[T]) -> list[U]:
        """[task(item) for item in items] on every rank, each computed on one."""
        parts = self.together(lambda: [task(item) for item in items[self.rank :: self.size]])
        return [parts[i % self.size][i // self.size] for i in range(len(items))]

    def start_exchange(
        self, send: NDArray[Any], send_rows: NDArray[np.int64], rows: NDArray[np.int64]
    ) -> Callable[[], NDArray[Any]]:
        """`exchange`, but the result is waited for by the function that this returns."""
        if self.size == 1:
            return lambda: send
        receive = np.empty((int(rows.sum()), *send.shape[1:]), send.dtype)
        length = send.itemsize * math.prod(send.shape[1:])
        with self.meter.timing("communication") as cost:
            row = self._mpi.BYTE.Create_contiguous(length).Commit()
            request = self.comm.Ialltoallv([send, send_rows, row], [receive, rows, row])
            cost.bytes_sent += length * int(send_rows.sum() - send_rows[self.rank])

        def wait(_kept_until_sent: object = send) -> NDArray[Any]:
            with self.meter.timing("communication"):
                request.Wait()
            row.Free()
            return receive

        return wait

    def exchange(
        self, send: NDArray[Any], send_rows: NDArray[np.int64], rows: NDArray[np.int64]
    ) -> NDArray[Any]:
        """All-to-all of whole rows, held in the order of the ranks. The result may be `send`."""
        return self.start_exchange(send, send_rows, rows)()

    def barrier(self) -> None:
        with self.meter.timing("communication"):
            self.comm.Barrier()

    @contextmanager
    def split(self, colour: int) -> Iterator["World"]:
        """The ranks that give one colour, in their order. They charge this world's meter."""
        group = World(self.comm.Split(int(colour), self.rank))
        group.meter = self.meter
        yield group
        group.comm.Free()

    def node(self) -> Any:
        """A new communicator of the ranks that share this rank's memory."""
        return self.comm.Split_type(self._mpi.COMM_TYPE_SHARED)

    def on_node(self, value: T) -> list[T]:
        """The values of the ranks that share this rank's memory."""
        values = list((node := self.node()).allgather(value))
        node.Free()
        return values

    def abort(self, status: int) -> None:
        """End every rank. Not collective."""
        self.comm.Abort(status)


def attempt(task: Callable[[], T]) -> T | LccsdError:
    try:
        return task()
    except LccsdError as error:
        return error


def unwrap(outcome: Any) -> Any:
    if isinstance(outcome, LccsdError):
        raise outcome
    return outcome
