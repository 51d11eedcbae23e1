"""The properties of two valence electrons, against plain sums and against measurements."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import hpc_lccsd
from hpc_lccsd.atom.units import MHZ_PER_GAUSS
from hpc_lccsd.io.requests import open_for
from hpc_lccsd.numerics.coupling import two_j
from hpc_lccsd.numerics.uncertain import ZERO
from hpc_lccsd.numerics.wigner import phase
from hpc_lccsd.observables.operators import MULTIPOLES, orbital_matrix
from hpc_lccsd.observables.report import Properties
from hpc_lccsd.observables.rpa import Excitations
from hpc_lccsd.orbitals.compress import exact_integrals
from hpc_lccsd.pairs.hamiltonian import Block
from hpc_lccsd.pairs.vectors import Symmetry

from commands import call, launch
from oracle import Oracle, einsum, random_basis

CLOCK, E1 = "3s2 1S0:3s3p 3P0", MULTIPOLES["E1"]


@pytest.mark.parametrize("name", ["E1", "E1v", "M1", "E2"])
def test_the_cores_response_against_magnetic_quantum_numbers(name):
    basis, operator = random_basis("[Ne]", 2, 3), MULTIPOLES[name]
    oracle, z = Oracle(basis), orbital_matrix(operator, basis)
    (o, x), g, plain = (oracle.o, oracle.x), oracle.g, oracle.tensor(z, operator.rank)
    gaps = (oracle.e[x, None] - oracle.e[o]).ravel()
    a = einsum("ncbr->nbrc", g[x, o, o, x]).reshape(len(gaps), -1) + np.diag(gaps)
    b = einsum("nrbc->nbrc", g[x, x, o, o]).reshape(len(gaps), -1)
    sides = np.append(plain[x, o], plain[o, x].T)
    up, down = np.linalg.solve(np.block([[a, b], [b, a]]), -sides).reshape(2, -1, oracle.n_core)
    expected = einsum("pcqr,rc->pq", g[:, o, :, x], up) + einsum("prqc,rc->pq", g[:, x, :, o], down)
    found = Excitations(basis, exact_integrals(basis), operator.rank, operator.parity < 0).field(z)
    assert_allclose(
        oracle.tensor(found, operator.rank), expected, atol=1e-9 * np.abs(expected).max()
    )


@pytest.fixture(scope="module")
def magnesium(tmp_path_factory):
    """The job asks for the properties itself."""
    path = tmp_path_factory.mktemp("pairs") / "mg.h5"
    keys = {
        "lmax": 2,
        "splines": 30,
        "orbitals": 20,
        "radius": 36,
        "space": "small",
        "tolerance": 1e-4,
    }
    asked = {"transitions": CLOCK, "window": "460,480", "lifetimes": "3s3p", "dispersion": "3s2"}
    asked |= {"operators": "E1,E1v,hfs_A", "moments": True}
    result = hpc_lccsd.run("25Mg", states="3s2", output=path, properties=asked, **keys)
    return path, result.properties


def only(rows, **match):
    (row,) = (row for row in rows if match.items() <= row.items())
    return row


def test_magnesium_against_measurements(magnesium):
    """The magic wavelength is that of Kulosa et al., PRL 115, 240801, and the static polarizability
    that of Schwerdtfeger and Nagle's table. The basis is small."""
    found = magnesium[1]
    assert found["species"] == "Mg" and only(found["magic_wavelengths"])["value"] == approx(
        468.46, abs=3
    )
    assert only(found["polarizabilities"], state="3s2 1S0")["value"] == approx(71.2, rel=0.02)
    length, velocity = (
        only(found["matrix_elements"], operator=x, a="3s2 1S0", b="3s3p 1P1") for x in ("E1", "E1v")
    )
    assert velocity["value"] == approx(length["value"], rel=0.02)
    assert only(found["moments"], state="3s3p 3P1", kind="g_J")["value"] == approx(1.5011, abs=1e-4)


def test_the_clock_line_follows_from_its_two_neighbours(magnesium):
    """In LS coupling, <3P0||M1||3P1> is the root of 2."""
    found = magnesium[1]
    line = {row["quantity"]: row["value"] for row in found["clock_lines"]}
    removal = {row["state"]: row["removal_energy_cm"] for row in found["energies"]}
    gap, bohr = 29979.2458 * (removal["3s3p 3P0"] - removal["3s3p 3P1"]), 1.00232e4 * MHZ_PER_GAUSS
    assert line["quadratic Zeeman shift"] == approx(-2 / 3 * bohr**2 / gap, rel=2e-3)
    dipole = only(found["matrix_elements"], operator="E1", a="3s2 1S0", b="3s3p 3P1")["value"]
    assert line["field-induced dipole"] == approx(2**0.5 / 3 * bohr / gap * abs(dipole), rel=0.01)
    lifetime = only(found["lifetimes"], state="3s3p 3P0")
    assert lifetime["value"] == approx(1 / line["hyperfine-induced rate"], rel=1e-6)


@pytest.mark.parametrize("name", ["3s3p 3P0", "3s3p 3P2"])
def test_first_order_mixing_equals_diagonalization(magnesium, world, name):
    """The sublevels have the nucleus to all orders, but only among the levels of 3s3p."""
    keys = {"sublevels": ["3s2", name], "magnetic_field": 1}
    properties = Properties(*open_for(magnesium[0], keys, world))
    spectrum, nucleus = properties.spectrum, properties.hyperfine.nucleus
    (lower, upper), element = spectrum.named(["3s2", name]), spectrum.element

    def within(far, smooth, mixing, level, j):
        between = (x for x in spectrum.named(["3s3p"]) if x.two_j == 2 * j and level == upper)
        terms = (
            element(smooth, x, far) * element(mixing, x, level) / spectrum.gap(level, x)
            for x in between
        )
        return sum(terms, ZERO)

    spectrum._clock._sum, multiplet = within, properties.hyperfine.multiplet(upper, 1.0)
    squares = multiplet.atom._components(upper, lower, None).squares[..., multiplet.columns]
    first_order = spectrum._clock.induced(lower, upper, nucleus).value / (upper.two_j + 1)
    assert squares.sum() / len(multiplet.columns) == approx(first_order, rel=5e-3, abs=0)
    if not upper.two_j:
        g = only(magnesium[1]["clock_lines"], quantity="g_F of b")["value"]
        assert multiplet.values(1.0)[1] @ [-1, 1, 0, 0, 0, 0] == approx(g * MHZ_PER_GAUSS, rel=2e-3)


def test_the_response_equals_a_sum_over_every_level(tmp_path, world):
    keys = {"lmax": 1, "splines": 24, "orbitals": 6, "radius": 14, "space": "small"}
    hpc_lccsd.run("Be", states="2s2", output=tmp_path / "be.h5", **keys)
    properties = Properties(*open_for(tmp_path / "be.h5", {"polarizabilities": "2s2"}, world))
    spectrum, (row,) = properties.spectrum, properties.report()["polarizabilities"]
    block, ground = Block(spectrum.hamiltonian, Symmetry(1, -1), 1), spectrum.solved[0, 1]
    size, z = block.vectors.excited.size, spectrum._elements.dressed(E1).whole
    bra, ket = (
        spectrum.vectors[0, 1].acted(z, 1, x[:1], block.vectors)[0]
        for x in (ground.left, ground.right)
    )
    allowed = block.vectors.folded(block.vectors.unfolded(np.eye(size)))
    matrix = block.apply(allowed).T - ground.levels[0].energy * np.eye(size)
    assert row["main"] + row["tail"] == approx(2 / 3 * bra @ np.linalg.solve(matrix, ket), rel=1e-4)


def test_the_dressed_operator_gives_the_ion_its_own_elements(magnesium, world):
    elements = Properties(*open_for(magnesium[0], {}, world)).spectrum._elements
    z, size = elements.dressed(E1).whole, elements._basis.size
    for a, b, bras, kets, own in (found := list(elements._of_ion(E1))):
        block = z.reshape(len(z) // size, size, -1, size)[a, :, b]
        assert np.sum(bras @ block * kets) / 2 == approx(own.value)
    j = two_j(np.arange(len(z)) // size)
    assert len(found) == 10 and z.T * phase(j[:, None] - j) == approx(z, abs=1e-6)


def test_a_sublevels_light_shift_is_that_of_its_m_j_far_from_the_lines(magnesium):
    keys = {"sublevels": "3s3p 3P1", "polarizabilities": "3s3p 3P1", "wavelengths": 1064}
    found = hpc_lccsd.compute_properties(magnesium[0], magnetic_field=1, **keys)
    alpha = sum(row["value"] for row in found["polarizabilities"] if row["wavelength_nm"])
    stretched = only(found["sublevels"], f=3.5, m=3.5)["light_shifts"][0]["polarizability"]
    assert stretched == approx(alpha, rel=1e-4)


@pytest.mark.long
def test_ranks_agree(magnesium):
    found = launch(
        "properties", magnesium[0], "--transitions", CLOCK, "--window=460,480", "--json", ranks=2
    )
    for key in ("differential_polarizabilities", "clock_lines", "magic_wavelengths"):
        ours, theirs = ([row["value"] for row in x[key]] for x in (found.json, magnesium[1]))
        assert ours == approx(theirs, rel=2e-4)


@pytest.mark.long
def test_the_file_serves_the_ion_and_makes_a_sheet(magnesium):
    assert call("properties", magnesium[0], "--lifetimes=3p3/2", "--json").json["species"] == "Mg+"
    assert call("sheet", magnesium[0], "-o", page := magnesium[0].with_suffix(".html")).status == 0
    assert all(x in page.read_text() for x in ("²⁵Mg", "hyperfine E1", "Clock lines", "285.29"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--lifetimes=3s9s 1S0"], "--states '3s9s 1S0'"),
        (["--transitions=3s2:3s3p"], "several levels"),
        (["--polarizabilities=3s2", "--wavelengths=150"], "stay above"),
        (["--edm=3s3p 3P1"], "need one valence electron"),
        (["--amplitudes=ccsd"], "--method ccsd"),
        (["--scaled"], "a key of the run"),
    ],
)
def test_bad_input(magnesium, flags, words):
    assert call("properties", magnesium[0], *flags).refused(words)
