"""Holes and closed shells with `best`, against measurements. Every row is computed anew."""

import math
from functools import cache
from statistics import fmean

import pytest
from pytest import approx

from validation import holes
from validation.common import read_rows

pytestmark = pytest.mark.slow
compare = cache(holes.compare)


@pytest.mark.parametrize("species", holes.SPECIES)
def test_the_stored_rows_are_those_of_this_code(folder, species):
    stored = [row for row in read_rows("holes") if row["species"] == species]
    for row, old in zip(compare(folder, species), stored, strict=True):
        assert (row["quantity"], row["measured"]) == (old["quantity"], old["measured"])
        assert float(row["ours"]) == approx(float(old["ours"]), abs=0.1 * float(old["uncertainty"]))
        assert float(row["uncertainty"]) == approx(float(old["uncertainty"]), rel=0.1)


@pytest.mark.parametrize(
    ("species", "quantity", "bound"),
    [
        *((x, "p1/2", 3e-3) for x in holes.F_LIKE + holes.CL_LIKE),
        *(
            (x, *own)
            for x in ("Ne+", "Ar+", "Xe+")
            for own in (("p1/2", 0.01), ("ionization", 3e-3), ("alpha", 0.01))
        ),
    ],
)
def test_a_quantity_meets_its_bound(folder, species, quantity, bound):
    (row,) = (x for x in compare(folder, species) if x["quantity"].endswith(quantity))
    assert float(row["ours"]) == approx(float(row["measured"]), rel=bound)


def test_nine_in_ten_lie_within_twice_their_uncertainty(folder):
    keys = "ours", "measured", "uncertainty", "measured_uncertainty"
    others = (x for x in holes.SPECIES if x not in holes.CALIBRATION)
    rows = (row for species in others for row in compare(folder, species) if row["measured"])
    numbers = ([float(row[key]) for key in keys] for row in rows)
    assert fmean(abs(a - b) < 2 * math.hypot(*errors) for a, b, *errors in numbers) >= 0.9
