"""Isotope shifts, the sensitivity to alpha, and the tables of nuclei and levels."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

import hpc_lccsd
from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.levels import read_nist_levels
from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.atom.species import core_of, parse_species
from hpc_lccsd.atom.units import SPEED_OF_LIGHT
from hpc_lccsd.compact.nonlinear import CoreTerms
from hpc_lccsd.compact.space import core_space, particle_density
from hpc_lccsd.driver import derivatives
from hpc_lccsd.equations import forms
from hpc_lccsd.io.keys import Job
from hpc_lccsd.io.plan import make_plan
from hpc_lccsd.methods import first_order
from hpc_lccsd.methods.method import SD
from hpc_lccsd.numerics.coupling import c_tensor
from hpc_lccsd.orbitals import dhf, recoil, splines
from hpc_lccsd.orbitals.compress import uncompressed
from hpc_lccsd.orbitals.derivatives import Relaxation
from hpc_lccsd.orbitals.qed import OneElectron
from hpc_lccsd.orbitals.recoil_integrals import Recoil
from hpc_lccsd.sd.recoil import RecoilSystem

from commands import SMALL, SMALL_FLAGS, call, launch
from oracle import (
    Oracle,
    assembled,
    ccsd,
    einsum,
    harmonic,
    my_part,
    random_basis,
    random_vector,
    whole_layout,
)

CONSTANTS = "field_shift", "normal_mass_shift", "specific_mass_shift", "q"


@pytest.mark.parametrize(("wave", "kappa"), [(0, -1), (1, 1), (2, -2)])
def test_the_recoil_of_one_electron_has_its_closed_form(wave, kappa):
    """(m^2 c^4 - E^2) / 2 M c^2 (Shabaev, 1985), but for the size of the nucleus."""
    ion, z = OneElectron(30, 1.5), 30
    gamma = np.sqrt(kappa**2 - (z / SPEED_OF_LIGHT) ** 2)
    squared = (gamma + (kappa > 0)) ** 2 + (z / SPEED_OF_LIGHT) ** 2
    found = recoil.normal_mass_shift(z, ion.grid, wave, ion.orbitals(kappa, 1))
    assert found[0, 0] == approx(z**2 / (2 * squared), rel=2e-4)


def test_the_momentum_is_the_commutator_of_r_with_a_local_hamiltonian():
    ion = OneElectron(3, 2.4)
    s, p = ion.orbitals(-1, 1), ion.orbitals(-2, 1)
    momentum = ion.grid.overlaps(s, recoil.momentum(3, ion.grid, 0, np.array(2), p))
    dipole = ion.grid.overlaps(s, ion.grid.r[:, None] * p)
    assert momentum == approx(9 * (1 / 2 - 1 / 8) * dipole, rel=1e-3)


@pytest.mark.mpi
def test_the_terms_with_recoil_against_magnetic_quantum_numbers(world):
    basis = random_basis("[Ne]", 2, 3)
    oracle, waves = Oracle(basis), np.arange(basis.waves)
    (o, x), layout = (oracle.o, oracle.x), whole_layout(basis)
    v = np.random.default_rng(0).normal(size=(basis.waves, basis.size) * 2)
    v = (v - v.transpose(2, 3, 0, 1)) * (c_tensor(waves[:, None], 1, waves) != 0)[:, None, :, None]
    states = list(zip(oracle.l, oracle.j, oracle.m, strict=True))
    p = np.array([[harmonic(*a, 1, *b) for b in states] for a in states])
    p *= v.reshape(basis.energies.size, -1)[np.ix_(oracle.orbital, oracle.orbital)]
    q = (oracle.m[:, None] - oracle.m) // 2
    w = -0.3 * sum(
        (-1) ** i * einsum("pr,qs->pqrs", p * (q == i), p * (q == -i)) for i in (-1, 0, 1)
    )
    oracle.g = oracle.g + w - w.swapaxes(2, 3)

    def close(found, expected):
        assert_allclose(found, expected, rtol=0, atol=1e-10)

    system = RecoilSystem(world, basis, uncompressed(basis), Recoil(v, 0.3))
    core = random_vector(layout, 2, 0.3)
    part, amplitudes = my_part(world, layout, core), oracle.expand(layout, core)
    found = oracle.expand(layout, assembled(world, layout, system.core_equations().apply(part)))
    one, two = oracle.residual(*amplitudes)
    close(found[0][x, o], one[x, o])
    close(found[1][x, x, o, o], two[x, x, o, o])

    density = particle_density(world, system.core_layout, part, basis.core)
    full = core_space(world, basis, density, basis.core, np.full(5, 3))
    found = system.core_vectors.product([CoreTerms(system, full, forms.core())], part)
    expected = ccsd(oracle.e, oracle.g, amplitudes[0][x, o], amplitudes[1][x, x, o, o])
    close(oracle.expand(layout, assembled(world, layout, found))[1][x, x, o, o], expected[2])

    lead = basis.index(parse_state("3p3/2"))
    own, equations = whole_layout(basis, lead), system.valence_equations(np.array([lead]))
    vector, states = random_vector(own, 3), oracle.states(lead)
    product = equations.apply([my_part(world, own, vector)])[0] + equations.constants(part)[0]
    both = (a + b for a, b in zip(oracle.expand(own, vector), amplitudes, strict=True))
    (one, two), product = oracle.residual(*both), assembled(world, own, product)
    close(product[0], one[states, states])
    close(oracle.expand(own, product)[1][x, x, states, o], two[x, x, states, o])


@pytest.fixture(scope="module")
def radium(world):
    plan = make_plan(Job.read({"species": "Ra+", "lmax": 3, "breit": True}))
    basis = dhf.build_basis(plan.settings, world)
    return plan, basis, Relaxation(basis, world)


def finite_field(name, step, patch):
    """Change the DHF equations themselves."""
    space, exchange, potential = dhf.CoreField.space, dhf.CoreField.exchange, dhf.nuclear_potential

    def with_normal(field, wave):
        own = space(field, wave)
        matrix = recoil.normal_mass_shift(field.settings.z, field.grid, wave, own.values)
        far = np.abs(own.energies) > 1e6  # among which p^2 would outweigh c p
        own.bare += step * matrix * ~np.outer(far, far)
        return own

    def with_specific(field, wave, functions):
        acted = recoil.momentum(field.settings.z, field.grid, wave, field.waves, field.core)
        weights = c_tensor(wave, 1, field.waves) ** 2 / ((wave | 1) + 1)
        own = -acted * weights @ field.grid.overlaps(acted, functions)
        return exchange(field, wave, functions) + step * field.grid.weights[:, None] * own

    def larger(settings, grid):
        radius = (settings.nuclear_radius**2 + step) ** 0.5
        return potential(replace(settings, nuclear_radius=radius), grid)

    patch.setattr(*{
        "field_shift": (dhf, "nuclear_potential", larger),
        "normal_mass_shift": (dhf.CoreField, "space", with_normal),
        "specific_mass_shift": (dhf.CoreField, "exchange", with_specific),
        "q": (splines, "SPEED_OF_LIGHT", SPEED_OF_LIGHT / (1 + step) ** 0.5),
    }[name])  # fmt: skip


@pytest.mark.parametrize(("name", "step"), [*zip(CONSTANTS, (2.5, 1e-4, 1e-4, 0.01), strict=True)])
def test_the_dhf_response_against_a_finite_field(name, step, world, radium):
    (plan, basis, relaxation), energies = radium, []
    for sign in (1, -1):
        with pytest.MonkeyPatch.context() as patch:
            finite_field(name, sign * step, patch)
            energies.append(list(dhf.energies_in([plan.settings], plan.states, world)[0].values()))
    (derivatives,) = relaxation.derivatives([name])
    found = derivatives.energies.flat[list(map(basis.index, plan.states))]
    assert_allclose(found, np.subtract(*energies) / (2 * step), rtol=1e-3)


def test_the_correlated_q_against_two_runs(monkeypatch):
    keys = SMALL | {"states": "3s", "splines": 30, "orbitals": 25, "tolerance": 1e-8}
    state, totals = hpc_lccsd.run("Si3+", alpha_sensitivity=True, **keys)["3s"], []
    for x in (0.2, -0.2):
        monkeypatch.setattr(splines, "SPEED_OF_LIGHT", SPEED_OF_LIGHT / (1 + x) ** 0.5)
        totals.append(hpc_lccsd.run("Si3+", **keys)["3s"].removal_energy_cm)
    assert state.q == approx((totals[1] - totals[0]) / 0.4, rel=2e-4)


LITHIUM = {"states": "2s,2p1/2", "isotopes": "6,7", "alpha_sensitivity": True, "lmax": 2}


def constants(result):
    return [getattr(state, name) for state in result.states for name in CONSTANTS]


SODIUM = SMALL | {"states": "3s,3p3/2", "isotope_shifts": True, "alpha_sensitivity": True}


@pytest.fixture(scope="module")
def by_left_vectors():
    return constants(hpc_lccsd.run("Na", **SODIUM))


def test_the_left_vectors_against_finite_differences(by_left_vectors, monkeypatch):
    monkeypatch.setattr(derivatives._Change, "add_sd", lambda x, _: x.add_by_differences((SD,)))
    monkeypatch.setattr(derivatives, "STEP", derivatives.STEP / 100)
    monkeypatch.setattr(derivatives, "_NOISE", 1e-5)
    assert by_left_vectors == approx(constants(hpc_lccsd.run("Na", **SODIUM)), rel=3e-4)


def test_a_loose_tolerance_does_not_spoil_the_constants(by_left_vectors):
    loose = hpc_lccsd.run("Na", tolerance=3e-2, **SODIUM)
    assert constants(loose) == approx(by_left_vectors, rel=5e-4)


@pytest.mark.parametrize("tolerance", ["TOLERANCE", "_OF_CORE"])
def test_a_constant_whose_solve_fails_is_not_shown(tolerance, monkeypatch):
    monkeypatch.setattr(first_order, tolerance, 1e-30)
    keys = SMALL | {"states": "2s", "alpha_sensitivity": True, "max_iterations": 12}
    state = hpc_lccsd.run("Li", **keys)["2s"]
    assert state.converged and state.q is None


@pytest.mark.long
def test_the_constants_do_not_depend_on_the_step_or_the_ranks(monkeypatch, tmp_path):
    first = hpc_lccsd.run("Li", output=tmp_path / "li.h5", **LITHIUM)
    assert constants(hpc_lccsd.load(tmp_path / "li.h5")) == constants(first)
    flags = "--states=2s,2p1/2", "--isotopes=6,7", "--alpha-sensitivity", "--lmax=2"
    other = launch("run", "Li", *flags, "--json", ranks=2).json["states"]
    assert [state[x] for state in other for x in CONSTANTS] == approx(constants(first), rel=1e-4)
    monkeypatch.setattr(derivatives, "STEP", derivatives.STEP / 2)
    assert constants(hpc_lccsd.run("Li", **LITHIUM)) == approx(constants(first), rel=1e-3)
    # The virial theorem: without relativity, the two mass shifts' p^2 gives minus the energy.
    for state in first.states:
        assert state.normal_mass_shift == approx(-3609.48 * state.total, rel=5e-4)


def test_a_faint_change_takes_the_triples_to_double_precision():
    keys = {"states": "2s", "alpha_sensitivity": True, "method": "ccsdt", **SMALL}
    single, double = (hpc_lccsd.run("Li", tolerance=x, **keys)["2s"].q for x in (1e-5, 1e-8))
    assert single == approx(double, rel=1e-3)


@pytest.mark.parametrize(
    "lmax", [pytest.param(3, marks=pytest.mark.long), pytest.param(6, marks=pytest.mark.slow)]
)
def test_lithium_against_hylleraas_theory(lmax):
    """Yan and Drake, Phys. Rev. A 61, 022504 (2000)."""
    keys = {"states": "2s,2p1/2", "isotopes": "6,7", "method": "ccsdt", "lmax": lmax}
    ((shift,),) = (line["isotope_shifts"] for line in hpc_lccsd.run("Li", **keys).lines)
    assert shift["value"] == approx(10534.3, rel=5e-3)
    assert abs(shift["value"] - 10534.3) < 2 * shift["uncertainty"] < 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["ccsdt", pytest.param("sd", marks=pytest.mark.xfail(strict=True))]
)
def test_the_clock_line_of_calcium(method):
    """Knollmann et al., Phys. Rev. A 100, 022514 (2019)."""
    result = hpc_lccsd.run(
        "Ca+", lines="4s:3d5/2", isotopes="40,44", method=method, extrapolate=True
    )
    (shift,) = result.lines[0]["isotope_shifts"]
    assert shift["value"] == approx(5340.9, rel=0.05)
    assert abs(shift["value"] - 5340.9) < 2 * shift["uncertainty"]


def test_lines_tables_and_a_king_plot(tmp_path):
    job = "run", "Ba+", "--method=dhf", "--lmax=2", "--lines=6p1/2:6s,6s:5d5/2"
    first, _ = call(*job, "--isotopes=138,137,120,150", "--json").json["lines"]
    assert (first["a"], first["b"]) == ("6s1/2", "6p1/2") and first["field_shift"] < 0
    near, _, far = first["isotope_shifts"]
    assert near["mean_square_radius_change"] == approx(-0.06, abs=0.01) and near["value"] > 0
    assert near["radii_measured"] and not far["radii_measured"]
    outcome = call(*job, "--isotopes=138,137,150", "--king-plot", tmp_path / "king.svg")
    assert "Isotope shifts" in outcome.out and "no measured charge radius" in outcome.err
    assert "138, 137" in (tmp_path / "king.svg").read_text()
    assert call(*job, "--isotopes=138").refused("two or more")
    assert call(*job, "--isotopes=138,20").refused("mass number 20")
    assert call(*job, "--isotopes=138,137", "--king-plot=k.png").refused("three isotopes")


def test_a_file_with_the_formula_for_its_radius_goes_on(tmp_path):
    keys = {"method": "dhf", "output": tmp_path / "k.h5", **SMALL}
    hpc_lccsd.run("K", nuclear_radius=nucleus.fitted_radius_fm(39), **keys)
    assert hpc_lccsd.run("K", **keys).settings["nuclear_radius"] == nucleus.fitted_radius_fm(39)
    assert hpc_lccsd.run("K", overwrite=True, **keys).settings["nuclear_radius"] == 3.4349


@given(z=st.integers(3, 100), more=st.integers(-8, 8))
def test_every_nucleus_is_plausible(z, more):
    mass = nucleus.mass_number(z, None) + more
    known = nucleus.measured(z, mass)
    assert known.spin is None or 2 * known.spin % 2 == mass % 2
    assert abs(known.magnetic_moment or 0) < 2.9 + (known.spin or 0)
    assert not known.quadrupole_moment or known.spin >= 1
    assert mass < 20 or nucleus.charge_radius_fm(z, mass) == approx(
        0.836 * mass ** (1 / 3) + 0.57, rel=0.06
    )
    assert mass < 1.5 * z or nucleus.mass_u(z, mass) == approx(mass, abs=0.2)


TABLE = [
    ["Configuration", "Term", "J", "Prefix", "Level (cm-1)", "Suffix"],
    ["1s2.2s", "2S", "1/2", "", "0.000", ""],
    ["1s2.2p", "2P*", "1/2,3/2", "[", "14903.5", "]"],
    ["1s2.3s", "2S", "1/2", "(", "27206.1", ")"],
    ["1s2.4s", "2S", "1/2", "", "35012.0", "?"],
    ["Li II (1s2 1S<0>)", "Limit", "---", "", "43487.0", ""],
    ["1s.2s2", "2S", "1/2", "", "454530", ""],
]
FORMS = {
    "csv": lambda row: ",".join(f'"=""{cell}"""' for cell in row),
    "spreadsheet": ";".join,
    "tabs": lambda row: "\t".join(f'"{cell}"' for cell in row),
    "ascii": lambda row: " | ".join([*row[:3], row[4] if row is TABLE[0] else "".join(row[3:])]),
}


@pytest.mark.parametrize("form", FORMS)
def test_nist_tables(form):
    text, species = "\n".join(map(FORMS[form], TABLE)), parse_species("Li")
    expected = {"2s1/2": 43487.0, "2p1/2": 28583.5, "2p3/2": 28583.5}
    assert read_nist_levels(text, species, core_of(species)) == expected
    in_ev = read_nist_levels(text.replace("cm-1", "eV"), species, core_of(species))
    assert in_ev["2s1/2"] == approx(43487.0 * 8065.544)


def test_a_users_levels(tmp_path):
    (path := tmp_path / "levels.csv").write_text("\n".join(map(FORMS["csv"], TABLE)))
    job = "--method=dhf", "--states=2s", "--levels", path, *SMALL_FLAGS
    assert call("run", "Li", *job, "--json").json["states"][0]["experiment_cm"] == 43487.0
    assert call("run", "Be+", *job).refused("not a table of Be+")
    path.write_text("\n".join(map(FORMS["csv"], TABLE[:3])))
    assert call("run", "Li", *job).refused("no row Limit")
    path.write_bytes(bytes(range(256)))
    assert call("run", "Li", *job).refused("no column Configuration")
