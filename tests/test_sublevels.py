"""Hyperfine sublevels in a magnetic field and in light, and the transitions between them."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import hpc_lccsd
from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.atom.units import MHZ_PER_GAUSS, PROTON_MASS
from hpc_lccsd.io.archive import open_archive
from hpc_lccsd.io.keys import Request
from hpc_lccsd.observables.hyperfine import MHZ_PER_HARTREE
from hpc_lccsd.observables.hyperfine_levels import HyperfineLevels
from hpc_lccsd.observables.one_electron.sublevel_lines import SublevelLines
from hpc_lccsd.observables.poles import Poles, blackbody_shift
from hpc_lccsd.observables.report import open_spectrum
from hpc_lccsd.observables.zeeman import Coupling, Doublet, Perturbation

from commands import call, launch
from oracle import clebsch

MHZ_PER_CM = 29979.2458


def stored(species, **keys):
    @pytest.fixture(scope="module")
    def fixture(tmp_path_factory):
        path = tmp_path_factory.mktemp("sublevels") / "atom.h5"
        hpc_lccsd.run(species, output=path, **keys)
        return path

    return fixture


lithium = stored("6Li", states="2s,2p", lmax=2)
rubidium = stored("87Rb", states="5s,5p", lmax=3, splines=32, orbitals=26)


def one_level(two_j, two_i, a, b=0.0, g=0.0, gauss=0.0, per_m_i=0.0):
    """Level number `two_j - 1` has that j, if a wave holds one level."""
    j, level = two_j / 2, two_j - 1
    size, unit = np.sqrt(j * (j + 1) * (two_j + 1)), np.diag(np.arange(two_j) == level)
    couplings = [
        Coupling(1, True, a * two_i / 2 * size * unit),
        Coupling(1, False, g * MHZ_PER_GAUSS * gauss * size * unit, 1),
    ]
    if b:
        stretched = clebsch(two_j, two_j, 4, 0, two_j, two_j) / np.sqrt(two_j + 1)
        couplings.append(Coupling(2, True, b / 4 / stretched * unit))
    return Doublet(Perturbation(1, two_i, couplings, per_m_i), [level], [], np.zeros(1))


@given(two_i=st.integers(1, 9), a=st.sampled_from([-800.0, 400.0]), gauss=st.floats(0, 3000))
def test_sublevels_follow_breit_and_rabi(two_i, a, gauss):
    i = two_i / 2
    split, g_i = a * (i + 0.5), -2.5 / i / PROTON_MASS
    x = (2.0023 - g_i) * MHZ_PER_GAUSS * gauss / split
    found = one_level(1, two_i, a, 0, 2.0023, gauss, g_i * MHZ_PER_GAUSS * gauss)
    assert len(set(zip(found.f, found.two_m, strict=True))) == 2 * two_i + 2
    for f, m, energy in zip(found.f, found.two_m / 2, found.energies, strict=True):
        slope = 2 * m / (i + 0.5)
        root = 1 + slope * x / 2 if abs(slope) == 2 else np.sqrt(1 + slope * x + x**2)
        expected = -a / 4 + g_i * MHZ_PER_GAUSS * gauss * m + (f - i) * split * root
        assert energy == approx(expected, abs=1e-7)


def test_the_quadrupole_term_gives_the_intervals_of_rubidium():
    """The measured A and B of 5p3/2 in 87Rb, and the intervals that they were taken from."""
    found = one_level(3, 3, 84.7185, 12.4965)
    energies = found.energies[found.two_m == 0][np.argsort(found.f[found.two_m == 0])]
    assert np.diff(energies) == approx([72.22, 156.94, 266.65], abs=0.01)


def paschen_back(splitting, gauss, m):
    """The two energies of a p doublet for m = +-1/2, from the upper level, in (m_l, m_s)."""
    zeta, bohr = 2 * splitting / 3, MHZ_PER_GAUSS * gauss
    m_l, m_s = np.array([m - 0.5, m + 0.5]), np.array([0.5, -0.5])
    h = np.diag(zeta * m_l * m_s + bohr * (m_l + 2.002319 * m_s))
    return np.linalg.eigvalsh(h + zeta / np.sqrt(2) * (1 - np.eye(2))) - zeta / 2


def by_m_j(path, state, gauss):
    """The mean energy and uncertainty for each m_j, in which the nucleus cancels."""
    rows = hpc_lccsd.compute_properties(path, sublevels=state, magnetic_field=gauss)["sublevels"]
    groups = {round(2 * row["m_j"]) / 2: [] for row in rows}
    for row in rows:
        groups[round(2 * row["m_j"]) / 2].append((row["value"], row["uncertainty"]))
    return {m: np.mean(own, axis=0) for m, own in groups.items()}


@pytest.mark.parametrize("gauss", [832, 9000])
def test_a_strong_field_mixes_the_doublet(lithium, gauss):
    """At 9000 G, m_j = -3/2 has crossed the upper sublevel of 2p1/2, and keeps its name."""
    lower, upper = by_m_j(lithium, "2p1/2", gauss), by_m_j(lithium, "2p3/2", gauss)
    splitting = 0.34 * MHZ_PER_CM
    for m in (-0.5, 0.5):
        found = [lower[m][0] - splitting, upper[m][0]]
        assert found == approx(paschen_back(splitting, gauss, m), rel=2e-4, abs=0.3)
    assert upper[-1.5][0] == approx(-2.00116 * MHZ_PER_GAUSS * gauss, rel=2e-4)
    assert upper[-1.5][1] < 2 < upper[-0.5][1]  # only the second feels the splitting


@pytest.mark.parametrize(
    ("species", "states", "gauss", "expected"),
    [("6Li", "2p3/2", 832, (805.7, -745.5)), ("9Be+", "2p", 44609, (45571, -36840))],
)
def test_known_strong_fields(tmp_path, species, states, gauss, expected):
    """The partner need not be stored."""
    hpc_lccsd.run(species, states=states, lmax=2, output=tmp_path / "a.h5")
    found = by_m_j(tmp_path / "a.h5", "2p3/2", gauss)
    assert [found[0.5][0], found[-0.5][0]] == approx(expected, rel=1e-3)


def test_a_splitting_that_is_given_narrows_the_sublevels(lithium, tmp_path):
    found = hpc_lccsd.compute_properties(lithium, sublevels="2p3/2", magnetic_field=832)
    assert any("give both levels with --experiment" in note for note in found["notes"])
    levels = "2p1/2=28583.2001,2p3/2=28582.8647"
    hpc_lccsd.run("6Li", states="2p", lmax=2, experiment=levels, output=tmp_path / "a.h5")
    value, uncertainty = by_m_j(tmp_path / "a.h5", "2p3/2", 832)[0.5]
    assert value == approx(paschen_back(0.3354 * MHZ_PER_CM, 832, 0.5)[1], abs=0.1)
    assert uncertainty < 0.5


def test_a_rydberg_state_is_diamagnetic(tmp_path):
    keys = {"states": "8s", "lmax": 2, "output": tmp_path / "a.h5"}
    orbital = hpc_lccsd.run("Li", **keys).orbital("8s")
    r_squared = np.sum(orbital.weights * orbital.r**2 * orbital.large**2)
    field = 2e4 / 2.35051757e9  # atomic units
    found = by_m_j(keys["output"], "8s", 2e4)
    shift = (found[0.5][0] + found[-0.5][0]) / 2
    assert shift == approx(field**2 * r_squared / 12 * MHZ_PER_HARTREE, rel=0.01)


def test_a_field_that_leaves_no_n_and_l_is_refused(tmp_path):
    hpc_lccsd.run("Li", states="9f", lmax=5, splines=40, orbitals=20, output=tmp_path / "a.h5")
    flags = "properties", tmp_path / "a.h5", "--sublevels=9f7/2"
    assert call(*flags, "--magnetic-field=1e5").refused("9h", "a weaker magnetic_field")
    assert call(*flags, "--magnetic-field=10").status == 0


def component(j, m, reduced, rank, q):
    """By the Wigner-Eckart theorem, among states of these doubled j and m."""
    states = list(zip(j, m, strict=True))
    angular = [
        [clebsch(*b, 2 * rank, 2 * q, *a) / (a[0] + 1) ** 0.5 for b in states] for a in states
    ]
    return np.array(angular) * reduced


@pytest.mark.parametrize("name", ["2s", "2p3/2"])
def test_the_lines_are_those_of_the_whole_hamiltonian(tmp_path, world, name):
    """Every orbital, m_j and m_I is diagonalized at once, with the same reduced elements.

    What is left is the second order in the far levels, which grows as the square of Q.
    """
    keys = {"states": "2s,2p,3d", "lmax": 2, "orbitals": 5, "splines": 25, "radius": 8}
    hpc_lccsd.run("Na8+", output=tmp_path / "a.h5", **keys)
    request = Request(magnetic_field=3e4, quadrupole_moment=0.5)
    spectrum = open_spectrum(open_archive(tmp_path / "a.h5", world), request)
    state = parse_state(name)
    levels = HyperfineLevels(spectrum, request).by_m(spectrum.level_of(state))
    lines = SublevelLines(atom := levels[0].sublevels[0].multiplet.atom, 0.0)
    orbital, j, m = np.transpose(
        [(p, j, m) for p in range(25) for j in [p // 5 | 1] for m in range(-j, j + 1, 2)]
    ).tolist()

    def electron(reduced, rank, q):
        return component(j, m, reduced[np.ix_(orbital, orbital)], rank, q)

    def nucleus(rank, q):
        own = partial(component, [3] * 4, [-3, -1, 1, 3], 1, rank)
        return own(q) / own(0)[-1, -1]

    energies = atom.energies - atom.energies[atom.basis.index(state)]
    h = np.kron(np.diag(energies[orbital]), np.eye(4))
    moment = 1.5 * atom._nucleus.g_factor * MHZ_PER_GAUSS / PROTON_MASS * 3e4
    h -= np.kron(np.eye(len(j)), moment * nucleus(1, 0))
    for _, x in atom._fields.couplings:
        for q in range(-x.rank, x.rank + 1) if x.nuclear else [0]:
            other = (-1) ** q * nucleus(x.rank, -q) if x.nuclear else np.eye(4)
            h += np.kron(electron(x.reduced, x.rank, q), other)
    values, vectors = np.linalg.eigh((h + h.T) / 2)
    ends = np.isin(np.repeat(orbital, 4), spectrum.orbitals) @ vectors**2 > 0.5
    dipoles = [np.kron(electron(lines._dipoles(state), 1, q), np.eye(4)) for q in (-1, 0, 1)]
    shares, omega = np.array([0.2, 0.3, 0.5]), 0.2
    for level in levels:
        k = np.argmin(np.abs(values - level.sublevels[0].energy_mhz))
        assert level.sublevels[0].energy_mhz == approx(values[k], abs=1.0)  # of up to 1e5
        squares = np.array([(vectors.T @ d @ vectors[:, k])[ends] ** 2 for d in dipoles])
        gaps = (values - values[k])[ends] / MHZ_PER_HARTREE
        exact = shares @ squares @ (1 / (gaps - omega)) + shares[::-1] @ squares @ (
            1 / (gaps + omega)
        )
        assert lines.of(level.sublevels, shares).stored.value(omega) == approx(exact, rel=2e-9)


CLOCK = "5s F=1:5s F=2"


@pytest.mark.long
def test_the_stark_coefficient_of_the_rubidium_clock(rubidium):
    """-1.240(4)e-10 Hz/(V/m)^2 is from Safronova, Jiang and Safronova, arXiv:1007.0462."""
    found = hpc_lccsd.compute_properties(rubidium, transitions=CLOCK)
    (row,), (shift,) = found["differential_polarizabilities"], found["blackbody_shifts"]
    value, uncertainty = row["stark_coefficient"], row["stark_coefficient_uncertainty"]
    assert (row["f_a"], row["f_b"], shift["f_a"], shift["f_b"]) == (1, 2, 1, 2)
    assert abs(value + 1.240e-10) < uncertainty < 0.08 * abs(value)
    # The coefficient goes with the polarizability, whose measured value is this.
    assert value * 320.1 / found["polarizabilities"][0]["value"] == approx(
        -1.240e-10, rel=0.015, abs=0
    )
    assert shift["static"] == approx(value * 831.9**2, rel=1e-3)
    assert shift["value"] / shift["static"] == approx(1.011, abs=2e-3)


@pytest.mark.long
def test_a_qubits_light_shift_has_its_own_uncertainty(rubidium):
    keys = {"wavelengths": 1064, "intensity": 1e4, "magnetic_field": 3.2, "sublevels": "5s"}
    keys |= {"transitions": "5s F=1 m=-1:5s F=2 m=1", "response": "small"}
    found = hpc_lccsd.compute_properties(rubidium, **keys)
    shifts = {(row["f"], row["m"]): row["light_shifts"][0] for row in found["sublevels"]}
    row = found["differential_polarizabilities"][1]
    assert row["light_shift"] == approx(shifts[2, 1]["value"] - shifts[1, -1]["value"], rel=1e-6)
    assert row["light_shift_uncertainty"] < 0.08 * abs(row["light_shift"])
    assert abs(row["light_shift"]) < shifts[2, 1]["uncertainty"] / 50


def test_a_field_alone_gives_the_spin_no_light_shift(lithium):
    """Light does not turn the spin, so both ends of a line move alike, by 2.8 GHz here."""
    keys = {"sublevels": "2s", "magnetic_field": 2000, "wavelengths": 700, "response": "none"}
    rows = hpc_lccsd.compute_properties(lithium, **keys)["sublevels"]
    shifts = [row["light_shifts"][0]["value"] for row in rows]
    detuning = 299792458e9 * (1 / 670.98 - 1 / 700)
    assert np.ptp(shifts) < 0.1 * 2.8e9 / detuning * abs(shifts[0])


def test_the_thermal_average_is_smooth_enough_for_a_hyperfine_clock():
    """Its two formulas meet at a gap of 60 kT."""
    below, low, high, above = (
        blackbody_shift(Poles(np.array([60 + x]), np.ones(1)), 1.0)
        for x in (-3e-3, -1e-3, 1e-3, 3e-3)
    )
    assert high - low == approx((above - below) / 3, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    "text", ["5s F=2 m=-1 : 5s F=1", "5s1/2(F=2,m_F=-1):5s(F=1)", "5S1/2 [f = 2, mF = -1]:5s,F=1"]
)
def test_ways_to_name_a_hyperfine_level(text):
    found = Request.read({"transitions": f"{text},5s m=1/2:5p3/2 F'=3"}).transitions
    assert found == [("5s1/2 F=2 m=-1", "5s1/2 F=1"), ("5s1/2 m=1/2", "5p3/2 F=3")]


@pytest.mark.parametrize(
    ("flag", "phrase"),
    [
        ("--transitions=2s F=1:2s F=2", "it has F = 0.5, 1.5"),
        ("--transitions=2s F=1/2 m=3/2:2s F=3/2", "m runs from -0.5 to 0.5"),
        ("--transitions=2s m=3/2:2p1/2", "m runs from -0.5 to 0.5"),
        ("--transitions=2s F=1.2:2p1/2", "multiples of 1/2"),
        ("--transitions=2s:2s", "or two F"),
        ("--parity-violation=2s F=1/2:3s", "takes no F or m"),
    ],
)
def test_bad_names(lithium, flag, phrase):
    assert call("properties", lithium, flag).refused(phrase)


@pytest.mark.long
def test_ranks_agree(lithium):
    flags = "properties", lithium, "--transitions=2s F=1/2 m=1/2:2p3/2 F=5/2 m=3/2", "--json"
    flags += "--sublevels=2p3/2", "--magnetic-field=500", "--response=small"
    one, two = (
        [
            row["value"]
            for key in ("differential_polarizabilities", "sublevels")
            for row in found[key]
        ]
        for found in (call(*flags).json, launch(*flags, ranks=2).json)
    )
    assert two == approx(one, rel=1e-9)
