"""The partition, the estimate, and the limits on memory and cores."""

from collections import Counter
from itertools import combinations
from types import FunctionType

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpc_lccsd
from hpc_lccsd.methods.sd_cost import load_of
from hpc_lccsd.numerics import products
from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.arrays import SINGLE, compile_all
from hpc_lccsd.numerics.parallel import limits
from hpc_lccsd.numerics.parallel.partition import balanced, contiguous, heaviest
from hpc_lccsd.numerics.parallel.threads import threads_for
from hpc_lccsd.orbitals.compress import Integrals
from hpc_lccsd.orbitals.coulomb import Coulomb
from hpc_lccsd.sd import particle_ladder, ring, ring_integrals
from hpc_lccsd.sd.equations import CoreEquations, System

from commands import call
from oracle import random_basis

COSTS = st.lists(st.integers(1, 50), min_size=1, max_size=8).map(np.array)


@given(costs=COSTS, parts=st.integers(1, 5))
def test_no_other_cuts_are_better(costs, parts):
    assigned = contiguous(costs, parts)
    assert (np.diff(assigned) >= 0).all()
    assert assigned.max() < parts
    cuts = combinations(range(1, len(costs)), min(parts, len(costs)) - 1)
    assert heaviest(costs, assigned) == min(max(map(sum, np.split(costs, c))) for c in cuts)


@given(costs=COSTS, parts=st.integers(1, 5))
def test_balanced_parts_differ_by_at_most_one_item(costs, parts):
    assert np.ptp(np.bincount(balanced(costs, parts), costs, parts)) <= costs.max()


@pytest.fixture
def operations(monkeypatch):
    """Counts the multiplications and additions that the ladder and the ring hand to the kernels."""
    counts = Counter()
    compile_all()  # a kernel keeps the names that it first sees

    def counting(term):
        def product(a, which, b, out, add):
            counts[term] += 2 * out.size * a.shape[2]
            products.multiply(a, which, b, out, add)

        return product

    def mix(rows, starts, ranks, factors, z, grid, work):
        each = len(work) ** 2 * grid.shape[1] + np.count_nonzero(factors)
        counts["particle ladder"] += 2 * each * z.shape[0] * z.shape[2]

    kernels = {
        particle_ladder: ("particle ladder", ["_through_y"]),
        ring: ("ring", []),
        ring_integrals: ("ring", ["_exchange", "_with_densities"]),
    }
    for module, (term, names) in kernels.items():
        monkeypatch.setattr(module, "multiply", counting(term))
        for name in names:
            plain = getattr(module, name).of(SINGLE).__wrapped__
            scope = plain.__globals__ | {"multiply": counting(term), "mix": mix}
            scope |= {k: x.dispatcher for k, x in scope.items() if hasattr(x, "dispatcher")}
            monkeypatch.setattr(module, name, FunctionType(plain.__code__, scope))
    return counts


@pytest.mark.mpi
def test_the_model_counts_what_an_iteration_does(world, operations):
    rng, basis = np.random.default_rng(0), random_basis()
    precise, compact = (
        Coulomb(rng.normal(size=(parts, 5, 3, points)), np.ones((6, points, points)))
        for parts, points in ((2, 24), (1, 160))
    )
    system = System(world, basis, Integrals(precise, compact))
    equations, layout = CoreEquations(system), system.core_layout
    world.meter.take()
    equations.apply(layout.zeros(), Accuracy.SINGLE)
    costs, load = world.meter.take(), load_of(layout, compact.points, precise.points)
    assert (world.sum(costs["communication"].bytes_sent) > 0) == (world.size > 1)
    for term, flops in load.flops.items():
        assert costs[term].flops == flops[world.rank].sum()
    assert operations["ring"] == load.flops["ring"][world.rank].sum()
    # The kernel rounds each row of the triangle y <= x up to whole vectors.
    padding = operations["particle ladder"] / load.flops["particle ladder"][world.rank].sum()
    assert 1 <= padding < 1 + products.LANES.of(SINGLE) / compact.points
    # Each tile takes a multiple of every tile of the same J, parity and waves.
    kinds = np.array([layout.J[layout.column], layout.wave_m, layout.wave_n])
    alike = np.unique(kinds, axis=1, return_counts=True)[1]
    assert load.flops["hole ladder"].sum() == 2 * np.sum(alike**2) * basis.size**2


def test_estimate_for_cs_on_64_ranks():
    many = call("estimate", "Cs", "--ranks", 64, "--json").json
    assert many["orbitals"] == 13 * 35
    assert many["load_balance"] >= 0.9
    assert many["memory_per_rank"] < many["memory_per_rank_at_most"]
    assert many["memory_per_rank"] < hpc_lccsd.estimate("Cs")["memory_per_rank"] / 2


def test_more_ranks_are_advised_for_more_work():
    light, heavy = hpc_lccsd.estimate("Li", method="dhf"), hpc_lccsd.estimate("Cs", best=True)
    assert (light["useful_ranks"], light["useful_nodes"]) == (1, 1)
    assert 8 <= heavy["useful_ranks"] <= 256
    assert 1 <= heavy["useful_nodes"] <= heavy["useful_ranks"]


def test_amplitudes_are_counted_once():
    # Lithium with two excited s orbitals: two singles, and three symmetric pairs.
    assert hpc_lccsd.estimate("Li", lmax=0, orbitals=3)["core_amplitudes"] == 5


def test_a_job_that_cannot_fit_is_refused(monkeypatch):
    assert call("run", "E119", "--splines", 300, "--lmax", 16).refused(
        "GB for each rank", "amplitudes"
    )
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "400")
    assert call("run", "Cs").refused("the SLURM allocation")


@pytest.mark.parametrize(
    ("entry", "files"),
    [
        (
            "0::/job/step",
            {"job/memory.max": "5000", "job/step/memory.max": "max", "job/cpu.max": "3 2"},
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "5000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "3",
                "cpu,cpuacct/job/cpu.cfs_period_us": "2",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_cgroup_limits(tmp_path, entry, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": entry}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert limits.node_memory(1, tmp_path) == (5000, "the cgroup limit")
    assert limits.cgroup_cores(tmp_path) == 1.5


@pytest.mark.mpi
def test_ranks_share_the_cores(world, monkeypatch):
    monkeypatch.setattr("os.environ", {})
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(12)))
    monkeypatch.setattr("hpc_lccsd.numerics.parallel.threads.cgroup_cores", lambda: 100)
    assert threads_for(world) == 12 // world.size
