"""Whole runs across rank and thread counts, and failures that must end every rank."""

import json
import sys

import h5py
import pytest
from numpy.testing import assert_allclose

from commands import SMALL_FLAGS, call, energies, launch

JOB = """
species = "Na"
states = ["3s", "3p"]
method = "sdpt"
third_order = true
[properties]
operators = ["E1", "hfs_A"]
polarizabilities = ["3s"]
"""


def numbers(document):
    found = document["properties"]
    rows = found["matrix_elements"] + found["polarizabilities"]
    extra = [
        state[key] for state in document["states"] for key in ("second_order", "third_order_extra")
    ]
    return energies(document) + extra, [row["value"] for row in rows]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    (folder / "job.toml").write_text(JOB)
    arguments = ["run", folder / "job.toml", *SMALL_FLAGS, "--json"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1")
        return arguments, call(*arguments, "-o", folder / "one.h5").json, folder / "one.h5"


@pytest.mark.parametrize(
    "ranks",
    [None, 2, pytest.param(3, marks=pytest.mark.long), pytest.param(5, marks=pytest.mark.slow)],
    ids=lambda n: f"{n} ranks" if n else "threads",
)
def test_results_and_files_agree(serial, tmp_path, ranks):
    arguments, expected, stored = serial
    env = {"OMP_NUM_THREADS": "1" if ranks else "2"}
    found = launch(*arguments, "-o", tmp_path / "many.h5", ranks=ranks, env=env).json
    assert_allclose(numbers(found)[0], numbers(expected)[0], rtol=0, atol=1e-10)
    assert_allclose(numbers(found)[1], numbers(expected)[1], rtol=1e-8)
    with h5py.File(stored) as one, h5py.File(tmp_path / "many.h5") as many:
        for name in ("core/sd/amplitudes/doubles", "states/3p3_2/sdpt/amplitudes/doubles"):
            assert_allclose(many[name], one[name], rtol=0, atol=1e-9)


@pytest.mark.long
def test_more_ranks_than_pairs(tmp_path):
    arguments = ["run", "Li", "--states", "2s", "--solver", "diis5", *SMALL_FLAGS, "--json"]
    arguments += ["--method", "ccsd"]
    found = launch(*arguments, "-o", tmp_path / "li.h5", ranks=3).json
    assert_allclose(energies(found), energies(call(*arguments).json), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "arguments", [["Fe"], ["Li", "-o", "/nowhere/li.h5"]], ids=["input", "output"]
)
def test_bad_input_gives_one_message(arguments):
    assert launch("run", *arguments, ranks=3).refused()


def test_a_failure_on_one_rank_ends_all():
    script = """
import sys
from hpc_lccsd import cli
from hpc_lccsd.sd.ring import Ring
from hpc_lccsd.numerics.parallel.launch import launched
def fail(*arguments):
    raise MemoryError
if launched()[0] == 1:
    Ring.add = fail
sys.exit(cli.main(sys.argv[1:]))
"""
    outcome = launch("-c", script, "run", "Li", *SMALL_FLAGS, ranks=2, program=[sys.executable])
    assert outcome.status != 0
    assert outcome.err.count("rank 1 ran out of memory") == 1


def test_copies_of_rank_0_are_caught(monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert call("run", "Li").refused("4 copies of rank 0", "--mpi=pmi2")


def test_a_script_with_its_own_communicators():
    script = """
import hpc_lccsd
from mpi4py import MPI
world = MPI.COMM_WORLD
group = world.Split(world.rank // 2)
result = hpc_lccsd.run("Li", comm=group, states="2s", splines=20, lmax=1)
found = world.gather(result["2s"].correlation)
if found:
    print(found)
"""
    found = json.loads(launch("-c", script, ranks=3, program=[sys.executable]).out)
    assert_allclose(found, [found[0]] * 3, rtol=0, atol=1e-12)


def test_doctor():
    report = launch("doctor", ranks=2)
    assert report.status == 0, report.err
    assert "2 rank(s)" in report.out
    assert report.out.count("passed") == 1
    assert ("MPI-IO" in report.out) == h5py.get_config().mpi
