"""One hole and the closed shell: against other solvers and explicit m, and as users meet them."""

import json
import shutil
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import hpc_lccsd
from hpc_lccsd.atom.hole_levels import default_holes
from hpc_lccsd.atom.shells import parse_core, parse_state, short_names
from hpc_lccsd.atom.species import Species, closed_core, core_of, parse_species, valence_electrons
from hpc_lccsd.atom.units import NM_HARTREE
from hpc_lccsd.io.archive import open_archive
from hpc_lccsd.methods.method import SD
from hpc_lccsd.observables.operators import MULTIPOLES, orbital_matrix
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.one_hole import OneHole

from commands import call, launch
from oracle import Oracle, ccsd, clebsch, einsum

TINY = {"lmax": 1, "splines": 24, "orbitals": 3, "radius": 5}
EXACT = {"space": "full", "compression": 1e-7, "tolerance": 1e-11}
SMALL = ["--lmax", 2, "--splines", 30, "--orbitals", 20, "--space", "small"]


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    path = tmp_path_factory.mktemp("holes") / "na.h5"
    return hpc_lccsd.run("Na2+", method="ccsd", output=path, **TINY, **EXACT), path


def test_a_tiny_basis_against_pyscf_and_ebcc(tiny, tmp_path):
    """The figures are IP-EOM-CC's, from PySCF 2.15 and ebcc 1.6 on the same orbitals."""
    expected = {"2p3/2": 1.7257199514, "2p1/2": 1.7326749319, "2s1/2": 3.0112332025}
    assert {x.state: x.total for x in tiny[0].states} == approx(expected, abs=1e-8)
    path = shutil.copy(tiny[1], tmp_path)
    triples = hpc_lccsd.run("Na2+", method="ccsdt", output=path, **TINY, **EXACT)
    assert triples["2p3/2"].total == approx(1.7277366892, abs=1e-8)


def solved_core(oracle, one_body):
    """The energy and the amplitudes of CCSD, by plain iteration."""
    gaps = oracle.e[oracle.x, None] - oracle.e[oracle.o]
    pairs = gaps[:, None, :, None] + gaps[None, :, None, :]
    t1, t2 = 0 * gaps, 0 * pairs
    for _ in range(200):
        energy, r1, r2 = ccsd(one_body, oracle.g, t1, t2)
        t1, t2 = t1 - r1 / gaps, t2 - r2 / pairs
        if max(np.abs(r1).max(), np.abs(r2).max()) < 1e-11:
            return energy + np.sum(one_body[oracle.o, oracle.x].T * t1), t1, t2
    raise AssertionError("it did not converge")


class PlainHole:
    """The 1h and 2h1p amplitudes that lack an electron with m = 1/2, as dense matrices."""

    def __init__(self, basis):
        self.oracle = oracle = Oracle(basis)
        self.t1, self.t2 = solved_core(oracle, np.diag(oracle.e))[1:]
        holes, particles = oracle.m[oracle.o], oracle.m[oracle.x]
        self.singles = np.flatnonzero(holes == 1)
        self.doubles = tuple(np.transpose([
            (n, a, b) for a, b in combinations(range(len(holes)), 2)
            for n in np.flatnonzero(particles == holes[a] + holes[b] - 1)
        ]))  # fmt: skip

    def matrix(self, one_body, g, width=None):
        """Of exp(-T) h exp(T), where the departed electron is one more particle."""
        one_body, g = np.pad(one_body, (0, 1)), np.pad(g, (0, 1))
        core = np.pad(self.t1, ((0, 1), (0, 0))), np.pad(self.t2, ((0, 1),) * 2 + ((0, 0),) * 2)
        source, columns, count = ccsd(one_body, g, *core)[1][:-1], [], len(self.singles)
        for unit in np.eye(count + len(self.doubles[0]))[:width]:
            r1, r2 = 0 * core[0], 0 * core[1]
            r1[-1, self.singles], r2[-1][self.doubles] = unit[:count], unit[count:]
            r2 = r2 - r2.swapaxes(2, 3)
            _, one, two = ccsd(one_body, g, core[0] + r1, core[1] + r2 - r2.swapaxes(0, 1))
            apart = einsum("a,nb->nab", r1[-1], source)
            two = two[-1, :-1] + apart - apart.swapaxes(1, 2)
            columns.append(np.append(one[-1, self.singles], two[self.doubles]))
        return np.transpose(columns)


@pytest.mark.slow
def test_elements_against_explicit_m(tiny):
    result, path = tiny
    plain = PlainHole(basis := result._basis)
    energies, right = np.linalg.eig(plain.matrix(np.diag(plain.oracle.e), plain.oracle.g))
    place = {x.state: np.argmin(np.abs(energies - x.total)) for x in result.states}
    assert energies[[*place.values()]] == approx([x.total for x in result.states], abs=1e-8)
    rows = hpc_lccsd.compute_properties(path, operators="E1,M1,E2")["matrix_elements"]
    assert len(rows) == 8

    @cache
    def between_roots(name):
        z = plain.oracle.tensor(orbital_matrix(MULTIPOLES[name], basis), MULTIPOLES[name].rank)
        return np.linalg.solve(right, plain.matrix(z, 0 * plain.oracle.g) @ right).real

    for row in rows:
        z, (a, b) = between_roots(row["operator"]), (place[row[x]] for x in "ab")
        ja, jb = (parse_state(row[x]).two_j for x in "ab")
        angular = clebsch(jb, -1, 2 * MULTIPOLES[row["operator"]].rank, 0, ja, -1) / (ja + 1) ** 0.5
        assert (angular * row["value"]) ** 2 == approx(z[a, b] * z[b, a], rel=1e-6)
        assert a != b or angular * row["value"] == approx(z[a, a], rel=1e-6)
        assert abs(row["value"] - row["dhf"]) > 1e-6


@pytest.mark.slow
def test_second_order_and_sd_against_explicit_m(tiny, world):
    result, path = tiny
    plain, state = PlainHole(result._basis), result["2p3/2"]
    oracle, archive = plain.oracle, open_archive(path, world)
    e, g, o, x = oracle.e, oracle.g, oracle.o, oracle.x
    v = oracle.states(result._basis.index(parse_state("2p3/2")))[0]
    pairs = g[x, x, v, o] ** 2 / (e[x, None, None] + e[x, None] - e[v] - e[o])
    relaxed = g[o, o, v, x] ** 2 / (e[v] + e[x] - e[o, None, None] - e[o, None])
    assert state.second_order == approx((pairs.sum() - relaxed.sum()) / 2, abs=1e-8)

    singles, doubles = oracle.expand(archive.layout(CORE), archive.get((CORE, SD)))

    def matrix(scale, columns=None):
        plain.t1, plain.t2 = scale * singles[x, o], scale * doubles[x, x, o, o]
        return plain.matrix(np.diag(e), g, columns)

    count, linear = len(plain.singles), matrix(0)
    linear[:, :count] += (matrix(1e-3, count) - matrix(-1e-3, count)) / 2e-3
    assert np.abs(np.linalg.eigvals(linear) - state.dhf - state.sd).min() < 1e-8


def test_what_a_space_lacks_comes_from_the_whole_basis(tmp_path):
    """Without 1s in the space, and with it. Its pairs and its polarization are both large."""
    keys = {"lmax": 1, "splines": 24, "orbitals": 20, "states": "2s", "method": "ccsd"}
    asked = {"operators": "hfs_A", "terms": True}
    outer, every = (
        hpc_lccsd.run("23Na2+", holes=x, properties=asked, **keys) for x in ("2s,2p", "1s,2s,2p")
    )
    assert outer.states[0].total == approx(every.states[0].total, abs=3e-4)
    (embedded,), (whole,) = (x.properties["matrix_elements"] for x in (outer, every))
    assert abs(embedded["value"] - whole["value"]) < 0.3 * abs(embedded["terms"]["core_response"])


def test_a_polarizability_equals_that_of_a_finite_field(tiny):
    basis, fields = tiny[0]._basis, np.array([0, 0.01, 0.02])
    z = (oracle := Oracle(basis)).tensor(orbital_matrix(MULTIPOLES["E1"], basis), 1)
    energies = [solved_core(oracle, np.diag(oracle.e) + x * z)[0] for x in fields]
    found = hpc_lccsd.compute_properties(tiny[1], polarizabilities="core", response="full")
    expected = -2 * np.polyfit(fields**2, energies, 2)[1]
    assert found["polarizabilities"][0]["value"] == approx(expected, rel=1e-6)


def test_two_electrons_have_the_exact_response():
    keys = {"lmax": 1, "splines": 24, "orbitals": 4, "radius": 3, "method": "ccsd", **EXACT}
    asked = {"polarizabilities": "core", "wavelengths": 45, "response": "full"}
    result = hpc_lccsd.run("Li+", properties=asked, **keys)
    oracle = Oracle(basis := result._basis)
    z, o = oracle.tensor(orbital_matrix(MULTIPOLES["E1"], basis), 1), oracle.o
    p, q = np.nonzero(np.triu(oracle.m[:, None] == -oracle.m, 1))

    def of_pairs(h):
        both = einsum("pr,qs->pqrs", h, np.eye(len(h)))
        both = both + both.transpose(1, 0, 3, 2)
        return (both - both.swapaxes(2, 3))[p, q][:, p, q]

    bare = np.diag(oracle.e) - einsum("paqa->pq", oracle.g[:, o, :, o])
    energies, vectors = np.linalg.eigh(of_pairs(bare) + oracle.g[p, q][:, p, q])
    gaps, squares = energies[1:] - energies[0], (vectors[:, 0] @ of_pairs(z) @ vectors[:, 1:]) ** 2
    exact = [np.sum(2 * squares * gaps / (gaps**2 - x**2)) for x in (0, NM_HARTREE / 45)]
    found = result.properties
    assert [x["value"] for x in found["polarizabilities"]] == approx(exact, rel=1e-4)
    c6 = 6 * squares @ (1 / np.add.outer(gaps, gaps)) @ squares
    assert found["dispersion"][0]["c6"] == approx(c6, rel=1e-4)
    assert result.ionization_energy_cm * 1e-7 * NM_HARTREE == approx(
        np.linalg.eigvalsh(bare)[0] - energies[0], abs=1e-8
    )


@pytest.fixture(scope="module")
def argon(tmp_path_factory):
    path = tmp_path_factory.mktemp("holes") / "ar.h5"
    outcome = call("run", "Ar9+", "--best", "--method", "ccsd", *SMALL, "-o", path, "--json")
    return json.loads(outcome.out), path


def test_the_fine_structure_of_a_highly_charged_ion(argon):
    result, path = argon
    ground, upper, _ = states = result["states"]
    assert [(x["state"], x["j"], x["parity"]) for x in states] == [
        ("2p3/2", 1.5, "odd"), ("2p1/2", 0.5, "odd"), ("2s1/2", 0.5, "even"),
    ]  # fmt: skip
    assert (result["species"], result["ionization_energy_cm"]) == ("Ar9+", None)
    assert (ground["excitation_cm"], ground["g_j"]) == (0, approx(4 / 3, abs=3e-3))
    assert upper["excitation_cm"] == approx(upper["excitation_experiment_cm"], rel=3e-3)
    assert all(abs(x["difference_cm"]) < 2 * x["uncertainty_cm"] for x in states)
    assert hpc_lccsd.load(path)["2p1/2"].total == upper["total"]


def test_the_properties_of_a_hole(argon):
    found = hpc_lccsd.compute_properties(argon[1], lifetimes="2p1/2,2s", moments=True)
    magnetic, electric = (x["decays"][0] for x in found["lifetimes"])
    assert (magnetic["operator"], electric["operator"]) == ("M1", "E1")
    # The strength of an M1 line within a p doublet is 4/3, without relativity.
    frequency = NM_HARTREE / magnetic["wavelength_nm"]
    assert magnetic["rate_per_s"] == approx(
        4 / 3 * frequency**3 / 6 / 137.036**5 / 2.41888e-17, rel=0.02
    )
    assert found["lifetimes"][1]["decays"][0]["to"] == "2p3/2"
    moments = {(x["state"], x["kind"]): x["value"] for x in found["moments"]}
    assert moments["2s1/2", "g_J"] == approx(2, abs=0.01)
    assert moments["2p3/2", "quadrupole"] < 0  # that of one p3/2 electron is positive


@pytest.mark.long
def test_ranks_agree(tmp_path):
    job = ["run", "Na2+", "--method", "ccsdt", "--lmax", 1, "--splines", 24, "--orbitals", 3]
    job += ["--radius", 5, "--space", "small", "--json", "-o"]
    asked = ["--operators", "E1,hfs_B", "--polarizabilities", "core", "--json"]

    def numbers(run, path):
        states = json.loads(run(*job, path).out)["states"]
        found = json.loads(run("properties", path, *asked).out)
        return [x["total"] for x in states] + [
            x["value"] for x in found["matrix_elements"] + found["polarizabilities"]
        ]

    one = numbers(call, tmp_path / "one.h5")
    two = numbers(lambda *words: launch(*words, ranks=2), tmp_path / "two.h5")
    assert two[:3] == approx(one[:3], abs=1e-7) and two[3:] == approx(one[3:], rel=1e-5)


def test_one_file_serves_a_core_and_all_that_it_carries(argon, tmp_path):
    path = shutil.copy(argon[1], tmp_path)
    job = ["--best", "--method", "ccsd", *SMALL, "-o", path]
    closed = call("run", "Ar8+", *job)
    assert "iteration" not in closed.err
    assert f"Ionization energy: {argon[0]['states'][0]['removal_energy_cm']:.1f}" in closed.out
    assert call("run", "Ar7+", "--states", "3s", *job).status == 0
    assert [x.state for x in hpc_lccsd.load(path).states] == ["3s1/2"]
    for name in ("2p1/2", "3s1/2"):
        assert hpc_lccsd.compute_properties(path, lifetimes=name)["lifetimes"][0]["state"] == name


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["Ar+", "--states", "4s"], "is not in its core; name some like 3p,3s"),
        (["Ar", "--states", "3p"], "run Ar+ for the levels of a hole"),
        (["Ar+", "--method", "sdpt"], "use sd or ccsd"),
        (["Xe+", "--states", "2s"], "use --holes 2s,"),
        (["Ar", "--isotope-shifts"], "isotope_shifts is not available"),
        (["Ar+", "--experiment", "3p3/2=127110"], "experiment is not available"),
    ],
)
def test_bad_jobs_are_refused(arguments, message):
    outcome = call("run", *arguments)
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["properties", "--polarizabilities", "2p3/2"], "not available for the levels of a hole"),
        (["properties", "--lifetimes", "1s"], "with --states 1s1/2"),
        (["properties", "--polarizabilities", "core", "--wavelengths", 5], "use wavelengths above"),
        (["sheet", "-o", "unwritten.html"], "needs a valence electron"),
    ],
)
def test_bad_requests_are_refused(argon, arguments, message):
    outcome = call(arguments[0], argon[1], *arguments[1:])
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize(
    ("species", "core", "holes"),
    [
        ("F", None, "2p,2s"),
        ("Xe+", None, "5p,5s"),
        ("Kr9+", None, "3d"),
        ("Yb3+", None, "4f,5s"),
        ("Yb+", "[Xe] 4f14 6s2", "4f,6s"),
    ],
)
def test_default_holes(species, core, holes):
    shells = core_of(ion := parse_species(species), core)
    assert (valence_electrons(ion, shells), short_names(default_holes(shells))) == (-1, holes)


@given(st.integers(3, 120), st.sampled_from([9, 10, 17, 18, 27, 28, 35, 36, 45, 46, 53, 54]))
def test_a_hole_is_known_by_its_symmetry_and_place(z, electrons):
    if text := closed_core(ion := Species(z, z - electrons)):
        core = parse_core(text)
        assert valence_electrons(ion, core) == -(electrons % 2)
        levels = list(map(OneHole.inside(core).level, core))
        assert len(set(levels)) == len(core) and tuple(x.orbital for x in levels) == core
