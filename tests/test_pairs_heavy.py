"""Two valence electrons in the default basis, against NIST and pCI. Every row is computed anew."""

import math
from functools import cache
from statistics import fmean, median

import pytest
from pytest import approx

from validation import pair_properties, pairs
from validation.common import read_rows, reference, solve

pytestmark = pytest.mark.slow
compare, properties_of = cache(pairs.compare), cache(pair_properties.compare)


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


def missed(*case, by):
    return pytest.param(
        *case, marks=pytest.mark.xfail(strict=True, raises=AssertionError, reason=by)
    )


@pytest.mark.parametrize(
    ("species", "quantity", "level", "bound"),
    [
        missed("Sr", "E1", "5s5p 1P1", 0.005 * 5.248, by="0.7 %"),
        ("Sr", "E1", "5s5p 3P1", 0.03 * 0.151),
        missed("Sr", "differential polarizability", "5s5p 3P0", 0.01 * 247.379, by="1.7 %"),
        missed("Sr", "magic wavelength", "5s5p 3P0", 3, by="3.1 nm"),
        ("Sr", "lifetime", "5s5p 3P0", 0.2 * 151.4),
        ("Mg", "magic wavelength", "3s3p 3P0", 1),
        missed("Hg", "magic wavelength", "6s6p 3P0", 1, by="1.1 nm"),
        ("Al+", "differential polarizability", "3s3p 3P0", 0.05),
        ("Al+", "lifetime", "3s3p 3P0", 0.1 * 20.6),
    ],
)
def test_a_clock_property_is_near_its_most_precise_measurement(
    folder, species, quantity, level, bound
):
    rows = (x for x in properties_of(folder, species) if x["quantity"] == quantity)
    own = (x for x in rows if level in (x["a"], x["b"]))
    row = min(own, key=lambda x: float(x["measured_uncertainty"]))
    assert float(row["ours"]) == approx(float(row["measured"]), abs=bound)


def test_nine_in_ten_properties_lie_within_twice_their_uncertainty(folder):
    keys = "ours", "measured", "uncertainty", "measured_uncertainty"
    rows = (row for species in pair_properties.SPECIES for row in properties_of(folder, species))
    numbers = ([float(row[key]) for key in keys] for row in rows)
    assert fmean(abs(a - b) < 2 * math.hypot(*errors) for a, b, *errors in numbers) >= 0.9
