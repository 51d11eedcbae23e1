"""Groups of ranks that solve different levels at once."""

import json
import os
import re
import shutil
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import hpc_lccsd
from hpc_lccsd.errors import ConvergenceError
from hpc_lccsd.io.journal import DERIVATIVES
from hpc_lccsd.io.keys import Job
from hpc_lccsd.io.plan import make_plan
from hpc_lccsd.methods.calculation import Monitor, solve
from hpc_lccsd.methods.groups import arranged
from hpc_lccsd.methods.method import SD
from hpc_lccsd.methods.task import Memory
from hpc_lccsd.numerics.parallel.partition import balanced, evenly, heaviest
from hpc_lccsd.numerics.parallel.shared import Distributed, SharedMemory
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.orbitals.compress import compress
from hpc_lccsd.orbitals.dhf import build_basis
from hpc_lccsd.sd.equations import System
from scaling import replay

from commands import SMALL_FLAGS, call, energies, finish, kill, launch, ranks_of, started

COSTS = st.lists(st.integers(1, 50), min_size=1, max_size=12)
TELLING_RANKS = """
import sys
from hpc_lccsd import cli
from hpc_lccsd.observables.one_electron import sums
class Told(sums.Response):
    def _solve_states(self):
        sys.stderr.write(f"ranks: {self._world.size}\\n")
        super()._solve_states()
sums.Response = Told
sys.exit(cli.main(sys.argv[1:]))
"""


@given(costs=COSTS, ranks=st.integers(1, 40), smallest=st.integers(1, 8))
def test_every_level_and_every_rank_has_a_group_that_is_large_enough(costs, ranks, smallest):
    group, sizes, time = arranged(costs, ranks, smallest)
    assert sizes.sum() == ranks and sizes.min() >= min(smallest, ranks)
    assert sorted(set(group)) == list(range(len(sizes)))
    assert sum(costs) / ranks <= time * (1 + 1e-12)
    assert time <= arranged(costs, ranks, ranks)[2]


@given(costs=COSTS.map(np.array), parts=st.integers(1, 5))
def test_changing_places_never_makes_the_costliest_part_costlier(costs, parts):
    assert heaviest(costs, evenly(1.0 * costs, parts)) <= heaviest(costs, balanced(costs, parts))


def test_changing_places_mends_what_the_greedy_rule_misses():
    costs = np.array([3, 3, 2, 2, 2])
    assert [heaviest(costs, x) for x in (balanced(costs, 2), evenly(1.0 * costs, 2))] == [7, 6]


@pytest.mark.mpi
@pytest.mark.parametrize("per_node", [1, 2, 3])
def test_shared_memory_holds_the_whole_array(world, monkeypatch, per_node):
    monkeypatch.setattr(World, "node", lambda self: self.comm.Split(self.rank // per_node))
    whole, rows = np.arange(21, dtype=np.float32).reshape(7, 3), range(world.rank, 7, world.size)
    runs = [(slice(i, i + 1), slice(row, row + 1)) for i, row in enumerate(rows)]
    with SharedMemory(world) as memory:
        assert np.array_equal(memory.whole(Distributed(7, whole[rows], runs)), whole)


@pytest.mark.mpi
def test_a_window_is_used_again_only_when_no_rank_reads_it(world):
    def filled(value):
        runs = [(slice(0, 1), slice(world.rank, world.rank + 1))]
        return memory.whole(Distributed(world.size, np.full(1, value), runs))

    with SharedMemory(world) as memory:
        first = filled(1.0)
        view = first[:1] if world.root else np.ones(1)
        del first
        address = filled(2.0).ctypes.data
        assert view[0] == 1
        assert (third := filled(3.0)).ctypes.data == address and view[0] == 1 and all(third == 3)


class Watcher(Monitor):
    def __init__(self, fails=None):
        self.sizes, self._fails = [], fails

    def for_group(self, solutions):
        self.sizes.append(solutions.world.size)
        return self

    def step(self, label, text, done):
        if label == self._fails:
            raise ConvergenceError(label)


@pytest.fixture(scope="module")
def boron(world):
    """As many levels of one cost as there are ranks."""
    keys = {
        "states": f"2-{world.size + 1}p1/2",
        "lmax": 1,
        "splines": 20,
        "orbitals": 6,
        "space": "small",
    }
    plan = make_plan(Job.read({"species": "B", "method": "ccsdt", "tolerance": 1e-8, **keys}))
    basis = build_basis(plan.settings, world)
    system = System(world, basis, compress(basis, plan.job.compression, world))
    return system, replace(plan.task, densities=True)


@pytest.mark.mpi(min_size=2)
def test_groups_find_what_all_the_ranks_find_together(world, boron):
    (system, task), watchers = boron, (Watcher(), Watcher())
    apart = solve(system, task, watchers[0])
    together = solve(system, replace(task, memory=Memory(world.size)), watchers[1])
    assert len(watchers[0].sizes) == 4 and watchers[1].sizes == []
    for key in ((level, method) for level in task.levels for method in task.method.chain):
        first, second = (x.record(key[0]).solves[key[1]] for x in (apart, together))
        assert first.energy == approx(second.energy, abs=1e-11)
        assert apart.get(key) == approx(together.get(key), abs=1e-7)
        assert apart.tables(key).keys() == together.tables(key).keys()
        for name in (name for name in apart.tables(key) if name.startswith("density")):
            sizes = [np.linalg.norm(x.tables(key)[name][3]) for x in (apart, together)]
            assert sizes[0] == approx(sizes[1], rel=1e-6)
    # All the ranks can go on from the triples that one group left.
    again = solve(system, replace(task, levels=[level := task.levels[1]]), start=apart)
    counts = [len(x.record(level).solves[task.method].history) for x in (again, apart)]
    assert counts[0] < counts[1] / 2


@pytest.mark.mpi(min_size=2)
def test_one_groups_error_is_raised_on_every_rank(boron):
    with pytest.raises(ConvergenceError, match="3p1/2"):
        solve(boron[0], replace(boron[1], method=SD), Watcher(fails="3p1/2"))


@pytest.mark.long
def test_a_kill_loses_no_solve_of_any_group(tmp_path):
    """Rank 0 writes the result, so the other group's solves are in its journal alone."""
    job = ["run", "Na", "--states=3-5s,3-5p", "--method=ccsd", *SMALL_FLAGS, "--json"]
    path, log = tmp_path / "na.h5", ""

    def in_journals():
        paths = tmp_path.glob("na.h5.checkpoint/group.*.json")
        return {x.name.split(".")[2]: json.loads(x.read_text()) for x in paths}

    def solved():
        groups = in_journals().get("1", {}).items()
        return {name for name, x in groups if x["solves"].get("ccsd", {}).get("converged")}

    with started(*job, "-o", path, ranks=2) as process:
        while "CCSD" not in log.partition("core CCSD")[2].partition("converged")[2] or not solved():
            log += (more := os.read(process.stderr.fileno(), 4096).decode())
            assert more, log
        kill(ranks_of(process))
        finish(process)
    stored = {x.state for x in hpc_lccsd.load(path).states if x.converged and x.method == "ccsd"}
    assert set() < solved() <= stored and len(stored) < 9
    outcome = call(*job, "-o", path)
    repeated = set(re.findall(r"(\S+) CCSD +iteration", outcome.err))
    assert len(repeated) == 9 - len(stored) and not repeated & stored
    assert energies(outcome.json) == approx(energies(call(*job).json), abs=1e-10)
    assert {x.name for x in tmp_path.iterdir()} == {"na.h5", "na.h5.lock"}


@pytest.mark.long
def test_groups_take_different_derivatives_and_a_kill_loses_none_that_is_finished(tmp_path):
    job = ["run", "Li", "--states=2s", "--method=ccsd", "--isotope-shifts", "--alpha-sensitivity"]
    job += [*SMALL_FLAGS, "--json"]
    path, names = (
        tmp_path / "li.h5",
        ("field_shift", "normal_mass_shift", "specific_mass_shift", "q"),
    )

    def of_second_group():
        for journal in tmp_path.glob("li.h5.checkpoint/group.*.1.json"):
            yield from json.loads(journal.read_text())["2s1/2"][DERIVATIVES]["ccsd"]

    def constants(outcome):
        return [outcome.json["states"][0][name] for name in names]

    with started(*job, "-o", path, ranks=2) as process:
        while not (finished := list(of_second_group())):
            assert process.poll() is None
            time.sleep(0.01)
        kill(ranks_of(process))
        finish(process)
    resumed, alone = call(*job, "-o", path), constants(call(*job))
    repeated = re.findall(r"\] (.*): solving again", resumed.err)
    assert repeated and not {x.replace("_", " ") for x in finished} & set(repeated)
    assert constants(resumed) == approx(alone, rel=1e-6)
    assert constants(launch(*job, ranks=2)) == approx(alone, rel=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("in_file", [False, True])
def test_groups_take_different_responses(tmp_path, in_file):
    (path := tmp_path / "li.toml").write_text(
        'species = "Li"\n[properties]\npolarizabilities = "2s"\ndispersion = "2s"\n'
    )
    job = ["run", path, *SMALL_FLAGS, "--json", *["-o", tmp_path / "li.h5"] * in_file]

    def values(outcome):
        found = outcome.json["properties"]
        return [x["value"] for x in found["polarizabilities"]] + [found["dispersion"][0]["c8"]]

    outcome = launch(*job, ranks=2, program=[sys.executable, "-c", TELLING_RANKS])
    assert re.findall(r"ranks: ?(\d)", outcome.err) == ["1", "1"]
    assert values(outcome) == approx(values(call(*job)), rel=1e-7)


@pytest.mark.slow
def test_a_replay_on_one_rank_is_its_cpu_time_and_on_more_has_every_message(tmp_path):
    if not shutil.which("smpirun"):
        pytest.skip("SimGrid is not installed")
    job = ["Li", "--states=2s,2p1/2", "--lmax=1", "--splines=20", "--method=ccsdt"]
    one, three = (replay.measure([*job, "-o", str(tmp_path / f"{n}.h5")], n) for n in (1, 3))
    stages = [x["profile"]["ranks"][0]["stages"].values() for x in (one, three)]
    waits = [sum(x["terms"]["communication"]["seconds"] for x in own) for own in stages]
    assert waits[0] == approx(0, abs=1e-3)
    assert waits[1] > 1e-3  # a lost message would have stopped it
    plain = launch("run", *job, "-o", tmp_path / "plain.h5", "--json")
    assert energies(three) == approx(energies(plain.json), abs=1e-10)
