"""The data sheet in a real browser, LaTeX in TeX, and the exports in their own packages."""

import runpy
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import hpc_lccsd
from hpc_lccsd.display.numbers import digits_and_power

from commands import call

TITLE = '</title><script>document.title="run"</script><b>$body & "Na"'


@pytest.fixture(scope="module")
def sodium(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "na.h5"
    hpc_lccsd.run("Na", states="3s,4s,3p,3d5/2", lmax=3, output=path)
    found = hpc_lccsd.compute_properties(path, operators="E1,hfs_A", lifetimes="3p3/2")
    return path, found


@given(value=st.floats(-1e12, 1e12), share=st.floats(1e-9, 10))
def test_a_number_and_its_uncertainty_read_back(value, share):
    uncertainty = max(abs(value), 1e-20) * share
    text, power = digits_and_power(value, uncertainty)
    digits, last = text.rstrip(")").split("(")
    unit = 10.0 ** (power - len(digits.partition(".")[2]))
    assert abs(float(digits) * 10.0**power - value) <= 0.51 * unit
    assert int(last) * unit == approx(uncertainty, rel=0.18, abs=0)
    assert digits_and_power(4.5057, 0.009) == ("4.506(9)", 0)


@pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs Chromium and its driver")
def test_the_sheet_in_a_browser(sodium, tmp_path):
    webdriver = pytest.importorskip("selenium.webdriver")
    assert call("sheet", sodium[0], "-o", tmp_path / "na.html", "--title", TITLE).status == 0
    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--disable-background-networking"):
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as browser:
        browser.get((tmp_path / "na.html").as_uri())
        assert browser.title == browser.find_element("tag name", "h1").text == TITLE
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []
        assert [
            x.get_property("naturalWidth") > 500 for x in browser.find_elements("tag name", "img")
        ] == [True] * 2
        table = browser.find_element("xpath", "//h2[starts-with(., 'Matrix')]/following::table")
        headings = [heading.text for heading in table.find_elements("tag name", "th")]
        assert "885.8" in table.text and headings[4:6] == ["value", "experiment"]
        for sign in (1, -1):
            table.find_elements("tag name", "button")[4].click()
            cells = table.find_elements("css selector", "td:nth-child(5)")
            shown = [float(x.text.split("(")[0].replace("\N{MINUS SIGN}", "-")) for x in cells]
            assert len(shown) > 5 and (sign * np.diff(shown) >= 0).all()
        assert browser.get_log("browser") == []


def test_latex(sodium, tmp_path):
    tables = call("show", sodium[0], "--latex").out
    tables += call("properties", sodium[0], "--operators=E1,hfs_A", "--lifetimes=3p", "--latex").out
    first = sodium[1]["matrix_elements"][0]
    assert f"${digits_and_power(first['value'], first['uncertainty'])[0]}$" in tables
    assert "3p$_{3/2}$" in tables and r"\times10^{-8}" in tables and "+-" not in tables
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex for the rest")
    text = f"\\documentclass{{article}}\\begin{{document}}\n{tables}\\end{{document}}"
    (tmp_path / "tables.tex").write_text(text)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "tables.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


def test_arc_reads_the_export(sodium, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # where it keeps its databases
    arc = pytest.importorskip("arc")
    assert call("export", sodium[0], "--to=arc", "-o", tmp_path / "na").status == 0

    class Ours(arc.Sodium):
        literatureDMEfilename = str(tmp_path / "na/literature_dme.csv")
        hyperfineStructureData = str(tmp_path / "na/hfs_data.csv")

    atom = Ours()
    for row in sodium[1]["matrix_elements"]:
        a, b = ((int(x[0]), "spd".index(x[1]), int(x[2]) / 2) for x in (row["a"], row["b"]))
        if row["operator"] == "hfs_A":
            assert atom.getHFSCoefficients(*a)[0] == approx(1e6 * row["value"])
            continue
        assert abs(atom.getReducedMatrixElementJ(*a, *b)) == approx(abs(row["value"]))
        own = atom.getRadialMatrixElement(*a, *b, useLiterature=False)
        assert atom.getRadialMatrixElement(*a, *b) == approx(own, rel=0.05)


def test_a_lifetime_in_a_black_body_against_arc(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    atom = pytest.importorskip("arc").Sodium()
    keys = {"lmax": 2, "tolerance": 1e-2, "properties": {"lifetimes": "7p1/2", "temperature": 400}}
    (row,) = hpc_lccsd.run("Na", states="8s,7d3/2", **keys).properties["lifetimes"]
    cold, warm = (1 / atom.getStateLifetime(7, 1, 0.5, kelvin, 30) for kelvin in (0, 400))
    assert 1 / row["at_temperature"] - 1 / row["value"] == approx(warm - cold, rel=0.05)


def test_atomic_physics_reads_the_export(sodium, tmp_path):
    pytest.importorskip("atomic_physics")
    assert call("export", sodium[0], "--to=atomic_physics", "-o", tmp_path / "na.py").status == 0
    module = runpy.run_path(tmp_path / "na.py")
    atom, level = module["factory"](magnetic_field=20e-4), module["levels"]["3p3/2"]
    rows = hpc_lccsd.compute_properties(sodium[0], sublevels="3p3/2", magnetic_field=20)[
        "sublevels"
    ]
    theirs = atom.state_energies[atom.get_slice_for_level(level)] / (2e6 * np.pi)
    assert np.sort(theirs) == approx(sorted(row["value"] for row in rows), abs=1e-5)
    line, decay = atom.transitions["3s1/2-3p3/2"], sodium[1]["lifetimes"][0]["decays"][0]
    assert line.einstein_A == approx(decay["rate_per_s"])
    assert 2 * np.pi * 299792458e9 / line.frequency == approx(decay["wavelength_nm"])


def test_nothing_is_written_over_a_result(sodium, tmp_path):
    assert call("sheet", sodium[0], "-o", sodium[0]).refused("end it in .html")
    assert call("export", sodium[0], "--to=arc", "-o", sodium[0]).refused("cannot write")
    assert call("sheet", tmp_path / "absent.h5").refused("cannot read")
    assert call("show", sodium[0], "--latex", "--csv").refused("two formats")
    assert hpc_lccsd.load(sodium[0]).converged
