"""Whole runs with triples: their fields, uncertainties, files, checkpoints and rank counts."""

import gc
import math
import shutil
import signal

import h5py
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import hpc_lccsd
from hpc_lccsd.atom.units import CM_PER_HARTREE
from hpc_lccsd.compact.triples import StateTriples
from hpc_lccsd.compact.vectors import CompactVectors
from hpc_lccsd.io.archive import open_archive
from hpc_lccsd.io.result_file import folder_of
from hpc_lccsd.methods.method import CCSDT
from hpc_lccsd.tensors.packed.pair_matrix import PairMatrix

from commands import call, energies, finish, launch, started, wait_for

BASIS = {"splines": 22, "orbitals": 12, "lmax": 1, "radius": 25, "space": "small"}
RUN = ["run", "Al", *(f"--{key}={value}" for key, value in BASIS.items()), "--method", "ccsdt"]
RUN += ["--states", "3p1/2,4s"]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = tmp_path_factory.mktemp("ccsdt") / "al.h5"
    return call(*RUN, "-o", path, "--json").json, path


@pytest.fixture
def path(solved, tmp_path):
    shutil.copytree(solved[1].parent, tmp_path, dirs_exist_ok=True)
    return tmp_path / "al.h5"


def run(path, **keys):
    return hpc_lccsd.run(
        "Al", **BASIS | {"method": "ccsdt", "states": "3p1/2,4s", "output": path} | keys
    )


def dipole(path, **keys):
    rows = hpc_lccsd.compute_properties(path, operators="E1", **keys)["matrix_elements"]
    return next(row for row in rows if {row["a"], row["b"]} == {"3p1/2", "4s1/2"})


def test_the_triples_have_their_own_field_on_top_of_ccsd(solved, path):
    document, ccsd = solved[0], run(path, method="ccsd")
    for stage, lower in zip(
        [document["core"], *document["states"]], [ccsd.core, *ccsd.states], strict=True
    ):
        assert (stage["sd"], stage["nonlinear"], lower.triples) == (lower.sd, lower.nonlinear, None)
        assert stage["correlation"] == approx(lower.correlation + stage["triples"], abs=1e-15)
        assert abs(stage["triples"]) > 1e-5
    assert energies(call("show", solved[1], "--json").json) == energies(document)
    text = call("show", solved[1], "--details").out
    assert f"triples {document['core']['triples']:+.7f}, CCSDT" in text


def test_a_step_of_the_triples_cuts_a_plain_states_residual_fivefold(solved, world):
    """With the diagonal alone for the singles and doubles too, it is about threefold."""
    records = open_archive(solved[1], world).records
    (solve,) = (x.solves[CCSDT] for level, x in records.items() if str(level) == "4s1/2")
    first, _, third = (residual for _, residual in solve.history[:3])
    assert third < first / 25


def test_finished_solves_are_freed_without_the_garbage_collector(path):
    """It counts objects and not bytes, and may leave gigabytes of ten states' arrays alone."""
    gc.collect()
    gc.disable()
    try:
        run(path, states="3p3/2")
        kinds = {type(x) for x in gc.get_objects()}
    finally:
        gc.enable()
    assert not kinds & {StateTriples, CompactVectors, PairMatrix}


def test_valence_triples_alone_leave_the_core_at_ccsd(solved, path):
    result, full = run(path, method="ccsdvt", states="3p1/2"), solved[0]["states"][0]
    assert (result.core.triples, result.core.nonlinear) == (None, solved[0]["core"]["nonlinear"])
    assert 1e-6 < abs(result["3p1/2"].triples - full["triples"]) < abs(full["triples"])
    step = math.hypot(result["3p1/2"].nonlinear, result["3p1/2"].triples) / math.sqrt(2)
    assert 0.5 < result["3p1/2"].budget_cm["truncation"] / CM_PER_HARTREE / step < 0.71


def test_an_energy_has_the_budget_that_the_manual_states(solved, path):
    for state in solved[0]["states"]:
        budget, steps = state["budget_cm"], math.hypot(state["nonlinear"], state["triples"])
        assert (
            list(budget) == ["basis", "space", "truncation", "omitted"] and min(budget.values()) > 0
        )
        assert state["uncertainty_cm"] == approx(math.hypot(*budget.values()))
        size = max(
            map(
                abs,
                [
                    state["second_order"],
                    state["sd"],
                    state["sd"] + state["nonlinear"],
                    state["correlation"],
                ],
            )
        )
        assert budget["truncation"] == approx(CM_PER_HARTREE * math.sqrt(steps**3 / size / 8))
    lower = [run(path, method=method)["4s"] for method in ("dhf", "sd", "ccsd")]
    assert lower[0].uncertainty_cm is None
    assert lower[1].budget_cm["truncation"] > lower[2].budget_cm["truncation"] > 0


def test_properties_take_left_and_right_vectors_and_have_budgets(path):
    found = hpc_lccsd.compute_properties(path, operators="E1,hfs_A", terms=True)
    assert found["amplitudes"] == "ccsdt"
    for row in found["matrix_elements"]:
        assert row["uncertainty"] == approx(math.hypot(*row["budget"].values()))
        assert min(row["budget"].values()) > 0 and row["value"] == row["variants"]["ccsdt"]
    for row in found["matrix_elements"]:
        assert sum(row["terms"].values()) / row["normalization"] == approx(row["value"])
        assert abs(row["terms"]["left_and_right"]) > 1e-4 * abs(row["value"])


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_ranks_agree(solved, tmp_path, ranks):
    found = launch(
        *RUN, "-o", tmp_path / "al.h5", "--json", ranks=ranks, env={"OMP_NUM_THREADS": "1"}
    ).json
    assert_allclose(energies(found), energies(solved[0]), rtol=0, atol=1e-10)
    assert dipole(tmp_path / "al.h5")["value"] == approx(dipole(solved[1])["value"], rel=1e-6)


def test_a_new_state_changes_no_other_solve_and_no_other_file(solved, path):
    before = {file: file.stat().st_mtime_ns for file in folder_of(path).iterdir()}
    result = run(path, states="3p3/2")
    assert result.core.iterations == solved[0]["core"]["iterations"]
    assert {file: file.stat().st_mtime_ns for file in before} == before and len(before) == 3
    found = hpc_lccsd.compute_properties(path, operators="E1", lifetimes="4s")
    rows, (lifetime,) = found["matrix_elements"], found["lifetimes"]
    assert lifetime["uncertainty"] == approx(math.hypot(*lifetime["budget"].values()))
    assert min(lifetime["budget"].values()) > 0
    assert [row["value"] for row in rows if "3p1/2" in (row["a"], row["b"])] == [
        approx(dipole(solved[1])["value"], rel=1e-12)
    ]
    assert len(rows) == 2


def test_the_result_stands_without_its_triples_which_are_solved_again_when_wanted(solved, path):
    expected, (core, state, other) = dipole(path), sorted(folder_of(path).iterdir(), reverse=True)
    core.write_bytes(core.read_bytes()[:2000])
    with h5py.File(state, "r+") as file:
        file["states/4s1_2/ccsdt/triples/left"][-100:] = 0
    other.unlink()
    assert dipole(path) == expected
    outcome = call(*RUN[:-1], "3p3/2", "-o", path)
    assert outcome.status == 0 and "4s1/2 CCSDT was damaged" in outcome.err
    assert dipole(path)["value"] == approx(expected["value"], rel=1e-4)


@pytest.mark.slow
def test_a_killed_run_goes_on_from_its_triples_on_other_ranks(solved, tmp_path):
    path = tmp_path / "al.h5"
    with started(*RUN, "-o", path, "--checkpoint-interval", 0) as process:
        wait_for(process, "3p1/2 CCSDT  iteration   4")
        process.send_signal(signal.SIGKILL)
        finish(process)
    assert hpc_lccsd.load(path).core.converged
    outcome = launch(*RUN, "-o", path, "--json", ranks=2, env={"OMP_NUM_THREADS": "1"})
    assert "core CCSDT   iteration" not in outcome.err and "3p1/2 CCSDT goes on" in outcome.err
    assert " left\n" in outcome.err
    assert_allclose(energies(outcome.json), energies(solved[0]), rtol=1e-5)


def test_triples_are_not_reused_on_another_ccsd(path):
    """The triples' holes are the same in both runs, and CCSD's are not."""
    result = run(path, holes="2s,2p,3s", states="core")
    assert result.core.holes == "2s,2p,3s"
    assert result.core.correlation == approx(
        run(None, holes="2s,2p,3s", states="core").core.correlation, abs=1e-9
    )


def test_unconverged_triples_give_no_number(path):
    assert run(path, method="ccsd", states="3p3/2").converged
    state = run(path, states="3p3/2", max_iterations=2)["3p3/2"]
    assert (state.correlation, state.triples, state.uncertainty_cm) == (None, None, None)
    assert "raise --max-iterations" in state.failure


def test_triples_that_cannot_be_written_stop_the_run_and_spare_the_result(solved, path):
    shutil.rmtree(folder_of(path))
    folder_of(path).touch()
    assert call(*RUN[:-1], "3p3/2", "-o", path).refused("cannot write in", "run again")
    assert hpc_lccsd.load(path)["4s"].correlation == solved[0]["states"][1]["correlation"]


def test_the_estimate_counts_the_triples_and_a_job_that_cannot_fit_is_refused(solved):
    found = [
        hpc_lccsd.estimate("Rb", method=method, states="5s")
        for method in ("ccsd", "ccsdvt", "ccsdt")
    ]
    assert [(e["core_triples"] > 0, e["valence_triples"] > 0) for e in found] == [
        (0, 0),
        (0, 1),
        (1, 1),
    ]
    assert found[0]["seconds"] < found[1]["seconds"] < found[2]["seconds"]
    assert call("run", "Cs", "--method", "ccsdt", "--space", "full").refused(
        "GB for each rank", "use --space "
    )
