"""Two valence electrons in the default basis, against NIST and pCI. Every row is computed anew."""

from functools import cache
from statistics import fmean, median

import pytest
from pytest import approx

from validation import pairs
from validation.common import read_rows, reference, solve

pytestmark = pytest.mark.slow
compare = cache(pairs.compare)


@pytest.mark.parametrize("species", pairs.SPECIES)
def test_the_stored_rows_are_those_of_this_code(folder, species):
    stored = [row for row in read_rows("pairs") if row["species"] == species]
    for row, old in zip(compare(folder, species), stored, strict=True):
        assert (row["level"], row["nist"]) == (old["level"], old["nist"])
        assert float(row["ours"]) == approx(float(old["ours"]), abs=2)
        assert float(row["uncertainty"]) == approx(float(old["uncertainty"]), rel=0.1)


@pytest.mark.parametrize(
    ("species", "bound"), [("Be", 20), ("Mg", 20), ("Al+", 20), ("Ca", 70), ("Sr", 70), ("Ba", 70)]
)
def test_the_lowest_levels_meet_their_bound(folder, species, bound):
    binding, *_ = rows = compare(folder, species)
    assert fmean(abs(error) for error, _ in pairs.errors(rows)) < bound
    assert float(binding["ours"]) == approx(float(binding["nist"]), rel=1e-3)


def test_nine_in_ten_levels_lie_within_twice_their_uncertainty(folder):
    others = [x for x in pairs.SPECIES if x not in pairs.CALIBRATION]
    found = [x for species in others for x in pairs.errors(compare(folder, species))]
    assert fmean(abs(error) < 2 * uncertainty for error, uncertainty in found) >= 0.9
    assert median(uncertainty for _, uncertainty in pairs.errors(compare(folder, "Sr"))) < 100


@pytest.mark.parametrize("method", ["mbpt2", "sd"])
def test_strontium_against_pci(folder, method):
    rows = reference("pci_strontium")
    result = solve(folder, "strontium", "Sr", method=method, states=[x["level"] for x in rows])
    assert fmean(abs(result[x["level"]].excitation_cm - float(x[method])) for x in rows) < 100
