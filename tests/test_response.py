"""The response equations, and what follows from them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad

import hpc_lccsd
from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.atom.units import MHZ_PER_GAUSS, PROTON_MASS
from hpc_lccsd.job.keys import Request
from hpc_lccsd.properties import response, zeeman
from hpc_lccsd.properties.dispersion import overlap
from hpc_lccsd.properties.operators import MULTIPOLES, weak
from hpc_lccsd.properties.poles import Poles
from hpc_lccsd.properties.spectrum import Spectrum
from hpc_lccsd.solvers import block
from hpc_lccsd.storage.archive import open_archive
from validation import response as published
from validation.common import kept

from commands import SMALL_FLAGS, call, launch
from fock import Determinants
from oracle import Oracle, clebsch, einsum


def test_the_response_is_the_sum_over_all_eigenstates(tmp_path, world, monkeypatch):
    """Of exp(-T) H exp(T), built from determinants, among those with at most one hole."""
    keys = {"states": "2s,3s,2p3/2", "lmax": 1, "orbitals": 3, "splines": 30, "radius": 30}
    exact = {"method": "ccsd", "space": "full", "tolerance": 1e-11, "compression": 1e-7}
    hpc_lccsd.run("Be+", output=tmp_path / "be.h5", **keys, **exact)
    archive = open_archive(tmp_path / "be.h5", world)
    basis, spectrum, oracle = archive.basis, Spectrum(archive, Request()), Oracle(archive.basis)
    space, o = Determinants(oracle, 3), oracle.o
    singles, doubles = oracle.expand(archive.layout("core"), archive.get(("core", "ccsd")))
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
    solved = response.Response(spectrum, sums, "full")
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
    """Hylleraas values of Yan, Babb, Dalgarno and Drake, Phys. Rev. A 54, 2824 (1996)."""
    path, alone = lithium
    (alpha,), (c,) = alone["polarizabilities"], alone["dispersion"]
    assert alpha["main"] == 0 and alpha["value"] == approx(164.111, rel=2e-3)
    assert [c["c6"], c["c8"], c["c3"]] == approx([1393.39, 83425.8, 1.518], rel=3e-3)
    assert [(x["to"], x["level"]) for x in alpha["lines"][:2]] == [
        ("2p3/2", "response"), ("2p1/2", "response")
    ]  # fmt: skip
    keys = {"polarizabilities": "2s", "quadrupole_polarizabilities": "2s", "dispersion": "2s"}
    found = hpc_lccsd.compute_properties(path, partner=path, **keys)
    (stored,), (like, unlike) = found["polarizabilities"], found["dispersion"]
    assert stored["value"] == approx(alpha["value"], rel=2e-3) and stored["tail"] < 2
    assert stored["uncertainty"] < alpha["uncertainty"] / 10
    assert found["quadrupole_polarizabilities"][0]["value"] == approx(1423.27, rel=3e-3)
    assert unlike["c6"] == approx(like["c6"], rel=1e-9)


def test_ranks_agree(lithium):
    flags = "properties", lithium[0], "--polarizabilities=2p3/2", "--edm=2s", "--json"
    one, three = (
        [row["value"] for key in ("polarizabilities", "edm") for row in found[key]]
        for found in (call(*flags).json, launch(*flags, ranks=3).json)
    )
    assert three == approx(one, rel=1e-7)


def test_a_response_that_fails_is_not_shown(lithium, monkeypatch):
    monkeypatch.setattr(block, "_MAX_STEPS", 3)
    failed, plain = (
        hpc_lccsd.compute_properties(lithium[0], polarizabilities="2s", response=size)
        for size in ("small", "none")
    )
    assert failed["polarizabilities"] == plain["polarizabilities"]
    assert any("did not converge" in note for note in failed["notes"])


@given(seed=st.integers(0, 99))
def test_the_sum_over_poles_is_the_integral_over_imaginary_frequency(seed):
    a, b = (Poles(*x) for x in np.random.default_rng(seed).uniform(0.1, 2, (2, 2, 3)) * [1, 1, -1])
    integral = quad(lambda omega: (a(1j * omega) * b(1j * omega)).real, 0, np.inf)[0]
    assert overlap(a, b) == approx(2 / np.pi * integral)


def test_at_a_tune_out_the_light_shifts_nothing(lithium):
    keys = {"sublevels": "2s", "magnetic_field": 50, "polarization": "1,0.5j,0.2"}
    found = hpc_lccsd.compute_properties(lithium[0], tune_outs="2s", window="670.9,671", **keys)
    scalar, lower, upper, *levels = found["tune_outs"]
    assert (
        scalar["m"] is None and scalar["value"] == approx(670.9716, abs=1e-3) and len(levels) == 8
    )
    # The two F are 803.5 MHz apart, and their tune-outs too.
    assert (upper["value"] - lower["value"]) * 299792458e3 / 670.97**2 == approx(803.5, rel=0.01)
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


@given(two_i=st.integers(1, 9), a=st.sampled_from([-800.0, 400.0]), gauss=st.floats(0, 3000))
def test_sublevels_follow_breit_and_rabi(two_i, a, gauss):
    i, moment, constants = two_i / 2, 2.5, zeeman.Constants((a, 1.0), (0, 0), (2.0023, 0))
    split, g_i = a * (i + 0.5), -moment / i / PROTON_MASS
    x = (2.0023 - g_i) * MHZ_PER_GAUSS * gauss / split
    levels = list(zeeman.sublevels(parse_state("5s"), i, moment, constants, gauss))
    assert len({(level.f, level.m) for level, _ in levels}) == 2 * two_i + 2
    for level, _ in levels:
        slope = 2 * level.m / (i + 0.5)
        root = 1 + slope * x / 2 if abs(slope) == 2 else np.sqrt(1 + slope * x + x**2)
        expected = -a / 4 + g_i * MHZ_PER_GAUSS * gauss * level.m + (level.f - i) * split * root
        assert level.energy_mhz == approx(expected, abs=1e-7)


def test_the_quadrupole_term_gives_the_intervals_of_rubidium():
    """The measured A and B of 5p3/2 in 87Rb, and the intervals that they were taken from."""
    constants = zeeman.Constants((84.7185, 0), (12.4965, 0), (1.33, 0))
    levels = zeeman.sublevels(parse_state("5p3/2"), 1.5, 2.75, constants, 0.0)
    energies = [energy for _, energy in sorted((x.f, x.energy_mhz) for x, _ in levels if x.m == 0)]
    assert np.diff(energies) == approx([72.22, 156.94, 266.65], abs=0.01)


def test_moments_and_oscillator_strengths(lithium):
    found = hpc_lccsd.compute_properties(lithium[0], moments=True, oscillator_strengths=True)
    g, *_, quadrupole = found["moments"]
    assert abs(g["value"] - 2.0023010) < g["uncertainty"] < 3e-5
    orbital = hpc_lccsd.load(lithium[0]).orbital("2p3/2")
    r_squared = np.sum(orbital.weights * orbital.r**2 * (orbital.large**2 + orbital.small**2))
    assert quadrupole["value"] == approx(r_squared / 5, rel=0.05)
    assert sum(row["value"] for row in found["oscillator_strengths"]) == approx(0.74696, rel=2e-3)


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
        ("--polarizabilities=2s --wavelengths=330", "a larger radius"),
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


LOW = pytest.mark.xfail(strict=True, reason="6 % below another calculation; see docs/response.md")


@pytest.mark.parametrize(
    "row",
    [pytest.param(row, marks=[LOW] * (row["quantity"] == "edm")) for row in kept("response")],
    ids=lambda row: f"{row['species']} {row['quantity']}",
)
def test_the_kept_rows(row):
    """The slow test ties them to the code."""
    assert meets_its_aim(row)


@pytest.mark.slow
@pytest.mark.parametrize("species", published.SPECIES)
def test_the_kept_rows_are_those_of_this_code(species, folder):
    old = [row for row in kept("response") if row["species"] == species]
    for row, before in zip(published.compare(folder, species), old, strict=True):
        assert float(row["ours"]) == approx(
            float(before["ours"]), abs=float(row["uncertainty"]) / 10
        )
