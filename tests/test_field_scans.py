"""Measured constants, transitions across a range of fields, and clock points."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import hpc_lccsd
from hpc_lccsd.io.keys import Request

from commands import call, launch

QUBIT = "4s F=4 m=0:4s F=3 m=1"


@pytest.fixture(scope="module")
def calcium(tmp_path_factory):
    path = tmp_path_factory.mktemp("scans") / "ca.h5"
    keys = {"lmax": 2, "splines": 30, "orbitals": 20, "tolerance": 1e-3}
    hpc_lccsd.run("43Ca+", states="4s,3d", output=path, **keys)
    return path


def clock_points(path, names, fields, **keys):
    found = hpc_lccsd.compute_properties(path, clock_points=names, magnetic_field=fields, **keys)
    return found["clock_points"], found["constants"]


def test_the_clock_points_of_calcium(calcium):
    """Harty et al., PRL 113, 220501, and Benhelm et al., PRA 75, 032506, work at these."""
    (first, second), used = clock_points(calcium, "4s", "100:160")
    assert [first[key] for key in ("f_a", "m_a", "f_b", "m_b")] == [4, 0, 3, 1]
    assert first["value"] == approx(146.094, abs=1e-3) and 0 < first["uncertainty"] < 1e-3
    assert (second["m_a"], second["m_b"]) == (1, 0)
    assert {x["quantity"]: x["source"][:5] for x in used} == {"hfs_A": "Arbes", "g_J": "Tomma"}
    points, _ = clock_points(calcium, "4s F=4 m=4:3d5/2 F=4 m=3", "0:10")
    assert [x["value"] for x in points] == approx([3.376, 4.960], abs=0.01)


def test_constants_can_be_computed_or_given(calcium):
    (measured,), _ = clock_points(calcium, QUBIT, "100:200")
    (computed,), used = clock_points(calcium, QUBIT, "100:200", constants="computed")
    assert {x["source"] for x in used} == {"this calculation"}
    assert 0.1 < abs(computed["value"] - measured["value"]) < 2 * computed["uncertainty"]
    (given,), used = clock_points(calcium, QUBIT, "100:200", hfs_A="4s=-1000")
    assert given["value"] == approx(measured["value"] * 1000 / 806.4020716)
    assert used[0]["source"] == "given"


def test_the_derivatives_are_those_of_the_frequencies(calcium, tmp_path):
    flags = [
        "--sublevels=4s,3d5/2",
        "--magnetic-field=2.99,3,3.01",
        "--zeeman-plot",
        tmp_path / "a.png",
    ]
    found = call("properties", calcium, *flags, "--json").json
    value, slope, second = (
        np.reshape([x[key] for x in found["sublevel_transitions"]], (-1, 3)).T
        for key in ("value", "slope", "second_derivative")
    )
    assert slope[1] == approx((value[2] - value[0]) / 0.02, abs=1e-4)
    assert second[1] == approx((value[2] - 2 * value[1] + value[0]) / 1e-4, abs=2e-3)
    assert np.abs(second).max() > 0.5 and (tmp_path / "a.png").stat().st_size > 10_000
    energy = {
        (x["state"], x["f"], x["m"], x["magnetic_field"]): x["value"] for x in found["sublevels"]
    }
    for row in found["sublevel_transitions"]:
        a, b = (energy[row[x], row[f"f_{x}"], row[f"m_{x}"], row["magnetic_field"]] for x in "ab")
        assert row["value"] == approx(b - a, abs=1e-6)


def test_ranks_agree(calcium):
    command = ["properties", calcium, "--clock-points", QUBIT, "--magnetic-field=100:160", "--json"]
    (one,), (two,) = (x.json["clock_points"] for x in (call(*command), launch(*command, ranks=2)))
    assert two == approx(one)


@given(st.integers(0, 1000), st.integers(1, 100), st.integers(1, 100))
def test_a_range_has_both_its_ends_and_its_step(low, steps, tenths):
    step = tenths / 10
    fields = Request.read({"magnetic_field": f"{low}:{low + steps * step}:{step}"}).fields
    assert fields == approx(low + step * np.arange(steps + 1))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--clock-points 4s", "a range of magnetic_field"),
        ("--clock-points 4s --magnetic-field 160:100", "from low to high"),
        ("--sublevels 4s --magnetic-field 0:1000:0.1", "a larger step"),
        ("--sublevels 4s --magnetic-field 1,-2", "must lie between"),
        ("--clock-points 4sF=5:4sF=3 --magnetic-field 1:2", "it has F = 3, 4"),
        ("--clock-points 4p --magnetic-field 1:2", "--states 4p1/2,4p3/2"),
        ("--sublevels 4s --hfs-b 4s=1", "has no such constant"),
        ("--zeeman-plot a.png --magnetic-field 1:2", "needs sublevels"),
    ],
)
def test_bad_input(calcium, flags, words):
    assert call("properties", calcium, *flags.split()).refused(words)
