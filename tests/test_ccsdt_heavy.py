"""CCSDT in the default basis against NIST and measured properties, and the rows that are kept."""

import pytest
from pytest import approx

from validation import ccsdt
from validation.common import kept

ENERGIES, PROPERTIES = kept("ccsdt_energies"), kept("ccsdt_properties")


@pytest.mark.slow
@pytest.mark.parametrize("species", dict.fromkeys(row["species"] for row in ENERGIES))
def test_the_kept_rows_are_those_of_this_code(folder, species):
    states = [row["state"] for row in ENERGIES if row["species"] == species]
    found = (
        ccsdt.energy_rows(ccsdt.run(folder, species, states)),
        ccsdt.property_rows(folder, species) if species in ccsdt.ISOTOPES else [],
    )
    for rows, old_rows in zip(found, (ENERGIES, PROPERTIES), strict=True):
        for row, old in zip(rows, (x for x in old_rows if x["species"] == species), strict=True):
            assert float(row["ccsdt"]) == approx(
                float(old["ccsdt"]), rel=1e-4 if "quantity" in row else 1e-5
            )
            assert float(row["uncertainty"]) == approx(
                float(old["uncertainty"]), rel=0.1, abs=0.1 * ("nist" in row)
            )


LACKS_QED = pytest.mark.xfail(strict=True, reason="+0.35 % without QED")


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=[LACKS_QED] * ((row["species"], row["state"]) == ("Fr", "7s1/2")))
        for row in ENERGIES
    ],
    ids=lambda row: f"{row['species']} {row['state']}",
)
def test_the_kept_energies_meet_their_bounds(row):
    """In per cent. The slow test ties these rows to the code."""
    d_bound = {"B": 0.3, "Al": 1.5}.get(row["species"], 1.0)
    assert abs(ccsdt.percent(row)) < (d_bound if "d" in row["state"] else 0.3)


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="its left vector stagnates among core-excited levels")
def test_the_6p_state_of_ytterbium_converges(folder):
    assert ccsdt.run(folder, "Yb+", ["6p1/2"]).converged


@pytest.mark.parametrize("rows", [ENERGIES, PROPERTIES], ids=["energies", "properties"])
def test_nine_in_ten_kept_rows_lie_within_twice_the_uncertainty(rows):
    assert sum(map(ccsdt.is_covered, rows)) >= 0.9 * len(rows) > 0
