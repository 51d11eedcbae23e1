"""Light above a state's threshold: the complex polarizability, against closed forms."""

import math

import pytest
from pytest import approx

import hpc_lccsd
from hpc_lccsd.atom.units import FM_PER_BOHR, NM_HARTREE, SPEED_OF_LIGHT
from hpc_lccsd.io.archive import open_archive
from hpc_lccsd.io.keys import Request
from hpc_lccsd.observables.one_electron.continuum import Continuum, Model
from hpc_lccsd.observables.poles import from_resolvent
from hpc_lccsd.observables.report import open_spectrum

BASIS = {"lmax": 3, "tolerance": 1e-3}


def scalar(path, state, nm):
    found = hpc_lccsd.compute_properties(
        path, polarizabilities=state, wavelengths=nm, response="small"
    )
    return next(
        x for x in found["polarizabilities"] if x["wavelength_nm"] and x["kind"] == "scalar"
    )


@pytest.fixture(scope="module")
def lithium(tmp_path_factory):
    """In two cavities."""
    paths = [tmp_path_factory.mktemp("light") / "li.h5" for _ in range(2)]
    for path, radius in zip(paths, (60, 130), strict=True):
        hpc_lccsd.run("Li", states="2s,2p,3p,3d", radius=radius, output=path, **BASIS)
    return paths


def test_hydrogen(lithium, world):
    """With no core, 1s has the cross-section of hydrogen, and a static polarizability of 4.5."""

    class Bare(Continuum):
        def _fitted(self, kappa, model):
            return kappa * (kappa + 1) / (2 * self._r**2) - 1 / self._r

    spectrum = open_spectrum(open_archive(lithium[0], world), Request())

    def alpha(omega):
        own = Bare(spectrum, spectrum.basis.settings.core[0], omega, 0.0)
        return sum(from_resolvent("scalar", 1, *x) for x in own.sums(Model(), []))

    assert alpha(0.0) == approx(4.5, rel=1e-3)
    for omega in (0.52, 1.0):
        k = math.sqrt(2 * omega - 1)
        exact = 2**9 * math.pi**2 / (3 * SPEED_OF_LIGHT * (2 * omega) ** 4)
        exact *= math.exp(-4 * math.atan(k) / k) / (1 - math.exp(-2 * math.pi / k))
        assert 4 * math.pi * omega / SPEED_OF_LIGHT * alpha(omega).imag == approx(exact, rel=2e-3)


@pytest.mark.long
def test_it_does_not_depend_on_the_cavity(lithium):
    small, large = (scalar(path, "3d5/2", 700) for path in lithium)
    assert [small[x] for x in ("value", "imaginary")] == approx(
        [large["value"], large["imaginary"]], rel=1e-3
    )
    area = 4 * math.pi * NM_HARTREE / 700 / SPEED_OF_LIGHT * (FM_PER_BOHR * 1e-13) ** 2 / 1e-18
    assert small["cross_section_mb"] == approx(area * small["imaginary"]) and small["imaginary"] > 1


def test_a_rydberg_electron_is_nearly_free(tmp_path):
    hpc_lccsd.run("Li", states="12s,12p,11p", output=tmp_path / "li.h5", lmax=2, tolerance=1e-2)
    row = scalar(tmp_path / "li.h5", "12s", 1064)
    assert row["value"] == approx(-((1064 / NM_HARTREE) ** 2), rel=0.01)
    assert row["uncertainty"] < 0.01 * abs(row["value"])


@pytest.fixture(scope="module")
def rubidium(folder):
    """Cardman et al., Phys. Rev. A 104, 063304, measured both its parts."""
    hpc_lccsd.run("Rb", states="5s,5p,5d", output=(path := folder / "rb-5d.h5"))
    return scalar(path, "5d3/2", 1064)


@pytest.mark.slow
def test_the_polarizability_of_rubidium_5d(rubidium):
    assert rubidium["value"] == approx(-524, abs=17)


@pytest.mark.slow
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="33(3) Mb")
def test_the_cross_section_of_rubidium_5d(rubidium):
    assert rubidium["cross_section_mb"] == approx(
        44, abs=2 * rubidium["cross_section_uncertainty_mb"]
    )
