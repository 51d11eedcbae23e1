"""CCSDT and its matrix elements beside ebcc, exact diagonalization, and a finite field."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import hpc_lccsd
from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.observables.operators import MULTIPOLES, magnetic_hyperfine, orbital_matrix

from fock import eigenstate, solved
from oracle import Oracle, ccsdt, clebsch, einsum, valence_ccsdt

EXACT = {"method": "ccsdt", "space": "full", "compression": 1e-7, "tolerance": 1e-9}
HYPERFINE = magnetic_hyperfine(0.0)
# ebcc 1.6's, on the exact integrals of the same orbitals. The slow test makes the cores' again, and
# needs the extra `outside`.
EBCC = {
    "B": (
        {"lmax": 1, "splines": 24, "orbitals": 4, "radius": 12},
        {"core": -0.0566449486, "2p1/2": 0.0052514503, "3s1/2": -0.0070160628},
    ),
    "Na": ({"lmax": 1, "splines": 24, "orbitals": 3, "radius": 3}, {"core": -0.0695509501}),
}


@pytest.mark.parametrize("species", EBCC)
def test_energies_equal_those_of_ebcc(species):
    basis, expected = EBCC[species]
    result = hpc_lccsd.run(species, states=list(expected)[1:] or "core", **basis, **EXACT)
    found = [stage.correlation for stage in (result.core, *result.states)]
    assert_allclose(found, list(expected.values()), rtol=0, atol=1e-8)
    assert min(abs(stage.triples) for stage in (result.core, *result.states)) > 1e-6


@pytest.mark.slow
@pytest.mark.outside
@pytest.mark.parametrize("species", EBCC)
def test_the_cores_figure_is_that_of_ebcc(species):
    ebcc = pytest.importorskip("ebcc")
    from pyscf import gto, scf

    keys, expected = EBCC[species]
    oracle = Oracle(hpc_lccsd.run(species, method="dhf", states="core", **keys)._basis)
    field, size = scf.GHF(gto.M(verbose=0)), len(oracle.e)
    field.mo_coeff, field.mo_occ = np.eye(size), 1.0 * (np.arange(size) < oracle.n_core)

    def blocks(array):
        spans = {"o": oracle.o, "v": oracle.x}
        names = map("".join, product("ov", repeat=array.ndim))
        return ebcc.util.Namespace(**{x: array[*map(spans.get, x)].copy() for x in names})

    options = {"e_tol": 1e-12, "t_tol": 1e-9, "log": ebcc.NullLogger()}
    solver = ebcc.GEBCC(field, ansatz="CCSDT", fock=blocks(np.diag(oracle.e)), **options)
    solver.get_eris = lambda _=None, integrals=blocks(oracle.g): integrals  # noqa: B008
    assert solver.kernel() == approx(expected["core"], abs=1e-9)


def half(oracle, state):
    """The spin-orbital with m = 1/2."""
    own = oracle.states(oracle.basis.index(parse_state(state)))
    return own[len(own) // 2]


def component(path, operator, a, b, amplitudes=None):
    """<a 1/2|z_0|b 1/2> as the program reports it."""
    rows = hpc_lccsd.matrix_elements(path, operator, amplitudes=amplitudes)
    (value,) = (row["value"] for row in rows if (row["a"], row["b"]) == (a, b))
    j_a, j_b = parse_state(a).two_j, parse_state(b).two_j
    return value * clebsch(j_b, 1, 2 * operator.rank, 0, j_a, 1) / np.sqrt(j_a + 1)


@pytest.fixture(scope="module")
def lithium(tmp_path_factory):
    path = tmp_path_factory.mktemp("exact") / "li.h5"
    keys = {"lmax": 1, "splines": 24, "orbitals": 3, "radius": 3, "states": "2s,2p3/2"}
    result = hpc_lccsd.run("Li", output=path, **keys, **EXACT)
    oracle = Oracle(result._basis)
    h = np.diag(oracle.e) - einsum("pdqd->pq", oracle.g[:, oracle.o, :, oracle.o])

    def exact(*states, field=0):
        return eigenstate(h + field, oracle.g, [0, 1, *(half(oracle, s) for s in states)], oracle.m)

    def matrix(operator):
        return oracle.tensor(orbital_matrix(operator, oracle.basis), operator.rank)

    return SimpleNamespace(**locals())


def test_the_energies_of_lithium_are_exact(lithium):
    for state in lithium.result.states:
        assert state.total == approx(lithium.exact(state.state)[0] - lithium.exact()[0], abs=1e-8)
        assert abs(state.triples) > 1e-7


@pytest.mark.parametrize("name, a, b", [("E1", "2s1/2", "2p3/2"), ("E2", "2p3/2", "2p3/2")])
def test_the_elements_of_lithium_are_exact(lithium, name, a, b):
    operator = MULTIPOLES[name]
    exact = 3 * np.sum(lithium.exact(a)[1] * (lithium.exact(b)[1] @ lithium.matrix(operator).T))
    assert component(lithium.path, operator, a, b) == approx(exact, rel=1e-7)
    assert component(lithium.path, operator, a, b, "ccsd") != approx(exact, rel=1e-6)


def test_a_hyperfine_element_of_lithium_is_the_slope_in_a_finite_field(lithium):
    z = lithium.matrix(HYPERFINE)
    step = 1e-5 / np.abs(z).max()
    up, down = (lithium.exact("2s1/2", field=sign * step * z)[0] for sign in (1, -1))
    found = component(lithium.path, HYPERFINE, "2s1/2", "2s1/2")
    assert found == approx((up - down) / (2 * step), rel=1e-6)


def plain_energy(oracle, field, v):
    """A state's in CCSDT with magnetic quantum numbers, where the core relaxes in a field."""
    e, o, x, h = oracle.e, oracle.o, oracle.x, np.diag(oracle.e) + field

    def gaps(n, first):
        energies = [e[x]] * n + [-first] + [-e[o]] * (n - 1)
        return np.maximum(sum(np.ix_(*energies)), 0.1)

    core, own = ([gaps(n, first) for n in (1, 2, 3)] for first in (e[o], e[[v]]))
    t = solved(lambda t: map(np.divide, ccsdt(h, oracle.g, *t)[1:], core), [d.shape for d in core])

    def product(rho):
        rho = [rho[0] + np.eye(len(e))[x, [v]], *rho[1:]]
        return rho, valence_ccsdt(h, oracle.g, t, rho)

    def residual(rho):
        rho, acted = product(rho)
        energy = acted[0][v - oracle.n_core, 0] / rho[0][v - oracle.n_core, 0]
        return [(a - energy * r) / d for a, r, d in zip(acted, rho, own, strict=True)]

    return product(solved(residual, [d.shape for d in own]))[1][0][v - oracle.n_core, 0]


@pytest.mark.slow
def test_with_four_core_electrons_the_finite_field_is_within_the_uncertainty(tmp_path):
    """The two differ by quadruples, which are large in boron's soft 2s shell."""
    keys = {"lmax": 1, "splines": 24, "orbitals": 3, "radius": 6, "states": "2p3/2"}
    oracle = Oracle(hpc_lccsd.run("B", output=(path := tmp_path / "b.h5"), **keys, **EXACT)._basis)
    z = oracle.tensor(orbital_matrix(HYPERFINE, oracle.basis), 1)
    step, v = 1e-3 / np.abs(z).max(), half(oracle, "2p3/2") + 1  # m = 3/2, so 2p1/2 is not mixed in
    slope = (plain_energy(oracle, step * z, v) - plain_energy(oracle, -step * z, v)) / (2 * step)
    (row,) = hpc_lccsd.matrix_elements(path, HYPERFINE)
    errors = [
        3 * component(path, HYPERFINE, "2p3/2", "2p3/2", x) / slope - 1 for x in ("ccsdt", "ccsd")
    ]
    assert abs(errors[0]) < min(abs(row["budget"]["truncation"] / row["value"]), abs(errors[1]))
