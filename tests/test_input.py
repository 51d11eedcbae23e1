"""Input as people type it, and input that cannot work."""

import csv
import re
import sys
from collections import Counter
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpc_lccsd import InputError
from hpc_lccsd.atom.nucleus import mass_number
from hpc_lccsd.atom.shells import Shell, kappas_of, parse_core, parse_state, parse_states
from hpc_lccsd.atom.species import (
    Species,
    core_of,
    ground_core,
    open_ground,
    pair_core,
    parse_species,
)
from hpc_lccsd.io.job_file import load_job
from hpc_lccsd.io.keys import Job
from hpc_lccsd.io.plan import make_plan

from commands import ROOT, call, launch

CLEAN = 'species = "Cs"\nstates = ["6s", "6p"]\nmethod = "sdpt"\ntolerance = 1e-6\nbreit = true\n'


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["Zn+", "Zn II", "zn1+", "ZN+1", "zinc II"], Species(30, 1)),
        (["Fe15+", "Fe XVI", "fe 15+"], Species(26, 15)),
        (["133Cs", "Cs-133"], Species(55, 0, 133)),
        (["cesium", "Caesium", " cs ", "Cs I"], Species(55, 0)),
        (["Rb87", "rb87", "87Rb", "87RbI"], Species(37, 0, 87)),
        (["Ba138+", "138Ba+", "Ba138 II", "138BaII"], Species(56, 1, 138)),
        (["Th2293+", "Th229 3+", "229Th3+"], Species(90, 3, 229)),
        (["CaII", "caii", "CAII"], Species(20, 1)),
        (["SiIV", "Si IV"], Species(14, 3)),
        (["NiII", "Ni+"], Species(28, 1)),
        (["Nh", "E113", "element 113"], Species(113, 0)),
    ],
)
def test_species_names(names, expected):
    assert {parse_species(name) for name in names} == {expected}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("6P3/2", "6p3/2"),
        ("6p_3/2", "6p3/2"),
        ("6p-", "6p1/2"),
        ("6p", "6p1/2 6p3/2"),
        ("6-9s", "6s1/2 7s1/2 8s1/2 9s1/2"),
        ("5spd4f", "5s1/2 5p1/2 5p3/2 5d3/2 5d5/2 4f5/2 4f7/2"),
        ("6-7sp", "6s1/2 7s1/2 6p1/2 6p3/2 7p1/2 7p3/2"),
        ("6s, 5d+,6s", "6s1/2 5d5/2"),
    ],
)
def test_state_names(text, expected):
    assert list(map(str, parse_states([text]))) == expected.split()


@given(
    z=st.integers(3, 120),
    electrons=st.integers(3, 120),
    l=st.integers(0, 9),
    nodes=st.integers(0, 30),
)
def test_names_read_back(z, electrons, l, nodes):
    species = Species(z, max(0, z - electrons))
    assert parse_species(str(species)) == species
    mass = mass_number(z, None)
    if species.charge < 2:
        assert parse_species(f"{species.symbol}{mass}{'+' * species.charge}").mass_number == mass
    for shell in (Shell(l + 1 + nodes, kappa) for kappa in kappas_of(l)):
        assert parse_state(str(shell)) == shell


@given(
    key=st.sampled_from(sorted(Job.model_fields)),
    value=st.text("0123456789spdf/+-.,:=[] eE", max_size=8)
    | st.floats()
    | st.integers()
    | st.booleans(),
)
def test_any_value_gives_a_sound_plan_or_an_input_error(key, value):
    with suppress(InputError):
        s = make_plan(Job.read({"species": "Na", key: value})).settings
        assert 0 < s.radius <= 5000
        assert 2 <= s.orbitals <= s.splines


@given(l=st.integers(0, 20), nodes=st.integers(0, 19), lmax=st.none() | st.integers(0, 16))
def test_advice_is_valid_input(l, nodes, lmax):
    keys = {"species": "Xe51+", "states": str(Shell(l + 1 + nodes + (l == 0), -l - 1))}
    try:
        assert make_plan(Job.read(keys | {"lmax": lmax})).settings.lmax >= l
    except InputError as error:
        advised = re.findall(r"lmax = (\d+) at the least, and (\d+)", str(error))
        assert bool(advised) == (l <= 16)
        for value in sum(advised, ()):
            assert make_plan(Job.read(keys | {"lmax": value})).settings.lmax >= l


def test_the_default_lmax_follows_the_states_unless_a_file_has_settled_it():
    def lmax(stored=None, **keys):
        return make_plan(Job.read({"species": "Rb"} | keys), stored).settings.lmax

    assert [lmax(states=state) for state in ("5s", "5g", "6h", "7i")] == [6, 6, 7, 8]
    assert lmax(properties={"polarizabilities": "5g"}) == 7
    assert lmax({"lmax": 6}, states="6h") == 6
    assert lmax({"lmax": 8}, states="5s") == 8


def test_every_ion_against_nists_ground_configurations():
    lines = (ROOT / "tests/data/ground_cores.csv").read_text().splitlines()
    counts = Counter()
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        for z in range(int(row["first_z"]), int(row["last_z"]) + 1):
            species = Species(z, z - int(row["electrons"]))
            if row["core"]:
                assert core_of(species) == parse_core(row["core"]), species
                assert not open_ground(species)
            else:
                assert bool(ground_core(species)) == bool(open_ground(species)), species
            counts[bool(row["core"]), bool(ground_core(species))] += 1
    assert (counts[True, True], counts[False, True]) == (970, 9)


def test_every_ion_with_two_valence_electrons_against_nists_ground_configurations():
    def ions(name):
        lines = (ROOT / "tests/data" / name).read_text().splitlines()
        return {
            Species(z, z - int(row["electrons"])): row["core"]
            for row in csv.DictReader(line for line in lines if not line.startswith("#"))
            for z in range(int(row["first_z"]), int(row["last_z"]) + 1)
        }

    nist = {species: parse_core(core) for species, core in ions("ground_pairs.csv").items()}
    ours = {x: parse_core(core) for x in ions("ground_cores.csv") if (core := pair_core(x))}
    assert ours == nist and len(nist) > 900


@pytest.mark.parametrize(
    "raw",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.upper().encode(),
        CLEAN.replace("1e-6", '"1d-6"').encode(),
        CLEAN.replace("1e-6", "1.0D-6").replace("true", ".true.").encode(),
        ("# r\xe9sum\xe9\n" + CLEAN).encode("cp1252"),
    ],
    ids=range(8),
)
def test_a_job_file_as_editors_save_it(tmp_path, raw):
    (tmp_path / "a.toml").write_text(CLEAN)
    (tmp_path / "b.toml").write_bytes(raw)
    a, b = (make_plan(load_job(tmp_path / name, {})) for name in ("a.toml", "b.toml"))
    assert (a.physics, a.states) == (b.physics, b.states)
    assert (b.job.method, b.job.tolerance) == ("sdpt", 1e-6)


def test_flags_override_the_file():
    job = load_job(ROOT / "jobs/yb+.toml", {"radius": "50", "breit": False, "lmax": None})
    assert (job.radius, job.breit, job.extrapolate) == (50, False, True)


@pytest.mark.parametrize("path", sorted(ROOT.glob("jobs/*.toml")), ids=lambda path: path.name)
def test_the_example_jobs_are_valid(path):
    assert make_plan(load_job(path, {})).states


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("N", "try N+"),
        ("Xx", "names no element"),
        ("NIII", "could be N III or Ni II"),
        ("Ca2", "a charge like Fe15+"),
        ("Xe51+ --states 24z", "ask for a state of lower l"),
        ("U89+ --radius 5000", "more than 300 splines"),
        ("Na --states 2p", "inside the core"),
        ("Na --states 2d", "cannot exist"),
        ("Cs --lmax 1", "use lmax = 2"),
        ("Na --states 4f --lmax 2", "use lmax = 3"),
        ("Na --splines 30 --orbitals 35", "at most 30 orbitals"),
        ("Na --radius -5", "must lie between"),
        ("Na --radius nan", "finite"),
        ("Na --radius 4,5", "comma"),
        ("Na --splines 1000000", "between 15 and 300"),
        ("Na --solver diis", "such as rle5"),
        ("Na --core [Ar]", "holds 18 electrons"),
        ("Na --root 9s=0.1", "not among the states"),
        ("Na --lmx 3", "--lmax"),
        ("missing.toml", "cannot read the job file"),
    ],
)
def test_bad_input_names_the_cause(arguments, phrase):
    assert call("run", *arguments.split()).refused(phrase)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ('species = "Cs"\nsplins = 40', "did you mean 'splines'"),
        ('species = "Cs"\nlmax = 4\nLMAX = 5', "the same key"),
        ("lmax = 4", "names no species"),
        ('species = "Cs', "not valid TOML"),
    ],
)
def test_a_bad_job_file_names_the_cause(tmp_path, text, phrase):
    (tmp_path / "job.toml").write_text(text)
    assert call("run", tmp_path / "job.toml").refused(phrase)


def test_bad_input_is_refused_before_the_heavy_imports():
    script = (
        "import sys; from hpc_lccsd.cli import main; main(['run', 'Fe']); main(['--version']);"
        "print(sorted({'numba', 'mpi4py', 'h5py', 'scipy'} & set(sys.modules)))"
    )
    assert launch("-c", script, program=[sys.executable]).out.splitlines()[-1] == "[]"
