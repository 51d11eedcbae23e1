"""The advice in an error works. A `{0}` in a remedy is what the pattern found in the message."""

import re
import shlex
import shutil

import pytest

import hpc_lccsd
from hpc_lccsd.cli import cli
from hpc_lccsd.driver import estimate, memory
from hpc_lccsd.io.job_file import load_job
from hpc_lccsd.io.keys import Job
from hpc_lccsd.io.plan import make_plan
from hpc_lccsd.io.progress import Log
from hpc_lccsd.numerics.parallel import clock

from commands import SMALL, SMALL_FLAGS, call

slow = pytest.mark.slow
LI = " ".join(["run Li", *SMALL_FLAGS])
ADD = f"{LI} -o li.h5"
ASK = "properties li.h5 --response none"
# The job, the pattern of its advice, and the job that follows it.
JOBS = [
    ("N", r"try (\S+),", "{0}"),
    ("Fe", r"try (\S+),", "{0}"),
    ("Tl2+ --core [Xe]", r"change the core or the charge", "Tl2+ --core '[Xe] 4f14 5d10'"),
    ("Sodum", r"did you mean (\w+)\?", "{0}"),
    ("Li2+", r"most charged ion is (\S+)", "{0}"),
    ("Ca19+", r"most charged ion is (\S+)", "{0}"),
    ("NIII", r"could be (\w+ \w+) or", "'{0}'"),
    ("Rb2", r"an isotope like (\w+),", "{0}"),
    ("Rb2", r"a charge like (\S+) or", "{0}"),
    ("Na$", r"like \S+ (\S+),", "{0}"),
    ("Na --isotope 200", r"try (\d+)", "Na --isotope {0}"),
    ("23Na --isotope 22", r"remove one", "Na --isotope 22"),
    ("Na --states 2p", r"valence state is (\S+)", "Na --states {0}"),
    ("Na --states 2d", r"lowest d state is (\S+)", "Na --states {0}"),
    ("Na --states 3p5/2", r"write (\S+) or (\S+)", "Na --states {0},{1}"),
    ("Na --states 5-3s", r"write (\S+)", "Na --states {0}"),
    ("Na --states p3", r"like (\S+), (\S+) or (\S+)", "Na --states {0},{1},{2}"),
    ("Cs --lines 6s:6p", r"as in (\S+)", "Cs --lines 6s:{0}"),
    ("Cs --lines 6s", r"such as (\S+)", "Cs --lines {0}"),
    ("Yb+ --core 4x", r'like (".*")', "Yb+ --core {0}"),
    ("Na --core '1s2 2s2 2p5'", r"holds (\d+) electrons", "Na --core '1s2 2s2 2p{0}'"),
    ("Cs --lmax 1", r"use lmax = (\d+) at", "Cs --lmax {0}"),
    ("Na --splines 30 --orbitals 35", r"at most (\d+) orb", "Na --splines 30 --orbitals {0}"),
    ("Na --splines 30 --orbitals 35", r"at least (\d+) spl", "Na --splines {0} --orbitals 35"),
    ("Cs --orbitals 3", r"at least (\d+),", "Cs --orbitals {0}"),
    ("U89+ --radius 5000", r"use (\S+)$", "U89+ --radius {0}"),
    ("Na --radius 1", r"use (\S+)$", "Na --radius {0}"),
    ("Na --solver diis", r"such as (\w+) or", "Na --solver {0}"),
    ("Li --method dhf --extrapolate", r"use method (\w+)", "Li --method {0} --extrapolate"),
    ("Li --method mbpt2 --third-order", r"use method (\w+)", "Li --method {0} --third-order"),
    ("Li --root 2s=0 --solver cis", r"use solver (\w+)", "Li --root 2s=0 --solver {0}"),
    ("Li --root 3s=0", r"names (\S+), which", "Li --root 3s=0 --states {0}"),
    ("Al --root 3d", r"such as (\S+)", "Al --root {0}"),
    ("Na --holes 3s", r"choose among (\S+)", "Na --method sdpt --holes {0}"),
    ("Ca+ --isotopes 40", r"such as (\S+)", "Ca+ --isotopes {0}"),
    ("Li --isotopes 6,7 --states 2s", r"two states or more", "Li --isotopes 6,7 --states 2s,2p"),
    ("Li --isotopes 6,7 --king-plot k.png", r"add some", "Li --isotopes 6,7,8 --king-plot k.png"),
    ("Li --full-breit --no-breit", r"remove one", "Li --full-breit"),
    ("Li --wall-time 1:30", r"like (\S+)", "Li --wall-time {0}"),
    ("Li --method lccsd", r"must be '(\w+)'", "Li --method {0}"),
]
# The command, the pattern of its advice, what it takes to follow that, and then the command again
# with these flags added, which override earlier ones. li.h5 holds 2s alone.
COMMANDS = [
    ("run li.h5", r"try `hpc-lccsd (.*)`", ["{0}"], None),
    ("show li.h5 --csv --json", r"choose one", ["show li.h5 --csv"], None),
    ("estimate Li --ranks 0", r"from (\d+) to", [], "--ranks {0}"),
    ("plot li.h5 -o li.jpg", r"end it in .*, (\S+)", [], "-o li{0}"),
    ("plot li.h5 -o no/li.svg", r"choose another", [], "-o li.svg"),
    ("plot li.h5 --states 2p -o li.svg", r"name states that", [], "--states 2s"),
    ("export li.h5 --to atomic_physics -o li", r"end it in (\S+)", [], "-o li{0}"),
    (f"{ADD} --states 2s --lmax 1", r"another output", [], "-o new.h5"),
    (f"{ADD} --states 2s --lmax 1", r"replace it with (\S+)", [], "{0}"),
    (f"{LI} --states 2s --max-iterations 2", r"raise (\S+)", [], "{0} 20"),
    (f"{ASK} --lifetimes 2p", r"its run with (.*), which", [ADD + " {0}"], ""),
    (f"{ASK} --polarizabilities 2s", r"its run with (.*), which", [ADD + " {0}"], ""),
    (f"{ASK} --amplitudes sdpt", r"run with (.*)", [ADD + " --states 2s {0}"], ""),
    (f"{ASK} --operators hfs_A --spin 2", r"give both", [], "--magnetic-moment 1"),
    (f"{ASK} --operators E9", r"use .*, (\w+)", [], "--operators {0}"),
    (f"{ASK} --polarization z+", r"such as (\S+)", [], "--polarization {0}"),
    (f"{ASK} --spin 0.7", r"such as (\S+)", [], "--spin {0}"),
    (f"{ASK} --sublevels 1s", r"name a valence state", [], "--sublevels 2s"),
    *(
        pytest.param(*case, marks=slow)
        for case in [
            ("run Cs --method dhf --splines 15", r"more (--splines)", [], "{0} 40"),
            ("run Yb+ --method dhf --radius 1.6", r"a (--radius) nearer", [], "{0} 40"),
            ("properties li.h5 --tune-outs 2s", r"such as (\S+)", [ADD], "--window {0}"),
            ("properties li.h5 --wavelengths 1e4", r"need (\w+) or", [], "--{0} 2s"),
            ("properties li.h5 --partner li.h5", r"needs (\w+),", [], "--{0} 2s"),
            ("properties li.h5 --edm 2s --plot a.png", r"need (\w+) or", [ADD],
             "--{0} 2s --window 600,1100"),
            (f"{ASK} --parity-violation 2s:2p1/2", r"of one parity", [f"{ADD} --states 3s"],
             "--parity-violation 2s:3s --response small"),
            (f"{ASK} --lifetimes 4f5/2", r"with (--lmax \d+)",
             ["run Li --splines 25 --states 3d,4f5/2 {0} -o li.h5 --overwrite"], ""),
            (f"{LI} --states 2s --tolerance 1e-12 --solver cis --max-iterations 3",
             r"use (--solver auto)", [], "{0} --max-iterations 200"),
        ]
    ),
]  # fmt: skip


def advice(command, pattern):
    outcome = call(*shlex.split(command))
    errors = [line for line in outcome.err.splitlines() if line.startswith("error:")]
    found = outcome.status in (2, 3) and re.search(pattern, errors[0])
    assert found, outcome.err
    return found.groups()


def succeeds(command):
    outcome = call(*shlex.split(command))
    assert outcome.status == 0, f"{command}\n{outcome.err}"
    return outcome


@pytest.fixture
def here(original, tmp_path, monkeypatch):
    shutil.copy(original, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("solved", [False, pytest.param(True, marks=slow)])
@pytest.mark.parametrize(("job", "pattern", "remedy"), JOBS)
def test_a_refused_job(job, pattern, remedy, solved, tmp_path, monkeypatch):
    """The slow cases go on to solve it, in DHF unless it is lithium."""
    monkeypatch.chdir(tmp_path)
    remedy = remedy.format(*advice(f"run {job}", pattern))
    flags = cli.commands["run"].make_context("run", shlex.split(remedy)).params
    assert make_plan(load_job(flags["source"], {key: flags.get(key) for key in Job.model_fields}))
    if solved:
        succeeds(f"run {remedy} " + ("--lmax 2" if remedy.startswith("Li ") else "--method dhf"))


@pytest.mark.parametrize(("command", "pattern", "remedies", "flags"), COMMANDS)
def test_a_refused_command(command, pattern, remedies, flags, here):
    found = advice(command, pattern)
    for remedy in remedies + ([] if flags is None else [f"{command} {flags}"]):
        succeeds(remedy.format(*found))


@pytest.mark.parametrize(
    ("nm", "cause"), [(200, "ionizes 2s1/2, whose threshold is at 230.0 nm"), (260, "too near")]
)
def test_light_that_no_cavity_can_serve(nm, cause, here):
    outcome = call(*f"{ASK} --tune-outs 2s --window {nm},900".split())
    assert outcome.refused(cause) and "radius" not in outcome.err


def test_the_wavelength_to_stay_above_serves_every_state(here):
    succeeds(f"{ADD} --states 2p")
    command = f"{ASK} --polarizabilities 2s,2p --wavelengths"
    (nm,) = advice(f"{command} 360", r"stay above (\d+) nm")
    advice(f"{command} {int(nm) - 1}", r"stay above")
    (flags,) = advice(f"{command} {nm}", r"its run with (.*), which")
    succeeds(f"{ADD} {flags}")
    succeeds(f"{command} {nm}")


@pytest.mark.parametrize(
    ("species", "state", "nm"),
    [
        ("Li", "2s", 355),
        *(
            pytest.param(*case, marks=slow)
            for case in [("Li", "2p3/2", 470), ("Na", "3s", 330), ("Mg+", "3s", 115)]
        ),
    ],
)
def test_the_larger_radius_that_light_needs(species, state, nm):
    request = {"polarizabilities": state, "wavelengths": nm, "response": "none"}
    keys = {"lmax": 2, "tolerance": 1e-2, "properties": request}
    with pytest.raises(hpc_lccsd.InputError, match="--radius") as refusal:
        hpc_lccsd.run(species, radius=30, **keys)
    assert hpc_lccsd.run(species, radius=str(refusal.value).split()[-1], **keys).properties


def test_the_state_that_joins_the_levels_of_an_export(here):
    basis = f"{ADD} --lmax 3 --radius 60 --tolerance 1e-2"
    succeeds(f"{basis} --states 2s,4f7/2 --overwrite")
    export = "export li.h5 --to atomic_physics -o li.py"
    succeeds(f"{basis} {advice(export, 'the run with (.*), which')[0]}")
    succeeds(export)


def test_a_file_of_dhf_energies_gains_its_amplitudes(here):
    succeeds(f"{ADD} --states 2s --method dhf --overwrite")
    succeeds(f"{ADD} --states 2s {advice(ASK, 'run with (.*)')[0]}")
    succeeds(ASK)


@slow
def test_a_nucleus_and_levels_that_are_not_held(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = f"{ADD} --isotope 12 --states 2s"
    succeeds(job)
    advice(f"{ASK} --sublevels 2s", r"give spin and magnetic_moment")
    succeeds(f"{ASK} --sublevels 2s --spin 1/2 --magnetic-moment 1")
    ion = {"states": "2s", "lmax": 1, "output": "o.h5"}
    removal = hpc_lccsd.run("Na8+", **ion)["2s"].removal_energy_cm
    advice("properties o.h5 --scaled", r"\[experiment\]")
    hpc_lccsd.run("Na8+", experiment={"2s": removal + 50}, **ion)
    succeeds("properties o.h5 --scaled")


def test_a_stopped_run_that_had_overwritten_goes_on(here, monkeypatch):
    job = f"{ADD} --states 2p1/2 --overwrite"
    with monkeypatch.context() as patch:
        patch.setattr(clock, "_received", received := [])
        patch.setattr(Log, "step", lambda *_: received.append("SIGUSR1"))
        flag = re.search(r"same command with (\S+) to go on", call(*job.split()).err)[1]
    assert "core goes on from iteration 1" in succeeds(f"{job} {flag}").err


@pytest.mark.parametrize(
    ("text", "pattern", "remedy"),
    [
        ("lmax = 2", r"a line like (.*)", "lmax = 2\n{0}"),
        ('species = "Li"\nsplins = 30', r"mean '(\w+)'", 'species = "Li"\n{0} = 30'),
        ('species = "Li', r"as in (.*) and (.*)", "{0}\n{1}"),
        ('species = "Li"\nedm = "2s"', r"under (\S+)", 'species = "Li"\n{0}\nedm = "2s"'),
        ('species = "Li"\nproperties = 1', r"a line (\S+), then (.*)", 'species = "Li"\n{0}\n{1}'),
        (
            'species = "Li"\n[properties]\namplitudes = "ccsd"',
            r"needs (.*)",
            'species = "Li"\n{0}\n[properties]\namplitudes = "ccsd"',
        ),
    ],
)
def test_a_refused_job_file(text, pattern, remedy, tmp_path):
    (path := tmp_path / "job.toml").write_text(text)
    path.write_text(remedy.format(*advice(f"run {path}", pattern)))
    assert make_plan(load_job(path, {})).states


def test_many_states_that_fit_only_with_a_result_file(monkeypatch):
    keys = SMALL | {"states": "3-12spd"}
    with_file, without = (
        memory.memory_per_rank(make_plan(load_job("Li", keys | {"output": output})), 1)
        for output in ("li.h5", None)
    )
    assert without - with_file > 8 * hpc_lccsd.estimate("Li", **keys)["valence_amplitudes"] / 2
    monkeypatch.setattr(estimate, "node_memory", lambda _: ((with_file + without) // 2, "a test"))
    advice(f"{LI} --states 3-12spd", r"use -o FILE")
