"""What a job will cost, and the refusal of one that cannot fit."""

import math
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from hpc_lccsd.driver import memory
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.plan import Plan
from hpc_lccsd.methods.groups import arranged
from hpc_lccsd.methods.method import SD
from hpc_lccsd.methods.pools import stored_words
from hpc_lccsd.methods.task import Memory
from hpc_lccsd.numerics.parallel.address_space import room_for_arrays
from hpc_lccsd.numerics.parallel.limits import node_memory
from hpc_lccsd.numerics.parallel.threads import single_blas_thread
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.solvers.davidson import MAX_VECTORS
from hpc_lccsd.orbitals.basis import Slots
from hpc_lccsd.pairs.cost import PairCost
from hpc_lccsd.sd.basis_tail_scale import RELAXATION_STEPS
from hpc_lccsd.sd.layout import Layout
from hpc_lccsd.sectors.closed_shell import CORE

_DERIVATIVE_COST = 0.9  # of a solve for a derivative, over the first
_SD_DERIVATIVE_COST = 0.6  # the same with left vectors
_START_SECONDS = 2.0
_LONG_WAIT = 30.0  # seconds
_FEW_STATES, _FEW_ORBITALS = 8, 600  # up to these, the estimate would slow an SD job noticeably
_USABLE = 0.8  # of the memory; the rest is for what the groups share
_WORTH_DOUBLING, _MOST_RANKS = 1.25, 4096  # the least gain for which twice the ranks are advised
_MAPPED_MARGIN = 1.1  # for the gaps in the heap


def product_rate(size: int = 600, repeats: int = 3, precision: type = np.float64) -> float:
    """Operations a second in a square matrix product on one core, at best."""
    matrices: np.ndarray = np.ones((3, size, size), precision)
    best = np.inf
    with single_blas_thread():
        for _ in range(repeats):
            start = time.perf_counter()
            np.matmul(matrices[0], matrices[1], out=matrices[2])
            best = min(best, time.perf_counter() - start)
    return 2 * size**3 / best


def _amplitudes(layout: Layout) -> int:
    """The doubles that are independent unknowns, and the singles."""
    excited = layout.slots.excited.sum(axis=1)
    m, n, J = excited[layout.wave_m], excited[layout.wave_n], layout.J[layout.column]
    same_wave = m * (m - 1) // 2 + m * (J % 2 == 0)
    doubles = np.where(layout.wave_m == layout.wave_n, same_wave, m * n)
    return int(doubles.sum() + layout.singles_mask.sum())


def _work_together(plan: Plan, ranks: int) -> float:
    job, costs = plan.job, memory.costs_of(plan, ranks)
    work = costs.task.method.work(costs)
    if job.extrapolate and costs.task.method.chain:
        work += (1 + RELAXATION_STEPS) * costs.core_product
    if plan.holes:
        method = costs.task.method
        return work + memory.HOLE_SPACE * (costs.triples.work() if method.has_left_vectors else 0)
    each = _SD_DERIVATIVE_COST if costs.task.method == SD else _DERIVATIVE_COST
    return work * (1 + each * (4 * job.isotope_shifts + job.alpha_sensitivity))


def _work(plan: Plan, ranks: int) -> float:
    """On the busiest rank, in operations at the matrix product's rate."""
    if plan.pair_names:
        pair = PairCost(memory.costs_of(plan, 1)).work(ranks)
        return pair + _work(replace(plan, pair_names=[]), ranks)
    if min(ranks, len(plan.states)) < 2:
        return _work_together(plan, ranks)
    core, words = replace(plan, states=[]), stored_words(Slots(plan.settings), plan.task.levels)
    of_levels = _work_together(plan, 1) - _work_together(core, 1)
    return _work_together(core, ranks) + of_levels * arranged(words, ranks, 1)[2] / sum(words)


def long_wait(plan: Plan, ranks: int, core_is_solved: bool) -> float | None:
    """The seconds that a job will take with one thread on each rank, if they are worth telling."""
    job, slots = plan.job, Slots(plan.settings)
    plain = plan.task.method == SD and not (job.isotope_shifts or job.alpha_sensitivity)
    plain &= not plan.pair_names
    if plain and len(plan.states) <= _FEW_STATES and slots.waves * slots.size <= _FEW_ORBITALS:
        return None
    work = _work(plan, ranks)
    if core_is_solved:
        work -= _work(replace(plan, states=[], pair_names=[]), ranks)
    seconds = work / product_rate()
    return seconds if seconds >= _LONG_WAIT else None


def useful_ranks(plan: Plan) -> tuple[int, int]:
    """The ranks past which a job gains little, and the nodes like this one that they need."""
    rate, ranks = product_rate(), 1
    seconds = cache(lambda count: _START_SECONDS + _work(plan, count) / rate)
    while ranks < _MOST_RANKS and seconds(ranks) > _WORTH_DOUBLING * seconds(2 * ranks):
        ranks *= 2
    by_memory = psutil.virtual_memory().total // memory.memory_per_rank(plan, ranks)
    on_node = max(1, min(psutil.cpu_count(logical=False) or 1, by_memory))
    return ranks, -(-ranks // on_node)


def estimate_job(plan: Plan, ranks: int, threads: int = 1) -> dict[str, Any]:
    costs, levels = memory.costs_of(plan, ranks), plan.task.levels
    triples = costs.triples if plan.task.method.has_left_vectors else None
    return {
        "species": str(plan.named_species),
        "states": list(map(str, plan.pair_names or plan.levels)),
        "valence_electrons": min(plan.valence_electrons, 1 + bool(plan.pair_names)),
        "ranks": ranks,
        "orbitals": costs.slots.waves * costs.slots.size,
        "core_amplitudes": _amplitudes(costs.core_layout),
        "valence_amplitudes": sum(count * _amplitudes(x) for count, x in costs.layouts()),
        "core_triples": round(triples.amplitudes(CORE)) if triples else 0,
        "valence_triples": round(sum(map(triples.amplitudes, levels))) if triples else 0,
        "memory_per_rank": memory.memory_per_rank(plan, ranks, threads),
        "memory_per_rank_at_most": memory.memory_per_rank(plan, ranks, threads, MAX_VECTORS),
        "load_balance": costs.core_load.balance,
        "seconds": _START_SECONDS + _work(plan, ranks) / product_rate(),
    }


def check_memory(plan: Plan, world: World, threads: int) -> None:
    """Refuse a job that some node cannot hold."""
    needed = world.on_root(lambda: memory.memory_per_rank(plan, world.size, threads))
    sharing = len(world.on_node(None))
    available, limit = node_memory(sharing)
    each, sharing, limit = min(world.collect((available // sharing, sharing, limit)))
    if needed <= each:
        _check_address_space(plan, world, threads)
        return
    e = world.on_root(lambda: estimate_job(plan, world.size, threads))
    raise InputError(
        f"the job needs {needed / 1e9:,.2f} GB for each rank, but {limit} leaves "
        f"{each / 1e9:,.2f} GB for each of {sharing} on a node ({e['orbitals']:,} orbitals, "
        f"{e['core_amplitudes']:,} core amplitudes, load balance {e['load_balance']:.0%}, about "
        f"{e['seconds']:,.0f} s); use {_flag_that_fits(plan, world, threads, each)}more memory or "
        "more nodes, or fewer --orbitals or a lower --lmax, and size it with `hpc-lccsd estimate`"
    )


def memory_at_hand(plan: Plan, world: World, threads: int) -> Memory:
    """Collective."""
    sharing = len(world.on_node(None))
    room = min(node_memory(sharing)[0] // sharing, room_for_arrays(threads))
    room = _USABLE * min(world.collect(room))

    def on_root() -> Memory:
        smaller = (2**power for power in range((world.size // 2).bit_length()))
        for ranks in (*smaller, world.size):
            if (spare := room - memory.memory_per_rank(plan, ranks, threads, MAX_VECTORS)) > 0:
                return Memory(ranks, spare)
        return Memory(world.size)

    return world.on_root(on_root)


def _flag_that_fits(plan: Plan, world: World, threads: int, available: int) -> str:
    """The start of a piece of advice, if a result file or a smaller compact space would do."""
    changes: dict[str, dict[str, Any]] = {}
    if not plan.job.output:
        changes["-o FILE, which takes the finished states"] = {"output": Path("FILE")}
    changes |= {f"--space {x}": {"space": x} for x in reversed(plan.task.method.spaces)}
    for flag, keys in changes.items():
        smaller = replace(plan, job=plan.job.model_copy(update=keys))
        if memory.memory_per_rank(smaller, world.size, threads) <= available:
            return f"{flag}, or "
    return ""


def _check_address_space(plan: Plan, world: World, threads: int) -> None:
    """A solver maps its largest subspace at once, though it may never touch most of it."""
    room, threads = min(world.collect((room_for_arrays(threads), threads)))
    if room == math.inf:
        return
    most = world.on_root(lambda: memory.memory_per_rank(plan, world.size, threads, MAX_VECTORS))
    if (arrays := _MAPPED_MARGIN * (most - memory.INTERPRETER)) > room:
        raise InputError(
            f"the job's arrays need {arrays / 1e9:,.2f} GB for each rank, but ulimit -v leaves "
            f"{room / 1e9:,.2f} GB beside the libraries and {threads} thread(s); raise it, or use "
            "more ranks or fewer threads (OMP_NUM_THREADS)"
        )
