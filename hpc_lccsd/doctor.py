"""What this installation runs on, and whether it gets a known answer."""

import math
import platform
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import h5py
import numba
from threadpoolctl import threadpool_info

from hpc_lccsd import __version__
from hpc_lccsd.driver.calculation import calculate
from hpc_lccsd.driver.estimate import product_rate
from hpc_lccsd.errors import LccsdError
from hpc_lccsd.io.archive import open_archive
from hpc_lccsd.io.keys import Job
from hpc_lccsd.io.progress import Progress
from hpc_lccsd.methods.method import SD
from hpc_lccsd.numerics.parallel.address_space import room_for_arrays
from hpc_lccsd.numerics.parallel.limits import node_memory
from hpc_lccsd.numerics.parallel.threads import threads_for
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.simd import VECTOR_BYTES
from hpc_lccsd.sectors.closed_shell import CORE

_LITHIUM_2S = -0.0018498  # dE in the default basis, from the Fortran code of the pCI package


def _self_test(world: World, one_node: bool) -> Iterator[str]:
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        path = world.on_root(lambda: Path(folder) / "li.h5") if one_node else None
        job = Job.read({"species": "Li", "states": "2s", "radius": 40, "output": path})
        energy = calculate(job, world, Progress(), started)["2s"].correlation
        if path:
            open_archive(path, world).get((CORE, SD))  # reading checks the amplitudes
    if energy is None or abs(energy / _LITHIUM_2S - 1) > 1e-3:
        raise LccsdError(
            f"the self-test gave {energy} for Li 2s, not {_LITHIUM_2S}; "
            "do not trust this installation, and install it again in a new environment"
        )
    stored = ", stored and read back" if path else ""
    yield f"self-test  passed in {time.monotonic() - started:.1f} s: Li 2s {energy:.7f}{stored}"


def examine(world: World) -> Iterator[str]:
    sharing = len(world.on_node(None))
    yield f"hpc-lccsd  {__version__}, Python {platform.python_version()}, {platform.machine()}"
    yield f"MPI        {world.library}: {world.size} rank(s), {sharing} on the first node"
    parallel = "parallel, MPI-IO" if h5py.get_config().mpi else "serial, so ranks write in turn"
    yield f"HDF5       {h5py.version.hdf5_version} ({parallel})"
    libraries = [entry for entry in threadpool_info() if entry["user_api"] == "blas"]
    names = sorted({f"{entry['internal_api']} {entry['version']}" for entry in libraries})
    rate = f"{product_rate() / 1e9:.0f} GFLOP/s on a core"
    yield f"BLAS       {', '.join(names) or 'unknown'}: {rate}"
    yield f"numba      {numba.__version__}, vectors of {VECTOR_BYTES // 8} numbers"
    threads = threads_for(world)
    yield f"threads    {threads} for each rank"
    available, limit = node_memory(sharing)
    yield f"memory     {available / 1e9:.1f} GB on the first node ({limit})"
    if (room := room_for_arrays(threads)) < math.inf:
        yield f"ulimit -v  leaves {room / 1e9:.1f} GB for the arrays of each rank"
    yield from _self_test(world, sharing == world.size)
