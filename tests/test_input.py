"""Input as people type it, and input that cannot work."""

import sys
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpc_lccsd import InputError
from hpc_lccsd.atom.shells import Shell, kappas_of, parse_state, parse_states
from hpc_lccsd.atom.species import Species, parse_species
from hpc_lccsd.io.job import Job
from hpc_lccsd.io.jobfile import load_job
from hpc_lccsd.plan import make_plan

from commands import ROOT, call, launch

CLEAN = 'species = "Cs"\nstates = ["6s", "6p"]\nmethod = "sdpt"\ntolerance = 1e-6\nbreit = true\n'


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["Zn+", "Zn II", "zn1+", "ZN+1", "zinc II"], Species(30, 1)),
        (["Fe15+", "Fe XVI", "fe 15+"], Species(26, 15)),
        (["133Cs", "Cs-133"], Species(55, 0, 133)),
        (["cesium", "Caesium", " cs ", "Cs I"], Species(55, 0)),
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
        ("Ca", "try Ca+"),
        ("Xx", "names no element"),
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
        "import sys; from hpc_lccsd.cli import main; main(['run', 'Ca']); main(['--version']);"
        "print(sorted({'numba', 'mpi4py', 'h5py', 'scipy'} & set(sys.modules)))"
    )
    assert launch("-c", script, program=[sys.executable]).out.splitlines()[-1] == "[]"
