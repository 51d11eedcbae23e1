"""CCSD in the default basis, against published values and against a larger space."""

import pytest
from pytest import approx

from validation import ccsd

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("species", ccsd.PAL_SPECIES)
def test_elements_equal_those_of_pal_et_al(folder, species):
    rows = ccsd.against_pal(folder, species)
    dipoles = [row["percent"] for row in rows if row["operator"] == "E1"]
    hyperfine = [row["percent"] for row in rows if row["operator"] == "hfs_A" and "s" in row["a"]]
    assert dipoles == approx([0, 0], abs=0.2)
    assert hyperfine == approx([0], abs=1)


def test_the_medium_space_is_near_the_large_one(folder):
    medium, large = (ccsd.in_space(folder, "Cs", space)["6s"] for space in ("medium", "large"))
    assert medium.nonlinear != large.nonlinear
    assert medium.removal_energy_cm == approx(large.removal_energy_cm, rel=5e-4)
