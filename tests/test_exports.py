"""The data sheet in a real browser, LaTeX in TeX, and the exports in their own packages."""

import os
import re
import runpy
import shutil
import subprocess
from contextlib import chdir

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.constants import atomic_mass

import hpc_lccsd
from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.io.numbers import digits_and_power

from commands import SMALL, call

COMPUTED = "--constants=computed"
TITLE = '</title><script>document.title="run"</script><b>$body & "Na"'


@pytest.fixture(scope="module")
def sodium(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "na.h5"
    hpc_lccsd.run("Na", states="3s,4s,3p,3d5/2", lmax=3, output=path)
    found = hpc_lccsd.compute_properties(path, operators="E1,hfs_A", lifetimes="3p3/2")
    return path, found


@pytest.fixture(scope="module")
def barium(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "ba.h5"
    hpc_lccsd.run("137Ba+", lmax=2, splines=30, orbitals=14, tolerance=1e-2, output=path)
    return path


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
@pytest.mark.long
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
        ] == [True] * 3
        titles = [x.text for x in browser.find_elements("tag name", "h2")]
        assert (titles[0], titles[-1]) == ("Main lines", "Settings")
        lines = browser.find_element("tag name", "table").text
        assert re.search(
            r"3s1/2 3p3/2 E1 589.158\S+ 508.84\S+ 9.\S+ MHz 16.\S+ ns 1\S* 6.\S+ mW", lines
        )
        assert "1771.626" in browser.find_elements("tag name", "table")[1].text
        table = browser.find_element("xpath", "//h2[starts-with(., 'Matrix')]/following::table")
        headings = [heading.text for heading in table.find_elements("tag name", "th")]
        assert "885.8" in table.text and headings[4:6] == ["value", "experiment"]
        for sign in (1, -1):
            table.find_elements("tag name", "button")[4].click()
            cells = table.find_elements("css selector", "td:nth-child(5)")
            shown = [float(x.text.split("(")[0].replace("\N{MINUS SIGN}", "-")) for x in cells]
            assert len(shown) > 5 and (sign * np.diff(shown) >= 0).all()
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        frames = browser.find_elements("css selector", ".scroll")  # paper cannot be scrolled
        assert {x.value_of_css_property("overflow-x") for x in frames} == {"visible"}
        assert browser.find_element("tag name", "table").size["width"] < 190 / 25.4 * 96  # A4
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


@pytest.fixture(scope="module")
def arc(tmp_path_factory):
    """It keeps its databases in the home folder that it finds when it is imported."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
        return pytest.importorskip("arc")


def exported_class(result, folder, *flags):
    outcome = call("export", result, "--to=arc", "-o", folder, *flags)
    assert outcome.status == 0, outcome.err
    return runpy.run_path(folder / "arc_atom.py")["Atom"]


def numbers(name):
    state = parse_state(name)
    return state.n, state.l, state.two_j / 2


def assert_has_our_numbers(atom, found):
    for row in found["matrix_elements"]:
        a, b = numbers(row["a"]), numbers(row["b"])
        if row["operator"] == "hfs_A":
            assert atom.getHFSCoefficients(*a)[0] == approx(1e6 * row["value"])
            continue
        assert abs(atom.getReducedMatrixElementJ(*a, *b)) == approx(abs(row["value"]))
        own = atom.getRadialMatrixElement(*a, *b, useLiterature=False)
        assert atom.getRadialMatrixElement(*a, *b) == approx(own, rel=0.05)
    for row in found["lifetimes"]:  # ARC has its own table of levels
        assert atom.getStateLifetime(*numbers(row["state"])) == approx(row["value"], rel=1e-4)


@pytest.fixture(scope="module")
def for_arc(arc, sodium):
    """The folder of sodium's export, and its class."""
    return (folder := sodium[0].parent / "na"), exported_class(sodium[0], folder, COMPUTED)


@pytest.mark.parametrize("ours_first", [True, False])
def test_arc_and_our_class_keep_their_own_numbers(arc, sodium, for_arc, ours_first):
    def sample(atom):
        return atom.getStateLifetime(3, 1, 1.5), atom.getHFSCoefficients(3, 0, 0.5)

    expected, kind = sample(arc.Sodium()), for_arc[1]
    ours, theirs = (kind(), arc.Sodium()) if ours_first else (arc.Sodium(), kind())[::-1]
    assert_has_our_numbers(ours, sodium[1])
    assert sample(theirs) == expected != sample(ours)
    lacking = 3, 0, 0.5, 4, 1, 0.5
    assert theirs.getLiteratureDME(*lacking)[0]
    assert ours.getLiteratureDME(*lacking) == theirs.getLiteratureDME(*lacking)
    assert ours.getHFSCoefficients(4, 1, 1.5) == theirs.getHFSCoefficients(4, 1, 1.5)


def test_an_export_has_the_measured_constants_and_says_so(sodium, tmp_path):
    outcome = call("export", sodium[0], "--to=arc", "-o", tmp_path)
    assert (
        "hfs_A of 3s1/2" in outcome.err
        and ",885813064.4," in (tmp_path / "hfs_data.csv").read_text()
    )


@pytest.mark.slow
def test_two_exports_do_not_share_a_database(arc, sodium, tmp_path):
    first = exported_class(sodium[0], tmp_path / "na", COMPUTED)()
    second = exported_class(sodium[0], tmp_path / "na", "--magnetic-moment=-1")()
    assert_has_our_numbers(first, sodium[1])
    assert second.getHFSCoefficients(3, 0, 0.5)[0] < 0


def test_the_tables_serve_a_class_of_ones_own(arc, sodium, for_arc):
    """As the manual of release 0.5 had it."""

    class Ours(arc.Sodium):
        literatureDMEfilename = str(for_arc[0] / "literature_dme.csv")
        hyperfineStructureData = str(for_arc[0] / "hfs_data.csv")

    assert_has_our_numbers(Ours(), sodium[1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize(
    ("species", "name"),
    {
        "6Li": "Lithium6", "Li": "Lithium7", "8Li": "Lithium8", "22Na": "Sodium22",
        "K": "Potassium39", "40K": "Potassium40", "41K": "Potassium41", "Rb": "Rubidium85",
        "87Rb": "Rubidium87", "Cs": "Caesium", "137Cs": "Caesium137",
    }.items(),
)  # fmt: skip
def test_arc_gets_the_jobs_own_isotope(arc, species, name, tmp_path):
    path, basis = tmp_path / "atom.h5", SMALL if "Li" in species else {"lmax": 2, "splines": 30}
    result = hpc_lccsd.run(species, output=path, tolerance=1e-3, **basis)
    ground, _, upper = (state.state for state in result.states[:3])
    atom = exported_class(path, tmp_path / "atom")()
    assert type(atom).__name__ == name
    assert round(atom.mass / atomic_mass) == result.settings["isotope"]
    keys = {"operators": "E1,hfs_A", "lifetimes": upper, "sublevels": ground}
    found = hpc_lccsd.compute_properties(path, **keys)
    levels = atom.breitRabi(*numbers(ground), np.zeros(1))[0][0] / 1e6
    assert levels == approx(sorted(row["value"] for row in found["sublevels"]), rel=1e-6)
    (row,) = found["lifetimes"]
    assert atom.getStateLifetime(*numbers(upper)) == approx(row["value"], rel=1e-4)
    for row in (row for row in found["matrix_elements"] if row["operator"] == "E1"):
        line = *numbers(row["a"]), *numbers(row["b"])
        own = atom.getRadialMatrixElement(*line, useLiterature=False)
        assert atom.getRadialMatrixElement(*line) * own > 0
    if not hasattr(arc, name):
        strong = hpc_lccsd.compute_properties(path, sublevels=ground, magnetic_field=100)
        levels = atom.breitRabi(*numbers(ground), np.array([100e-4]))[0][0] / 1e6
        assert levels == approx(sorted(row["value"] for row in strong["sublevels"]), abs=0.02)
        with pytest.raises(ValueError, match="no data"):  # those of another isotope
            atom.getHFSCoefficients(numbers(ground)[0] + 1, 1, 1.5)


@pytest.mark.slow
def test_a_species_that_arc_lacks_gets_the_tables_and_no_class(sodium, barium, tmp_path):
    assert call("export", sodium[0], "--to=arc", "-o", tmp_path).status == 0
    assert "no class for Ba+" in call("export", barium, "--to=arc", "-o", tmp_path).err
    assert {path.name for path in tmp_path.iterdir()} == {"literature_dme.csv", "hfs_data.csv"}


@pytest.mark.long
def test_a_lifetime_in_a_black_body_against_arc(arc):
    atom = arc.Sodium()
    keys = {"lmax": 2, "tolerance": 1e-2, "properties": {"lifetimes": "7p1/2", "temperature": 400}}
    (row,) = hpc_lccsd.run("Na", states="8s,7d3/2", **keys).properties["lifetimes"]
    cold, warm = (1 / atom.getStateLifetime(7, 1, 0.5, kelvin, 30) for kelvin in (0, 400))
    assert 1 / row["at_temperature"] - 1 / row["value"] == approx(warm - cold, rel=0.05)


def test_atomic_physics_reads_the_export(sodium, tmp_path):
    pytest.importorskip("atomic_physics")
    assert call("export", sodium[0], "--to=atomic_physics", "-o", tmp_path / "na.py").status == 0
    module = runpy.run_path(tmp_path / "na.py")
    atom = module["factory"](magnetic_field=20e-4)
    # That package takes a level alone. We mix in 3p1/2, by some 20 MHz over 516 GHz.
    for name, second_order in (("3s1/2", 0), ("3p3/2", 25**2 / 516e3)):
        rows = hpc_lccsd.compute_properties(sodium[0], sublevels=name, magnetic_field=20)
        theirs = atom.state_energies[atom.get_slice_for_level(module["levels"][name])]
        ours = sorted(row["value"] for row in rows["sublevels"])
        assert np.sort(theirs) / (2e6 * np.pi) == approx(ours, abs=1e-5 + second_order)
    line, decay = atom.transitions["3s1/2-3p3/2"], sodium[1]["lifetimes"][0]["decays"][0]
    assert line.einstein_A == approx(decay["rate_per_s"])
    assert 2 * np.pi * 299792458e9 / line.frequency == approx(decay["wavelength_nm"])


def lifetimes_in_atomic_physics(result, module):
    """The shortest and the longest among each level's sublevels, and the export's notes."""
    rates = pytest.importorskip("atomic_physics.rate_equations")
    outcome = call("export", result, "--to=atomic_physics", "-o", module)
    names = runpy.run_path(module)
    atom = names["factory"](magnetic_field=5e-4)
    out = -np.diag(rates.Rates(atom).get_spont_matrix())
    own = {name: out[atom.get_slice_for_level(level)] for name, level in names["levels"].items()}
    return {name: [1 / x.max(), 1 / x.min()] for name, x in own.items() if x.all()}, outcome.err


def test_atomic_physics_finds_our_lifetimes(barium, tmp_path):
    theirs, notes = lifetimes_in_atomic_physics(barium, tmp_path / "ba.py")
    ours = hpc_lccsd.compute_properties(barium, lifetimes="6p,5d")["lifetimes"]
    assert theirs == {row["state"]: approx([row["value"]] * 2, rel=1e-7) for row in ours}
    assert {x["operator"] for x in ours[-1]["decays"] if x["branching"] > 0.1} == {"E2", "M1"}
    assert "too long" not in notes


@pytest.mark.slow
def test_decays_that_atomic_physics_lacks_are_named_and_can_be_added(tmp_path):
    path, module = tmp_path / "li.h5", tmp_path / "li.py"
    hpc_lccsd.run("Li", states="2s,2p3/2,3s", output=path, **SMALL)
    before, notes = lifetimes_in_atomic_physics(path, module)
    share, names = re.search(r"3s1/2 lives too long.*: (\S+)% .* --states (\S+),", notes).groups()
    hpc_lccsd.run("Li", states=names, output=path, **SMALL)
    after, notes = lifetimes_in_atomic_physics(path, module)
    assert 1 - after["3s1/2"][0] / before["3s1/2"][0] == approx(float(share) / 100, rel=0.03)
    assert "too long" not in notes


def sheet_text(result, *flags):
    outcome = call("sheet", result, "-o", page := result.with_suffix(".html"), *flags)
    assert outcome.status == 0, outcome.err
    return " ".join(re.sub(r"</?su[bp]>", "", page.read_text()).replace("<", " <").split())


@pytest.fixture(scope="module")
def lithium(tmp_path_factory):
    path = tmp_path_factory.mktemp("sheet") / "li.h5"
    hpc_lccsd.run("Li", states="2s,2p", output=path, **SMALL)
    return path


@pytest.mark.long
def test_the_light_is_not_applied_to_states_that_the_sheet_adds(lithium):
    flags = ["--tune-outs=2s", "--window=670,672", "--wavelengths=700", "--response=small"]
    assert call("properties", lithium, "--polarizabilities=2p", *flags).status == 2
    text = sheet_text(lithium, *flags)
    assert "Tune-out" in text and ">670.9" in text and text.count("<img") == 3
    table = text.partition("<h2>Polarizabilities [")[2].partition("</table>")[0]
    rows = {(re.search(r"2[sp]./2", row)[0], ">700" in row) for row in table.split("<tr>")[2:]}
    assert "<h1>⁷Li" in text
    assert rows == {("2s1/2", True), ("2s1/2", False), ("2p1/2", False), ("2p3/2", False)}
    assert "2p3/2 has only its static polarizability" in text
    assert call("sheet", lithium, "--polarizabilities=2p", *flags).status == 2


@pytest.mark.slow
def test_a_sheet_leaves_out_what_it_adds_and_the_file_cannot_give(lithium):
    text = sheet_text(lithium, "--response=none", "--window=200,220")
    assert "2p1/2 is left out; for it, repeat the run with --states 3s1/2" in text
    assert "No curve is drawn" in text and text.count("<img") == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("species", "state", "window"),
    [("Na", "3s", "589,590"), ("K", "4s", "767,770"), ("Cs", "6s", "855,890"),
     ("Ca+", "4s", "394,396.5"), ("Ba+", "6s", "460,490")],
)  # fmt: skip
def test_the_tune_out_between_the_d_lines_of_a_default_run(species, state, window, tmp_path):
    hpc_lccsd.run(species, lmax=3, tolerance=1e-3, output=tmp_path / "atom.h5")
    assert "Tune-out" in sheet_text(tmp_path / "atom.h5", "--tune-outs", state, "--window", window)


def test_any_file_name_can_be_plotted(original, tmp_path):
    names = ["a$_$b.h5", "_hidden.h5", os.fsdecode(b"caf\xe9.h5")]
    paths = [shutil.copy(original, tmp_path / name) for name in names]
    with chdir(tmp_path):
        assert call("plot", *names, "--states=core", "-o", "all.svg").status == 0
    drawn = re.findall(r"<!-- (.*): core", (tmp_path / "all.svg").read_text())
    assert drawn == [*names[:2], "caf?.h5"]
    assert call("plot", paths[-1]).status == 0


def test_an_export_is_written_through_a_symbolic_link(lithium, tmp_path):
    (link := tmp_path / "link.py").symlink_to("li.py")
    assert call("export", lithium, "--to=atomic_physics", "-o", link).status == 0
    assert link.is_symlink() and "factory" in (tmp_path / "li.py").read_text()


def test_nothing_is_written_over_a_result(sodium, tmp_path):
    assert call("sheet", sodium[0], "-o", sodium[0]).refused("end it in .html")
    assert call("export", sodium[0], "--to=arc", "-o", sodium[0]).refused("cannot write")
    for command, name in (("sheet", "na.html"), ("plot", "na.png")):
        (tmp_path / name).symlink_to(sodium[0])
        assert call(command, tmp_path / name).refused("the result itself")
    assert call("sheet", tmp_path / "absent.h5").refused("cannot read")
    assert call("show", sodium[0], "--latex", "--csv").refused("two formats")
    assert hpc_lccsd.load(sodium[0]).converged
