"""Properties of light atoms against published values and exact relations."""

import csv
import shutil

import h5py
import numpy as np
import pytest
from pytest import approx

import hpc_lccsd
from hpc_lccsd import Operator
from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.atom.units import CM_PER_HARTREE, HZ_PER_HARTREE, KELVIN_PER_HARTREE, SPEED_OF_LIGHT
from hpc_lccsd.io.archive import open_archive
from hpc_lccsd.observables.operators import MULTIPOLES, orbital_matrix
from hpc_lccsd.observables.poles import Poles, blackbody_shift, multipole_poles, zeros
from hpc_lccsd.observables.rpa import Excitations
from hpc_lccsd.orbitals.compress import precise_integrals
from validation.common import reference

from commands import SMALL, call


@pytest.fixture(scope="module")
def sodium(tmp_path_factory):
    path = tmp_path_factory.mktemp("sodium") / "na.h5"
    hpc_lccsd.run("Na", states="3-5s,3-4p,3-4d", lmax=3, output=path)
    return path


def elements(path, operator, **keys):
    found = hpc_lccsd.compute_properties(path, operators=operator, **keys)["matrix_elements"]
    return {frozenset((row["a"], row["b"])): row for row in found}


@pytest.mark.parametrize("operator", ["E1", "E1v"])
def test_dipole_elements(sodium, operator):
    found = elements(sodium, operator)
    rows = reference("properties", species="Na", quantity=operator)
    assert rows
    for row in rows:
        ours, published = found[frozenset((row["a"], row["b"]))], float(row["value"])
        if row["level"] == "DHF":
            assert abs(ours["dhf"]) == approx(published, rel=2e-4)
        else:
            assert abs(ours["value"]) == approx(published, rel=2e-3, abs=3e-3)


@pytest.mark.parametrize("scaled", [False, True])
def test_the_terms_add_up(sodium, scaled):
    for row in elements(sodium, "E2", terms=True, scaled=scaled).values():
        assert len(row["terms"]) == 21
        assert sum(row["terms"].values()) / row["normalization"] == approx(row["value"])


def test_m1_is_the_lande_factor(sodium):
    found = elements(sodium, "M1")
    for state, j, g in (("3s1/2", 0.5, 2), ("3p1/2", 0.5, 2 / 3), ("3d5/2", 2.5, 6 / 5)):
        expected = g * np.sqrt(j * (j + 1) * (2 * j + 1))
        assert found[frozenset([state])]["value"] == approx(expected, rel=1e-3)


def test_m1_admits_the_anomalous_moment(sodium):
    row = elements(sodium, "M1")[frozenset(["3s1/2"])]
    measured = 2.0022960 * np.sqrt(1.5)  # from the measured g_J
    assert row["uncertainty"] == approx(abs(row["value"] - measured), rel=0.05)
    assert row["uncertainty"] > abs(row["value"] - measured)


def test_states_are_orthogonal(sodium):
    def unit(a, b):
        overlap = (a.large * a.weights) @ b.large.T + (a.small * a.weights) @ b.small.T
        return Operator.c_tensor(a.kappa, 0, b.kappa) * overlap

    for row in hpc_lccsd.matrix_elements(sodium, Operator(0, 1, unit)):
        expected = np.sqrt(int(row["a"][2]) + 1) * (row["a"] == row["b"])
        assert list(row["variants"].values()) == approx([expected] * 2, abs=1e-9)
    found = elements(sodium, "M1", terms=True)
    forbidden = found[frozenset(["3s1/2", "4s1/2"])]
    assert abs(forbidden["value"]) < 2 * abs(forbidden["dhf"]) < 4 * forbidden["uncertainty"]
    assert sum(forbidden["terms"].values()) / forbidden["normalization"] == approx(
        forbidden["value"]
    )
    # Without relativity 3p and 4p are orthogonal whatever their j, so the two have one size.
    one, other = (found[frozenset(x)] for x in (["3p1/2", "4p3/2"], ["3p3/2", "4p1/2"]))
    assert abs(one["value"]) == approx(abs(other["value"]), rel=0.05)


def test_a_spin_takes_no_other_nucleus_moment(sodium):
    assert call("properties", sodium, "--operators", "hfs_A", "--spin", 2).refused("give both")
    rows = elements(sodium, "hfs_B", spin=0.5, quadrupole_moment=0.1).values()
    assert [row["value"] for row in rows] == [0] * 6


def test_hyperfine_constants(sodium):
    s, p = frozenset(["3s1/2"]), frozenset(["3p3/2"])
    usual = elements(sodium, "hfs_A")
    assert usual[s]["value"] == approx(885.8, rel=0.02)  # Arimondo et al., Rev. Mod. Phys. 49, 31
    assert elements(sodium, "hfs_A", magnetic_moment=-4.435)[s]["value"] == approx(
        -2 * usual[s]["value"]
    )
    assert 1 < elements(sodium, "hfs_A", magnetization_radius=0)[s]["dhf"] / usual[s]["dhf"] < 1.002
    # Without relativity both constants are multiples of <1/r^3>.
    inverse_cube = usual[p]["dhf"] / (8 / 15 * 95.4107 * 2.2175 / 1.5)
    assert elements(sodium, "hfs_B")[p]["dhf"] == approx(0.4 * 234.965 * inverse_cube, rel=0.01)


def test_a_quadrupole_moment_scales_b(sodium):
    per_barn, given = (elements(sodium, "hfs_B", **x) for x in ({}, {"quadrupole_moment": 0.104}))
    for key, row in per_barn.items():
        assert given[key]["value"] == approx(0.104 * row["value"])


def test_lifetime_and_branching(sodium):
    p, s = hpc_lccsd.compute_properties(sodium, lifetimes="3p3/2,4s")["lifetimes"]
    assert p["value"] == approx(16.237e-9, rel=5e-3)
    assert [decay["branching"] for decay in s["decays"][:2]] == approx([2 / 3, 1 / 3], rel=0.01)


def test_weak_decays_follow_from_the_listed_elements(sodium):
    """With the usual factors from line strength to rate, for wavelengths in angstrom."""
    found = hpc_lccsd.compute_properties(sodium, operators="E2,M1", lifetimes="3d5/2,3p3/2")
    z = {(x["operator"], frozenset((x["a"], x["b"]))): x["value"] for x in found["matrix_elements"]}
    checked = set()
    for row, weight in zip(found["lifetimes"], (6, 4), strict=True):
        for decay in (x for x in row["decays"] if x["operator"] in ("E2", "M1")):
            factor, power = {"E2": (1.1199e18, 5), "M1": (2.6974e13, 3)}[decay["operator"]]
            strength = z[decay["operator"], frozenset((row["state"], decay["to"]))] ** 2
            expected = factor * strength / weight / (10 * decay["wavelength_nm"]) ** power
            assert decay["rate_per_s"] == approx(expected, rel=1e-4, abs=0)
            checked.add(decay["operator"])
    assert checked == {"E2", "M1"}


def test_a_polarizability_has_that_of_the_closed_shell_as_its_core(sodium):
    atom, ion = hpc_lccsd.compute_properties(sodium, polarizabilities="3s,core")["polarizabilities"]
    assert atom["core"] == approx(ion["value"]) and ion["state"] == "core"
    # The value that Mitroy, Safronova and Clark (2010) compile. The RPA is 5 % below it.
    assert ion["value"] == approx(0.9947, rel=0.02)


def test_the_core_in_the_random_phase_approximation(sodium, world):
    (row,) = hpc_lccsd.compute_properties(sodium, polarizabilities="3s", response="none")[
        "polarizabilities"
    ]
    assert row["core"] == approx(0.9457, rel=1e-3)  # the relativistic RPA value of the literature
    basis = open_archive(sodium, world).basis
    z, e = orbital_matrix(MULTIPOLES["E1"], basis), basis.energies.ravel()
    core = Excitations(basis, precise_integrals(basis, 5e-6, world), 1, 1).response(z)
    assert core.strengths @ core.gaps**2 == approx(10, rel=0.01)  # the sum rule: ten electrons
    # The core's polarizability is a sum over excitations, of which 3s blocks half of its own.
    v, holes = basis.index(parse_state("3s")), basis.core
    gaps = np.where(basis.excited.ravel(), e, np.inf)[:, None] - e[holes]
    assert 2 / 3 * np.sum((z * core.dressed)[:, holes] / gaps) == approx(row["core"])
    blocked = -np.sum(core.dressed[v, holes] ** 2 / gaps[v]) / 3
    assert row["valence_core"] == approx(blocked)


TAILS = pytest.mark.parametrize(("response", "doubt"), [("none", 0.5), ("medium", 0.05)])


@TAILS
def test_the_tail_stands_in_for_states_that_are_not_stored(sodium, tmp_path, response, doubt):
    request = {"polarizabilities": "3s", "response": response}
    whole = hpc_lccsd.compute_properties(sodium, **request)["polarizabilities"][0]
    path = shutil.copy(sodium, tmp_path / "na.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["records"] = '["core", "3s1/2", "3p1/2", "3p3/2"]'
    part = hpc_lccsd.compute_properties(path, **request)["polarizabilities"][0]
    assert part["tail"] > 3 * whole["tail"] > 0
    assert abs(part["value"] - whole["value"]) < doubt * part["tail"] < part["uncertainty"]


def test_light_near_a_line_feels_the_precision_of_its_levels(sodium):
    line = 1e7 / 16956.170  # 3s to 3p1/2
    wavelengths = [1064, line + 0.001, line + 0.02, line + 0.02001]
    found = hpc_lccsd.compute_properties(sodium, polarizabilities="3s", wavelengths=wavelengths)
    _, far, on, near, beside = found["polarizabilities"]
    assert far["uncertainty"] / far["value"] < 0.01 < 1 < on["uncertainty"] / on["value"]
    per_cm = (near["value"] - beside["value"]) / (1e7 / wavelengths[2] - 1e7 / wavelengths[3])
    assert near["uncertainty"] == approx(np.hypot(0.1, 0.1) * per_cm, rel=0.01)
    assert sum("near resonance" in note for note in found["notes"]) == 3


@TAILS
def test_the_doubts_of_two_states_do_not_cancel(sodium, response, doubt):
    found = hpc_lccsd.compute_properties(sodium, transitions="3p1/2:3p3/2", response=response)
    a, b, _ = found["polarizabilities"]
    (shift,) = found["blackbody_shifts"]
    per_bohr = shift["static"] / (b["value"] - a["value"])
    assert abs(a["tail"] - b["tail"]) < 0.1 * a["tail"]
    assert shift["uncertainty"] > abs(per_bohr) * a["tail"] * doubt


def test_no_uncertainty_is_zero(tmp_path):
    """Only 2s has a measured energy, and 3d3/2 decays to 3p3/2 in DHF alone."""
    keys = SMALL | {"states": "2-3s,2p,3p1/2,3d3/2", "experiment": "2s=2418520", "radius": 10}
    hpc_lccsd.run("Na8+", output=tmp_path / "o.h5", **keys)
    found = hpc_lccsd.compute_properties(tmp_path / "o.h5", operators="E1,hfs_A", lifetimes="3d3/2")
    for row in found["matrix_elements"]:
        assert row["uncertainty"] > 0
        if "2s1/2" not in (row["a"], row["b"]):
            assert row["uncertainty"] >= 0.29 * abs(row["value"] - row["dhf"])
    decays = found["lifetimes"][0]["decays"]
    assert all(decay["uncertainty_per_s"] > 0 for decay in decays)
    weak = [decay for decay in decays if decay["level"] == "dhf"]
    assert weak and all(x["uncertainty_per_s"] > x["rate_per_s"] for x in weak)


def test_a_gap_has_both_tails_or_neither(tmp_path):
    def wavelength():
        (row,) = hpc_lccsd.compute_properties(keys["output"], lifetimes="2p1/2")["lifetimes"]
        return row["decays"][0]["wavelength_nm"]

    keys = SMALL | {"output": tmp_path / "o.h5", "radius": 10}
    hpc_lccsd.run("Na8+", states="2s,2p1/2", **keys)
    bare = wavelength()
    hpc_lccsd.run("Na8+", states="2s", extrapolate=True, **keys)
    assert wavelength() == bare
    s, p = hpc_lccsd.run("Na8+", states="2s,2p1/2", extrapolate=True, **keys).states
    assert wavelength() == approx(1e7 / (s.removal_energy_cm - p.removal_energy_cm), rel=1e-9)


def test_a_key_that_does_nothing_says_so(sodium):
    def idle(**keys):
        notes = hpc_lccsd.compute_properties(sodium, **keys)["notes"]
        return [note.split()[0] for note in notes if "does nothing" in note]

    assert idle(operators="E1", temperature=300, spin=1.5) == ["temperature", "spin"]
    assert idle(polarizabilities="3s", window="900,1100", terms=True) == ["window", "terms"]


def test_polarizability_and_light_shifts(sodium, tmp_path):
    request = {"transitions": "3s:3p3/2", "window": "900,1100", "plot": tmp_path / "alpha.png"}
    found = hpc_lccsd.compute_properties(sodium, **request)
    ground, excited, tensor = found["polarizabilities"]
    assert ground["value"] == approx(162.7, rel=0.01)  # Schwerdtfeger's table of 2018
    assert ground["value"] == approx(
        sum(ground[x] for x in ("main", "tail", "core", "valence_core"))
    )
    assert tensor["kind"] == "tensor"
    mean_square_field = (831.9 / 5.1422e11) ** 2  # at 300 K
    shift = -(excited["value"] - ground["value"]) / 2 * mean_square_field * HZ_PER_HARTREE
    assert found["blackbody_shifts"][0]["static"] == approx(shift, rel=1e-3)
    # Lines far above the thermal light add to the shift as they do to the polarizability.
    assert 1.001 < found["blackbody_shifts"][0]["value"] / shift < 1.1
    assert (tmp_path / "alpha.png").stat().st_size > 10_000


def test_scaled_values_are_the_scaled_variant(sodium):
    request = {"operators": "E1", "lifetimes": "4s", "polarizabilities": "3s"}
    plain, scaled = (
        hpc_lccsd.compute_properties(sodium, scaled=x, **request) for x in (False, True)
    )
    for table in ("matrix_elements", "lifetimes", "polarizabilities"):
        before, after = plain[table][0], scaled[table][0]
        assert after["value"] == approx(before["variants"]["sd_scaled"], rel=1e-14)
        assert after["value"] != approx(before["value"], rel=1e-6)
    four_s, alpha = scaled["lifetimes"][0], scaled["polarizabilities"][0]
    assert sum(decay["rate_per_s"] for decay in four_s["decays"]) == approx(1 / four_s["value"])
    assert sum(alpha[x] for x in ("main", "tail", "core", "valence_core")) == approx(alpha["value"])


def test_scaling_moves_a_contact_term_as_it_moves_the_energy(sodium):
    state = hpc_lccsd.load(sodium)["3s"]
    row = elements(sodium, "hfs_A", terms=True)[frozenset(["3s1/2"])]
    ratio = 1 + state.difference_cm / CM_PER_HARTREE / state.sd
    singles = sum(row["terms"][name] for name in "cfhdd") / row["normalization"]
    assert row["variants"]["sd_scaled"] - row["value"] == approx((ratio - 1) * singles, rel=0.1)


def test_scaling_needs_a_measured_energy(tmp_path):
    hpc_lccsd.run("Na8+", states="2s,2p1/2", output=tmp_path / "o.h5", **SMALL)
    assert call("properties", tmp_path / "o.h5", "--scaled").refused("[experiment]")


@pytest.mark.long
def test_at_a_magic_wavelength_the_shifts_are_equal(sodium):
    found = hpc_lccsd.compute_properties(sodium, transitions="3s:3p1/2", window="900,1100")
    (magic,) = found["magic_wavelengths"]
    request = {"polarizabilities": "3s,3p1/2", "wavelengths": magic["value"]}
    rows = hpc_lccsd.compute_properties(sodium, **request)["polarizabilities"]
    assert [row["value"] for row in rows[1::2]] == approx([magic["polarizability"]] * 2)
    request["wavelengths"] += magic["uncertainty"]
    a, b = hpc_lccsd.compute_properties(sodium, **request)["polarizabilities"][1::2]
    doubts = a["uncertainty"], b["uncertainty"]
    assert abs(doubts[0] - doubts[1]) / 2 < abs(a["value"] - b["value"]) < 1.1 * sum(doubts)


@pytest.mark.long
def test_a_magic_wavelength_belongs_to_its_sublevel(sodium):
    found = hpc_lccsd.compute_properties(sodium, transitions="3s:3p3/2", window="900,1100")
    magic = found["magic_wavelengths"]
    assert magic
    request = {"polarizabilities": "3s,3p3/2", "wavelengths": [row["value"] for row in magic]}
    rows = hpc_lccsd.compute_properties(sodium, **request)["polarizabilities"]
    for row in magic:
        ground, scalar, tensor = (x["value"] for x in rows if x["wavelength_nm"] == row["value"])
        assert scalar + {0.5: -1, 1.5: 1}[row["m_b"]] * tensor == approx(ground)


def test_sums_over_poles():
    # A j = 3/2 state that reaches only j = 1/2 has no shift in m = 3/2.
    line = np.array([1]), np.array([0.1]), 4.0
    scalar, tensor = (multipole_poles(kind, 1, 3, *line) for kind in ("scalar", "tensor"))
    assert tensor(0.05) == approx(-scalar(0.05))
    assert zeros(Poles(np.array([1.0, 2.0]), np.array([1.0, 1.0])), 0.5, 3) == approx([1.6**0.5])
    # Far above its line, an oscillator of unit strength is shifted as a free electron is.
    kt, gap = 300 / KELVIN_PER_HARTREE, np.array([1e-6])
    free = np.pi * kt**2 / (3 * SPEED_OF_LIGHT**3)
    assert blackbody_shift(Poles(gap, gap**-2), kt) == approx(free, rel=1e-3, abs=0)


def test_a_users_operator(sodium):
    def dipole(a, b):
        weights = a.weights * a.r * Operator.c_tensor(a.kappa, 1, b.kappa)
        return (a.large * weights) @ b.large.T + (a.small * weights) @ b.small.T

    built_in = elements(sodium, "E1")
    for row in hpc_lccsd.matrix_elements(sodium, Operator(1, -1, dipole)):
        assert abs(row["value"]) == approx(abs(built_in[frozenset((row["a"], row["b"]))]["value"]))
    with pytest.raises(hpc_lccsd.InputError, match="shape"):
        hpc_lccsd.matrix_elements(sodium, Operator(1, -1, lambda a, b: 1.0))


def test_a_missing_state_is_named_and_a_job_solves_it(tmp_path):
    path = tmp_path / "li.h5"
    hpc_lccsd.run("Li", states="2s", output=path, **SMALL)
    assert call("properties", path, "--polarizabilities", "2s", "--response=none").refused(
        "2p1/2,2p3/2"
    )
    result = hpc_lccsd.run("Li", output=path, properties={"polarizabilities": "2s"}, **SMALL)
    assert result.properties["polarizabilities"][0]["value"] == approx(164.11, rel=0.01)


@pytest.mark.long
def test_table_and_csv_hold_the_values(sodium):
    arguments = [
        "properties",
        sodium,
        "--operators",
        "E1",
        "--lifetimes",
        "3p",
        "--transitions",
        "3s:3p1/2",
    ]
    found = call(*arguments, "--json").json
    rows = list(csv.DictReader(call(*arguments, "--csv").out.splitlines()))
    table = call(*arguments).out
    for key in ("matrix_elements", "lifetimes", "polarizabilities", "blackbody_shifts"):
        value = found[key][0]["value"]
        assert f"{value:.6g}" in table
        assert repr(value) in [row["value"] for row in rows]
    assert "Energies from experiment" in table
