"""The response equations, and what follows from them."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad

import hpc_lccsd
from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.atom.units import CM_PER_HARTREE, HZ_PER_HARTREE, NM_HARTREE
from hpc_lccsd.io.archive import open_archive
from hpc_lccsd.io.keys import Request
from hpc_lccsd.methods.calculation import Calculation, Monitor
from hpc_lccsd.methods.method import CCSD
from hpc_lccsd.methods.task import Task
from hpc_lccsd.numerics.solvers import block
from hpc_lccsd.observables.dispersion import pair_sum
from hpc_lccsd.observables.one_electron import response
from hpc_lccsd.observables.one_electron.states import States
from hpc_lccsd.observables.operators import MULTIPOLES, weak
from hpc_lccsd.observables.poles import Poles
from hpc_lccsd.sectors.closed_shell import CORE
from validation import response as published
from validation.common import read_rows, reference, solve

from commands import SMALL_FLAGS, call, launch
from fock import Determinants
from oracle import Oracle, clebsch, einsum


@pytest.mark.long
def test_the_response_is_the_sum_over_all_eigenstates(tmp_path, world, monkeypatch):
    """Of exp(-T) H exp(T), built from determinants, among those with at most one hole."""
    keys = {"states": "2s,3s,2p3/2", "lmax": 1, "orbitals": 3, "splines": 30, "radius": 30}
    exact = {"method": "ccsd", "space": "full", "tolerance": 1e-11, "compression": 1e-7}
    hpc_lccsd.run("Be+", output=tmp_path / "be.h5", **keys, **exact)
    archive = open_archive(tmp_path / "be.h5", world)
    basis, spectrum, oracle = archive.basis, States(archive, Request()), Oracle(archive.basis)
    space, o = Determinants(oracle, 3), oracle.o
    singles, doubles = oracle.expand(archive.layout(CORE), archive.get((CORE, CCSD)))
    hops = space.hops

    def one_body(z):
        return sum(z[p, q] * hops[p][q] for p, q in np.argwhere(z))

    def two_body(g):
        pairs = sum(hops[p][r] @ one_body(g[p, :, r]) for p, r in np.argwhere(g.any(axis=(1, 3))))
        trace = einsum("pqqs->ps", g)
        return (pairs - (one_body(trace) if trace.any() else 0)) / 4

    h = one_body(np.diag(oracle.e) - einsum("paqa->pq", oracle.g[:, o, :, o])) + two_body(oracle.g)
    t, chosen = one_body(singles) + two_body(doubles), np.flatnonzero(space.masks & 3)
    unit = np.eye(len(space.masks))[:, chosen]
    right, left = unit + t @ unit + t @ (t @ unit) / 2, unit - t.T @ unit + t.T @ (t.T @ unit) / 2
    energies, kets = np.linalg.eig(left.T @ (h @ right))
    bras = np.linalg.inv(kets)

    def level(state):
        """The projector's two factors for m = 1/2, which degeneracy leaves whole."""
        orbital = next(p for p in oracle.states(basis.index(state)) if oracle.m[p] == 1)
        start = space.state([0, 1, orbital])[chosen]
        energy = energies[np.argmax(np.abs((start @ kets) * (bras @ start)))]
        own = np.abs(energies - energy) < 1e-9
        ket, bra = (kets[:, own] @ bras[own] @ start).real, (start @ kets[:, own] @ bras[own]).real
        ket /= np.linalg.norm(ket)
        return energy.real, ket, bra / (bra @ ket)

    monkeypatch.setattr(response, "TOLERANCE", 1e-10)
    s, higher, p = map(parse_state, ("2s", "3s", "2p3/2"))
    e1, e2 = MULTIPOLES["E1"], MULTIPOLES["E2"]
    sums = [
        response.Sum(s, e1, e1, s, shifts=(-0.1, 0.05)),
        response.Sum(higher, e1, e1, higher, shifts=(0.05,)),
        response.Sum(p, e2, e2, p, shifts=(0.05,)),
        response.Sum(higher, e1, weak(basis.settings), s, shifts=(0.05,)),
    ]
    ranks = Calculation(Task(CCSD, []), archive, lambda: spectrum.system, Monitor())
    solved = response.Response(spectrum, ranks, sums, "full")
    for own in sums:
        (_, _, bra), (energy, ket, _), terms = level(own.bra), level(own.ket), solved.terms[own]
        outer, inner = (
            left.T @ (one_body(oracle.tensor(spectrum.matrix(x), x.rank)) @ right)
            for x in (own.outer, own.inner)
        )
        angular = [
            clebsch(j, 1, 2 * own.outer.rank, 0, own.bra.two_j, 1)
            * clebsch(own.ket.two_j, 1, 2 * own.inner.rank, 0, j, 1)
            / np.sqrt((j + 1) * (own.bra.two_j + 1))
            for j in (terms.waves | 1).tolist()
        ]
        for shift in (*own.shifts, 0.3j):
            expected = (bra @ outer @ kets) @ (bras @ inner @ ket / (energies - energy - shift))
            found = np.sum(angular * terms.products / (terms.gaps - shift))
            assert found == approx(expected, rel=1e-8 if np.isreal(shift) else 1e-6)


@pytest.fixture(scope="module")
def lithium(tmp_path_factory):
    path = tmp_path_factory.mktemp("response") / "li.h5"
    hpc_lccsd.run("Li", states="2s", lmax=3, output=path)
    alone = hpc_lccsd.compute_properties(path, polarizabilities="2s", dispersion="2s")
    hpc_lccsd.run("Li", states="2p", lmax=3, output=path)
    return path, alone


def test_lithium_from_its_ground_state_alone(lithium):
    """Hylleraas values: alpha from Tang et al., arXiv:1001.4116, and C6 and C8 from Yan, Babb,
    Dalgarno and Drake, Phys. Rev. A 54, 2824 (1996)."""
    path, alone = lithium
    (alpha,), (c,) = alone["polarizabilities"], alone["dispersion"]
    assert alpha["main"] == 0 and alpha["value"] == approx(164.11, rel=2e-3)
    assert [c["c6"], c["c8"]] == approx([1393.39, 83425.8], rel=3e-3)
    assert [(x["to"], x["level"]) for x in alpha["lines"][:2]] == [
        ("2p3/2", "response"), ("2p1/2", "response")
    ]  # fmt: skip
    keys = {"polarizabilities": "2s", "quadrupole_polarizabilities": "2s", "dispersion": "2s"}
    found = hpc_lccsd.compute_properties(path, partner=path, **keys)
    (stored,), (like, unlike) = found["polarizabilities"], found["dispersion"]
    assert stored["value"] == approx(alpha["value"], rel=2e-3) and stored["tail"] < 2
    assert stored["uncertainty"] < alpha["uncertainty"] / 10
    assert like["c8"] == approx(83425.8, rel=3e-3)
    # The E2 polarizability holds C8, which is 15/2 of both times a reduced frequency.
    mean = like["c8"] / (7.5 * stored["value"] * found["quadrupole_polarizabilities"][0]["value"])
    assert 1 / (1 / 0.0679 + 1 / 0.142) < mean < 1 / (1 / 0.0679 + 1 / 0.2)  # 2p; 3d to the limit
    assert unlike["c6"] == approx(like["c6"], rel=1e-9)


@pytest.mark.long
def test_ranks_agree(lithium):
    flags = "properties", lithium[0], "--polarizabilities=2p3/2", "--edm=2s", "--json"
    one, three = (
        [row["value"] for key in ("polarizabilities", "edm") for row in found[key]]
        for found in (call(*flags).json, launch(*flags, ranks=3).json)
    )
    assert three == approx(one, rel=1e-7)


def test_a_response_that_fails_is_not_shown(lithium, monkeypatch):
    monkeypatch.setattr(block, "_MAX_STEPS", 1)
    failed, plain = (
        hpc_lccsd.compute_properties(lithium[0], polarizabilities="2s", response=size)
        for size in ("small", "none")
    )
    assert failed["polarizabilities"] == plain["polarizabilities"]
    assert sum("did not converge" in note for note in failed["notes"]) == 2  # the core's too


@given(seed=st.integers(0, 99))
def test_the_sum_over_poles_is_the_integral_over_imaginary_frequency(seed):
    a, b = (Poles(*x) for x in np.random.default_rng(seed).uniform(0.1, 2, (2, 2, 3)))
    integral = quad(lambda omega: (a(1j * omega) * b(1j * omega)).real, 0, np.inf)[0]
    assert pair_sum(a, b) == approx(2 / np.pi * integral)


@pytest.mark.long
def test_c6_of_an_excited_state_is_the_sum_over_pairs_of_lines(tmp_path):
    """Na 8s lies between 7p and 8p, whose pair makes C6 negative."""
    keys = {"states": "8s,7p,8p", "lmax": 2, "output": tmp_path / "na.h5"}
    orbital = hpc_lccsd.run("Na", **keys).orbital("8s")
    found = hpc_lccsd.compute_properties(keys["output"], dispersion="8s", operators="E1")
    removal = {row["state"]: row["removal_energy_cm"] / CM_PER_HARTREE for row in found["energies"]}
    lines = [(row["b"], row["value"] ** 2) for row in found["matrix_elements"]]
    gaps, squares = np.transpose([(removal["8s1/2"] - removal[to], z) for to, z in lines])
    (c,) = found["dispersion"]
    assert c["c6"] == approx(squares @ (1 / np.add.outer(gaps, gaps)) @ squares / 6, rel=0.02)
    assert c["c6"] < -10 * c["c6_uncertainty"]
    r_squared = np.sum(orbital.weights * orbital.r**2 * orbital.large**2)
    assert c["c3"] == approx(r_squared / 12, rel=0.02)  # by closure


@pytest.mark.slow
def test_c6_of_a_rydberg_state_is_arcs(folder):
    arc = pytest.importorskip("arc")
    pair = arc.PairStateInteractions(arc.Sodium(), 20, 0, 0.5, 20, 0, 0.5, 0.5, 0.5)
    theirs = pair.getC6perturbatively(0, 0, 6, 1e14) * 1e9 / HZ_PER_HARTREE / 5.29177e-5**6
    found = solve(folder, "c6-Na", "Na", lmax=3, properties={"dispersion": "20s"}).properties
    assert found["dispersion"][0]["c6"] == approx(theirs, rel=0.02)


@pytest.mark.long
def test_like_atoms_that_can_trade_their_states(lithium):
    """That pair of lines has no denominator. The quadrupole of 2p3/2 adds to C8, as its
    neighbour 2p1/2 does in the other's place."""
    keys = {"dispersion": "2p", "partner": lithium[0], "response": "small"}
    found = hpc_lccsd.compute_properties(lithium[0], **keys)
    lower, upper, *with_ground = found["dispersion"]
    assert [upper["c6"], upper["c8"]] == approx([lower["c6"], lower["c8"]], rel=0.02)
    assert all(np.isfinite([row["c6"], row["c8"]]).all() for row in with_ground)
    assert sum("trade their excitation" in note for note in found["notes"]) == 2


def test_at_a_tune_out_the_light_shifts_nothing(lithium):
    keys = {"sublevels": "2s", "magnetic_field": 50, "polarization": "1,0.5j,0.2"}
    found = hpc_lccsd.compute_properties(lithium[0], tune_outs="2s", window="670.9,671", **keys)
    scalar, lower, upper, *levels = found["tune_outs"]
    assert (scalar["m"], lower["f"], upper["f"], len(levels)) == (None, 1, 2, 8)
    # That of F = 2 is 3310.1(4.9) MHz above its D1 line to F = 2 (arXiv:1904.08974). It is a third
    # of the fine structure from that line, and the table has 0.340 for 0.335 /cm.
    line = 14903.66 * 29979.2458 + 0.75 * (45.9 - 401.75)
    expected = 3310.1 + (0.340 - 0.335) * 29979.2458 / 3
    assert 299792458e3 / upper["value"] - line == approx(expected, abs=20)
    wavelengths = [row["value"] for row in levels]
    rows = hpc_lccsd.compute_properties(lithium[0], wavelengths=wavelengths, **keys)["sublevels"]
    shifts = np.array([[shift["value"] for shift in row["light_shifts"]] for row in rows])
    assert np.abs(np.diag(shifts)).max() < 1e-6 * np.abs(shifts).max()


def test_a_light_shift_is_a_quarter_of_alpha_times_the_field_squared(lithium):
    keys = {"sublevels": "2s", "polarizabilities": "2s", "wavelengths": 1064, "intensity": 100}
    found = hpc_lccsd.compute_properties(lithium[0], polarization="sigma+", **keys)
    alpha = found["polarizabilities"][1]["value"] + found["vector_polarizabilities"][0]["value"] / 2
    squared = 2 * 100e4 / (299792458 * 8.8541878188e-12)  # V^2 / m^2
    assert (found["sublevels"][-1]["f"], found["sublevels"][-1]["m"]) == (2, 2)
    assert found["sublevels"][-1]["light_shifts"][0]["value"] == approx(
        -alpha * 2.48831847e-8 * squared / 4, rel=1e-5
    )


def test_moments_and_oscillator_strengths(lithium):
    found = hpc_lccsd.compute_properties(lithium[0], moments=True, oscillator_strengths=True)
    g, *_, quadrupole = found["moments"]
    assert abs(g["value"] - 2.0023010) < g["uncertainty"] < 3e-5
    orbital = hpc_lccsd.load(lithium[0]).orbital("2p3/2")
    r_squared = np.sum(orbital.weights * orbital.r**2 * (orbital.large**2 + orbital.small**2))
    assert quadrupole["value"] == approx(r_squared / 5, rel=0.05)
    lines = found["oscillator_strengths"]
    (alpha,) = hpc_lccsd.compute_properties(lithium[0], polarizabilities="2s")["polarizabilities"]
    static = sum(row["value"] * (row["wavelength_nm"] / NM_HARTREE) ** 2 for row in lines)
    assert static == approx(alpha["main"], rel=1e-9) and static == approx(164.11, rel=0.02)


def test_parity_violation_of_caesium_in_dhf(tmp_path):
    """0.73954 and 2.4000 are from the manual of B. M. Roberts' ampsci."""
    keys = {"states": "6s,7s,5d3/2", "lmax": 2, "tolerance": 0.1, "output": tmp_path / "cs.h5"}
    hpc_lccsd.run("Cs", **keys)
    asked = {"parity_violation": "6s:7s,6s:5d3/2", "edm": "6s", "response": "none"}
    found = hpc_lccsd.compute_properties(keys["output"], **asked)
    assert [row["dhf"] for row in found["parity_violation"]] == approx([0.73954, 2.4], rel=1e-3)
    assert 90 < found["edm"][0]["dhf"] < 100


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--tune-outs=2s", "needs a window"),
        ("--partner=x.h5", "needs dispersion"),
        ("--dispersion=2s --partner=absent.h5", "cannot read absent.h5"),
        ("--parity-violation=2s:2p1/2", "one parity"),
        ("--parity-violation=2s:3s", "--states 3s1/2"),
        ("--sublevels=2s --polarization=0,0,0", "three components"),
        ("--sublevels=2s --spin=1", "magnetic_moment"),
        ("--polarizabilities=2s --wavelengths=330", "the larger radius of --radius 90"),
    ],
)
def test_bad_requests(lithium, flags, phrase):
    assert call("properties", lithium[0], *flags.split()).refused(phrase)


def test_a_job_solves_the_lines_that_matter(tmp_path):
    (job := tmp_path / "job.toml").write_text(
        'species="Na"\n[properties]\nparity_violation="3s:4s"'
    )
    found = call("run", job, *SMALL_FLAGS, "--json").json
    assert "3p1/2" in [state["state"] for state in found["states"]]
    (row,) = found["properties"]["parity_violation"]
    assert 1 < row["value"] / row["dhf"] < 1.4


def meets_its_aim(row):
    miss = abs(float(row["ours"]) - float(row["published"]))
    both = np.hypot(float(row["uncertainty"]), float(row["its_uncertainty"]))
    return miss < min(2 * both, float(row["allowed"] or "inf"))


LOW = pytest.mark.xfail(strict=True, raises=AssertionError, reason="6 % low; see docs/accuracy.md")
compared = cache(published.compare)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("species", "quantity"),
    [
        pytest.param(row["species"], row["quantity"], marks=[LOW] * (row["quantity"] == "edm"))
        for row in reference("response")
    ],
)
def test_a_published_value(species, quantity, folder):
    (row,) = (row for row in compared(folder, species) if row["quantity"] == quantity)
    assert meets_its_aim(row)
    if quantity == "alpha0":  # the README's figure
        assert float(row["ours"]) == approx(float(row["published"]), rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("species", published.SPECIES)
def test_the_stored_rows_are_those_of_this_code(species, folder):
    old = [row for row in read_rows("response") if row["species"] == species]
    for row, before in zip(compared(folder, species), old, strict=True):
        assert float(row["ours"]) == approx(
            float(before["ours"]), abs=float(row["uncertainty"]) / 10
        )
