"""Two valence electrons: against explicit magnetic quantum numbers, and as a user meets them."""

import json
import re
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

import hpc_lccsd
from hpc_lccsd.atom.pair_names import Configuration, PairName, parse_pair_name
from hpc_lccsd.atom.shells import parse_core
from hpc_lccsd.atom.units import CM_PER_HARTREE
from hpc_lccsd.io.archive import open_archive
from hpc_lccsd.methods.method import METHODS
from hpc_lccsd.numerics.coupling import c_tensor
from hpc_lccsd.pairs.vectors import PairVectors, Symmetry
from hpc_lccsd.sectors.closed_shell import CORE

from commands import call, launch
from oracle import Oracle, absorbed, clebsch, einsum, harmonic, random_basis

BE = {"lmax": 1, "splines": 24, "orbitals": 4, "radius": 10}
MG = {"lmax": 2, "splines": 30, "orbitals": 3, "radius": 10}
SMALL = ["--lmax", 2, "--splines", 26, "--orbitals", 16, "--radius", 30]
# By diagonalization with explicit m, and by EOM-CCSD with all 3p1h amplitudes (checked with ebcc).
TINY = [
    ("Be", BE, "J=0 even", -1.0055061350, -1.0059635311),
    ("Be", BE, "J=0 odd", -0.9007383690, None),
    ("Be", BE, "J=1 odd", -0.9007303633, -0.9011901661),
    ("Be", BE, "J=2 odd", -0.9007143494, None),
    ("Mg", MG, "J=0 even", -0.8009875484, -0.8034911424),
    ("Mg", MG, "J=1 odd", -0.7151564572, -0.7165158554),
    ("Mg", MG, "J=3 even", -0.5648455198, -0.5662670127),
]


@pytest.mark.parametrize("species", ["Be", "Mg"])
def test_tiny_bases_against_outside_solvers(species):
    _, bases, names, frozen, eom = zip(*(row for row in TINY if row[0] == species), strict=True)
    dhf, ccsd = (
        hpc_lccsd.run(species, method=x, states=names, **bases[0]) for x in ("dhf", "ccsd")
    )
    assert [state.total for state in dhf.states] == approx(frozen, abs=1e-7)
    for state, without, exact in zip(ccsd.states, frozen, eom, strict=True):
        assert exact is None or state.total - without == approx(exact - without, rel=0.15)


def swapped(x, first=0):
    return x - x.swapaxes(first, first + 1)


def plain_pieces(oracle, t1, t2, rho):
    """What the doubles' equation equates to energy * rho, and h and V."""
    o, x, (f, g) = oracle.o, oracle.x, absorbed(oracle.e, oracle.g, t1)
    v = g[o, o, x, x]
    F_pp = f[x, x] - einsum("desu,mude->ms", v, t2) / 2
    F_hh = f[o, o] + einsum("desu,suae->da", v, t2) / 2
    L = g[x, x, x, x] + einsum("desu,mnde->mnsu", v, t2) / 2
    W = g[o, x, x, o] + einsum("desu,uneb->dnsb", v, t2)
    A = g[x, x, x, o] - einsum("ds,nrdc->nrsc", f[o, x], t2)
    A += einsum("desc,nrde->nrsc", g[o, o, x, o], t2) / 2
    A += swapped(einsum("ndsu,urdc->nrsc", g[x, o, x, x], t2))
    doubles = A + swapped(einsum("mu,unsb->mnsb", F_pp, rho) + einsum("dnub,musd->mnsb", W, rho))
    doubles += einsum("mnur,ursb->mnsb", L, rho) / 2 - einsum("db,mnsd->mnsb", F_hh, rho)
    doubles -= einsum("ds,mndb->mnsb", einsum("deur,urse->ds", v, rho), t2) / 2
    h = F_pp + einsum("du,musd->ms", f[o, x], rho) + einsum("mdur,ursd->ms", g[x, o, x, x], rho) / 2
    V = swapped(einsum("ndur,mrsd->mnsu", g[x, o, x, x], rho)) - einsum(
        "du,mnsd->mnsu", f[o, x], rho
    )
    return doubles, h, L + swapped(V, 2)


def plain_levels(oracle, method, t1, t2, energies, scales):
    e, o, x = oracle.e, oracle.o, oracle.x

    def pieces(rho):
        if method == "ccsd":
            return plain_pieces(oracle, t1, t2, rho)
        step = 1e-20j  # which picks out the terms of first degree
        return [
            y.real + y.imag / step.imag
            for y in plain_pieces(oracle, step * t1, step * t2, step * rho)
        ]

    gaps = e[x, None, None, None] + e[x, None, None] - energies[:, None] - e[o]
    rho = -oracle.g[x, x, x, o] / gaps
    for _ in range(0 if method == "mbpt2" else 14):
        rho = rho - (pieces(rho)[0] - energies[:, None] * rho) / gaps
    (_, h, V), unit = pieces(scales[:, None] * rho), np.eye(len(energies))
    whole = V + swapped(swapped(einsum("ms,nu->mnsu", h, unit)), 2)
    (m, n) = np.triu_indices(len(h), 1)
    return np.sort(np.linalg.eigvals(whole[m, n][:, m, n]).real)


@pytest.mark.parametrize("method", ["mbpt2", "sd", "ccsd"])
def test_h_and_v_against_magnetic_quantum_numbers(method, tmp_path, world):
    keys = {"lmax": 1, "splines": 24, "orbitals": 3, "radius": 8, "compression": 1e-7}
    path, exact = tmp_path / "mg.h5", {"space": "full", "tolerance": 1e-10}
    result = hpc_lccsd.run("Mg", method=method, states="lowest 14", output=path, **keys, **exact)
    archive = open_archive(path, world)
    oracle, basis = Oracle(archive.basis), archive.basis
    o, x, waves = oracle.o, oracle.x, oracle.orbital[oracle.x] // basis.size
    if method == "mbpt2":
        gaps = oracle.e[x, None] - oracle.e[o]
        energies = np.where(basis.excited, basis.energies, 9).min(1)
        t1, t2 = 0 * gaps, -oracle.g[x, x, o, o] / (gaps[:, None, :, None] + gaps[:, None])
    else:
        t1, t2 = oracle.expand(archive.layout(CORE), archive.get((CORE, METHODS[method])))
        t1, t2 = t1[x, o], t2[x, x, o, o]
        energies = np.array([-row["removal_energy_cm"] / CM_PER_HARTREE for row in result.ion])
    scales = np.array([row["lambda"] for row in result.ion])
    assert scales == approx(1, abs=2e-3 if method == "sd" else 1e-5)  # SD drops F times singles
    found = [state.total for state in result.states for _ in range(2 * state.j + 1)]
    assert_allclose(
        found,
        plain_levels(oracle, method, t1, t2, energies[waves], scales[waves])[: len(found)],
        atol=3e-8,
        rtol=0,
    )


def with_m(oracle, vectors, row, two_m):
    """C[p, q] between spin-orbitals."""
    plain, (wave, slot) = vectors.unfolded(row[None])[0], divmod(oracle.orbital, oracle.basis.size)
    radial = np.zeros((oracle.basis.waves,) * 2 + plain.shape[1:])
    radial[vectors.first, vectors.second] = plain
    states, two_j = list(zip(oracle.j, oracle.m, strict=True)), 2 * vectors.symmetry.j
    angular = [[clebsch(*a, *b, two_j, two_m) for b in states] for a in states]
    return radial[wave[:, None], wave, slot[:, None], slot] * angular


@pytest.mark.parametrize(("bra", "ket"), [((1, -1), (0, 1)), ((2, -1), (1, 1)), ((3, 1), (2, -1))])
def test_operators_against_magnetic_quantum_numbers(bra, ket):
    basis, rng = random_basis("[He]", 2, 2), np.random.default_rng(0)
    oracle, waves = Oracle(basis), np.arange(basis.waves)
    bra, ket = (PairVectors(basis, Symmetry(*x)) for x in (bra, ket))
    a, b, c = (x.folded(rng.normal(size=(1, len(x.first), 2, 2))) for x in (bra, ket, ket))
    A, B, C = (with_m(oracle, x, row[0], 0) for x, row in ((bra, a), (ket, b), (ket, c)))
    z = rng.normal(size=(basis.waves, 2) * 2)
    z *= (c_tensor(waves[:, None], 1, waves) != 0)[:, None, :, None]
    j, matrix = (2 * bra.symmetry.j, 2 * ket.symmetry.j), z.reshape(basis.energies.size, -1)
    reduced = np.sum(a * ket.acted(matrix, 1, b, bra))
    expected = 2 * np.sum(A * (oracle.tensor(matrix, 1) @ B))
    assert reduced * clebsch(j[1], 0, 2, 0, j[0], 0) / (j[0] + 1) ** 0.5 == approx(expected)

    v, states = z - z.transpose(2, 3, 0, 1), list(zip(oracle.l, oracle.j, oracle.m, strict=True))
    p = np.array([[harmonic(*x, 1, *y) for y in states] for x in states])
    p *= v.reshape(basis.energies.size, -1)[np.ix_(oracle.orbital, oracle.orbital)]
    q = (oracle.m[:, None] - oracle.m) // 2
    acted = -sum((-1) ** i * (p * (q == i)) @ B @ (p * (q == -i)).T for i in (-1, 0, 1))
    assert np.sum(c * ket.recoil(v, b)) == approx(np.sum(C * acted))


@pytest.fixture(scope="module")
def beryllium(tmp_path_factory):
    path = tmp_path_factory.mktemp("pairs") / "be.h5"
    return call("run", "Be", *SMALL, "-o", path, "--json").json, path


def test_the_lowest_levels_have_nists_names_and_landes_factors(beryllium):
    result, states = beryllium[0], {x["state"]: x for x in beryllium[0]["states"]}
    assert list(states)[:8] == [
        "2s2 1S0", "2s2p 3P0", "2s2p 3P1", "2s2p 3P2",
        "2s2p 1P1", "2s3s 3S1", "2s3s 1S0", "2p2 1D2",
    ]  # fmt: skip
    assert [states[x]["g_j"] for x in ("2s2p 3P1", "2s2p 1P1", "2s3s 3S1")] == approx(
        [1.5012, 1, 2.0023], abs=2e-4
    )
    assert (states["2s2p 3P2"]["j"], states["2s2p 3P2"]["parity"]) == (2, "odd")
    assert states["2s2 1S0"]["configurations"]["2p2 1S0"] == approx(0.08, abs=0.03)
    for state in states.values():
        assert state["excitation_cm"] == approx(state["excitation_experiment_cm"], abs=600)
    assert result["ionization_energy_cm"] == approx(result["ionization_experiment_cm"], abs=200)


def test_a_stored_result_is_shown_and_not_solved_again(beryllium):
    result, path = beryllium
    assert call("show", path, "--json").json["states"] == result["states"]
    assert hpc_lccsd.load(path)["2p2s ³P₁"].state == "2s2p 3P1"
    again = call("run", "Be", *SMALL, "-o", path)
    assert "levels of the two valence electrons are taken from the stored file" in again.err
    assert "iteration" not in again.err and "Ionization energy" in again.out


def test_the_ion_and_the_atom_share_a_file(tmp_path):
    output = ["-o", tmp_path / "be.h5", *SMALL]
    ion = call("run", "Be+", *output, "--json").json
    atom = call("run", "Be", "--states", "2s2", *output, "--json")
    assert "core taken from the stored file" in atom.err and "2s1/2 " not in atom.err
    (ground,) = atom.json["states"]
    first = ground["removal_energy_cm"] - ion["states"][0]["removal_energy_cm"]
    assert atom.json["ionization_energy_cm"] == approx(first, abs=1e-3)
    assert call("run", "Be+", *output, "--json").json["states"] == ion["states"]


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.long)])
def test_ranks_agree(beryllium, ranks):
    found = launch("run", "Be", *SMALL, "--json", ranks=ranks).json["states"]
    assert [x["total"] for x in found] == approx(
        [x["total"] for x in beryllium[0]["states"]], abs=1e-9
    )


def test_scaled_fits_the_ions_measured_levels_and_says_so():
    result = call("run", "Be", *SMALL, "--scaled", "--states", "2s2", "--json").json
    removal = result["states"][0]["removal_energy_cm"] - result["ionization_energy_cm"]
    assert removal == approx(result["ion"][0]["experiment_cm"], abs=1e-3)
    assert any("not ab initio" in text for text in result["warnings"])


def test_the_pairs_breit_interaction_gives_berylliums_fine_structure():
    """Without it, the two intervals are 2 and 4 per cm."""
    states = call("run", "Be", *SMALL, "--full-breit", "--states", "2s2p 3P", "--json").json[
        "states"
    ]
    ours, nist = ([x[key] for x in states] for key in ("excitation_cm", "excitation_experiment_cm"))
    assert np.diff(ours) == approx(np.diff(nist), abs=0.1)


@pytest.mark.long
def test_a_level_at_the_wall_is_warned_of_and_the_advice_cures_that():
    job = ["run", "Be", "--method", "dhf", "--lmax", 1, "--states", "2s2,2s5s 3S1", "--json"]
    (warning,) = call(*job, "--radius", 25).json["warnings"]
    assert warning.startswith("2s5s 3S1 is too large")
    assert not call(*job, "--radius", re.search(r"--radius (\S+)", warning)[1]).json["warnings"]


def test_levels_among_core_excited_ones_are_warned_of():
    """In carbon, 2s 2p3 begins between these two levels."""
    result = call("run", "C", *SMALL, "--method", "mbpt2", "--states", "2p2 3P0,2p3s 1P1", "--json")
    (warning,) = (text for text in result.json["warnings"] if "possibly among" in text)
    assert warning.startswith("2p3s 1P1 is") and "hole in 2s" in warning


@pytest.mark.parametrize(("species", "level"), [("Fe20+", "2p3s 3P0"), ("Ni14+", "3p3d 1D2")])
@pytest.mark.long
def test_a_highly_charged_ion_above_an_s2_core(species, level):
    """Its core-excited levels lie hartrees above the ground state, but below the other level."""
    result = hpc_lccsd.run(species, states=["3P0", level], lmax=2, splines=30, orbitals=20)
    (warning,) = (text for text in result.warnings if "possibly among" in text)
    assert warning.startswith(f"{level} is")
    if measured := result[level].excitation_experiment_cm:
        error = result[level].excitation_cm - measured
        assert 5e4 < abs(error) < 2 * result[level].excitation_uncertainty_cm


def test_a_run_that_is_stopped_shows_no_level_and_goes_on(beryllium, tmp_path):
    job = ["run", "Be", *SMALL, "-o", tmp_path / "be.h5", "--json"]
    stopped = launch(*job, env={"SLURM_JOB_END_TIME": str(int(time.time()) + 1)})
    assert stopped.status == 75
    assert {x["total"] for x in json.loads(stopped.out)["states"]} == {None}
    totals = ([x["total"] for x in own["states"]] for own in (call(*job).json, beryllium[0]))
    assert next(totals) == approx(next(totals), abs=1e-7)


def test_the_estimate_counts_the_pair():
    atom, ion = (hpc_lccsd.estimate(x, radius=60) for x in ("Sr", "Sr+"))
    assert atom["species"] == "Sr" and atom["memory_per_rank"] > ion["memory_per_rank"]


def test_derivatives_equal_the_change_with_another_nucleus():
    keys = {"states": "2s2,2s2p 1P1", "method": "dhf", "lmax": 2, "splines": 34, "orbitals": 24}
    result = hpc_lccsd.run("Xe50+", isotope_shifts=True, nuclear_radius=4.8, **keys)
    more, less = (
        hpc_lccsd.run("Xe50+", nuclear_radius=(4.8**2 + x) ** 0.5, **keys) for x in (1, -1)
    )
    for state, a, b in zip(result.states, more.states, less.states, strict=True):
        assert state.field_shift == approx((a.total - b.total) / 2 * 6.5796839205e9, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "core", "name"),
    [
        ("5s²", "[Kr]", "5s2"), ("5s4d", "[Kr]", "4d5s"), ("5s.5p 3P*", "[Kr]", "5s5p 3P"),
        ("5s5p3P1", "[Kr]", "5s5p 3P1"), ("5S5P 3P1", "[Kr]", "5s5p 3P1"),
        ("5s 5p ^3P_1^o", "[Kr]", "5s5p 3P1"), ("5s21S0", "[Kr]", "5s2 1S0"),
        ("4f14.6s2", "[Xe] 4f14", "6s2"), ("1s2.2s.2p ³P°₀", "[He]", "2s2p 3P0"),
        ("2s22p2", "[He] 2s2", "2p2"), ("5s10s", "[Kr]", "5s10s"), ("2s3p", "[He]", "2s3p"),
        ("6s2.6p2 (3/2,1/2)2", "[Hg]", "6p2 (1/2,3/2)2"), ("5s5p J=1", "[Kr]", "5s5p J=1"),
        ("1- x3", "[Kr]", "J=1 odd x3"), ("J=2 even #2", "[Kr]", "J=2 even #2"),
        ("3P0", "[Kr]", "3P0"), ("5s15p1", "[Kr]", "5s5p"), ("5s15p", "[Kr]", "5s15p"),
    ],
)  # fmt: skip
def test_spellings(text, core, name):
    assert str(parse_pair_name(text, parse_core(core))) == name


SUBSHELLS = st.integers(0, 4).flatmap(lambda l: st.tuples(st.integers(5, 20), st.just(l)))


@given(SUBSHELLS, SUBSHELLS)
def test_both_couplings_count_a_configurations_states_and_every_name_reads_back(a, b):
    configuration, counts = Configuration(*sorted([a, b])), {False: 0, True: 0}
    for term, values in configuration.terms().items():
        for j in values:
            counts[term.startswith("(")] += 2 * j + 1
            name = PairName(configuration, term, j)
            assert parse_pair_name(str(name)) == name
    first, second = (4 * l + 2 for _, l in (a, b))
    assert counts[True] == counts[False] == (first * (first - 1) // 2 if a == b else first * second)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["Sr", "--states", "5s"], "names one electron"),
        (["Sr", "--states", "5s2 5s5p"], "with commas between"),
        (["Sr", "--states", "4p5s"], "inside the core"),
        (["Sr", "--states", "5s2 3S1"], "has 1S0"),
        (["Sr", "--states", "5s2d"], "cannot exist"),
        (["Sr", "--states", "J=1 odd x900"], "at most 60"),
        (["Sr", "--lines", "5s2:5s5p", "--isotope-shifts"], "two levels and a colon"),
        (["Sr", "--scaled", "--method", "dhf"], "use method mbpt2 or sd"),
        (["Xe50+", "--scaled"], "--levels"),
        (["Sr+", "--scaled"], "two valence electrons"),
        (["Sr", "--core", "[Ar] 3d10"], "needs from 36 to 39"),
    ],
)
def test_bad_input(arguments, words):
    assert call("run", *arguments).refused(words)
