"""Light atoms against the paper and the Fortran code, and what is said about hard states."""

import json
import shutil

import h5py
import pytest
from pytest import approx

import hpc_lccsd
from hpc_lccsd.atom.units import CM_PER_HARTREE
from validation.common import reference

from commands import SMALL, SMALL_FLAGS, call

ALUMINIUM = {"splines": 30, "orbitals": 22, "lmax": 3, "radius": 60}


@pytest.fixture(scope="module")
def stored_boron(tmp_path_factory):
    path = tmp_path_factory.mktemp("boron") / "b.h5"
    hpc_lccsd.run("B", states="2p3/2", radius=40, output=path)
    return path


@pytest.fixture
def boron(stored_boron, tmp_path):
    """A file with the core solved."""
    return shutil.copy(stored_boron, tmp_path)


@pytest.mark.parametrize("species", ["Li", "B", "Na"])
def test_correlation_energies(species):
    rows = reference("correlation", species=species)
    result = hpc_lccsd.run(species, radius=40, states=[row["state"] for row in rows])
    for row in rows:
        assert result[row["state"]].correlation == approx(float(row["correlation"]), rel=1e-3)
        assert result[row["state"]].iterations <= 13  # the least that the paper needs for boron


def test_plain_iteration_takes_the_papers_counts(boron):
    result = hpc_lccsd.run("B", states="2p1/2,3p1/2", solver="cis", stop="energy", output=boron)
    assert [state.iterations for state in result.states] == approx([18, 44], abs=1)


def test_a_state_that_fails_is_no_result_and_the_rest_is_saved(boron):
    outcome = call("run", "B", "--states", "2p1/2,3d3/2", "--solver", "cis", "-o", boron, "--json")
    assert outcome.refused("3d3/2 did not converge", "--solver auto", status=3)
    good, bad = json.loads(outcome.out)["states"]
    assert (bad["converged"], bad["correlation"], bad["removal_energy_cm"]) == (False, None, None)
    assert hpc_lccsd.load(boron)["2p1/2"].correlation == good["correlation"]
    assert "not converged" in call("show", boron).out


def test_an_unconverged_core_gives_no_valence_energy():
    result = hpc_lccsd.run("B", states="2p", max_iterations=2, **SMALL)
    assert "--max-iterations" in result.core.failure
    assert [result.core.correlation, *(state.total for state in result.states)] == [None] * 3


@pytest.mark.parametrize("method", ["sd", "sdpt"])
def test_all_solvers_agree(method):
    found = [
        hpc_lccsd.run("Na", states="3s", method=method, solver=solver, tolerance=1e-7, **SMALL)[
            "3s"
        ]
        for solver in ("auto", "cis", "rle5", "diis8")
    ]
    assert [state.correlation for state in found] == approx([found[0].correlation] * 4, rel=2e-7)


@pytest.mark.parametrize(
    ("species", "states"), [("B", "2p,3s,3d"), ("Al", "3-4d"), ("Ca+", "4s,3d")]
)
def test_the_tolerance_bounds_the_error(species, states):
    def run(tolerance):
        result = hpc_lccsd.run(
            species, states=states, tolerance=tolerance, **SMALL | {"radius": 50}
        )
        return [stage.correlation for stage in (result.core, *result.states)]

    exact = run(1e-10)
    for tolerance in (1e-3, 1e-5):
        assert run(tolerance) == approx(exact, rel=tolerance)


def test_the_two_roots_of_aluminium_3d(tmp_path):
    keys = ALUMINIUM | {"states": "3d3/2", "output": tmp_path / "al.h5"}
    result = hpc_lccsd.run("Al", **keys)
    state = result["3d3/2"]
    (rival,) = state.rivals
    assert state.correlation < -0.015 < 0 < rival["correlation"]
    assert next(iter(state.configurations)).startswith("3s1/2^-1 3p")
    asked = result.warnings[0].split("--root ")[1]
    other = hpc_lccsd.run("Al", root=asked, **keys)["3d3/2"]
    assert (other.correlation, other.weight) == approx(tuple(rival.values()), rel=0.02)


def test_triples_go_with_the_root_that_they_were_built_on(tmp_path):
    path, stale = tmp_path / "al.h5", tmp_path / "stale.h5"
    keys = SMALL | {"radius": 60, "states": "3d3/2"}
    first = hpc_lccsd.run("Al", method="sdpt", output=path, **keys)["3d3/2"]
    shutil.copy(path, stale)
    other = hpc_lccsd.run("Al", root="3d3/2=0.0094", output=path, **keys)["3d3/2"]
    assert first.sd < 0 < other.sd
    with h5py.File(path) as new, h5py.File(stale, "r+") as old:  # as version 0.2.0 left it
        assert "sdpt" not in new["states/3d3_2"]
        del old["states/3d3_2/sd"]
        new.copy("states/3d3_2/sd", old["states/3d3_2"])
        old.attrs["job"] = new.attrs["job"]
    for file in (path, stale):
        stored = hpc_lccsd.load(file)["3d3/2"]
        assert (stored.method, stored.triples, stored.total) == ("sd", None, other.total)
        assert hpc_lccsd.compute_properties(file, operators="hfs_A")["amplitudes"] == "sd"
    again = hpc_lccsd.run("Al", method="sdpt", root="3d3/2=0.0094", output=stale, **keys)
    assert abs(again["3d3/2"].triples) < 0.003


def test_two_states_on_one_root_are_reported():
    plain = hpc_lccsd.run("Al", states="3d3/2,4d3/2", **ALUMINIUM)
    assert not any("same root" in text for text in plain.warnings)
    roots = {"3d3/2": 0.0094, "4d3/2": -0.016}  # both are the level at -0.048 hartree
    forced = hpc_lccsd.run("Al", states="3d3/2,4d3/2", root=roots, **ALUMINIUM)
    assert any("same root" in text for text in forced.warnings)


def test_the_contributions_add_up():
    flags = ["--method", "sdpt", "--breit", "--extrapolate", "--third-order", "--states", "2s"]
    (s,) = call("run", "Li", *flags, *SMALL_FLAGS, "--json").json["states"]
    parts = [s[key] for key in ("dhf", "breit", "sd", "triples", "tail")]
    assert all(parts)
    assert s["removal_energy_cm"] == approx(-sum(parts) * CM_PER_HARTREE, rel=1e-12)
    assert s["difference_cm"] == approx(s["removal_energy_cm"] - 43487.1142)
    assert abs(s["difference_cm"]) < 10  # without the tail it is 20
    assert s["third_order_extra"] == approx(s["triples"], rel=0.5)


def test_compression_does_not_move_an_energy():
    usual, tight = (
        hpc_lccsd.run("Na", states="3s,3d3/2", lmax=3, **keys).states
        for keys in ({}, {"compression": 2e-7})
    )
    assert [s.correlation for s in usual] == approx([s.correlation for s in tight], rel=2e-5)


def test_plot_draws_several_runs(boron, stored_boron, tmp_path):
    assert call("plot", boron, stored_boron, "-o", tmp_path / "both.svg").status == 0
    assert (tmp_path / "both.svg").read_text().count("2p3/2 (") == 2
    assert call("plot", boron, "--states", "5s").refused("no iterations")
