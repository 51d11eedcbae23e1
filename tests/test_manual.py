"""The manual's examples run, and print what the manual shows. `manual.py` finds them."""

import os
import re
import shlex
import shutil
import subprocess
from contextlib import chdir
from dataclasses import fields
from itertools import takewhile

import pytest
from pytest import approx

from hpc_lccsd.atom.species import core_of, parse_species
from hpc_lccsd.cli import cli
from hpc_lccsd.io.job_file import load_job
from hpc_lccsd.io.keys import Job, Request
from hpc_lccsd.io.plan import make_plan
from hpc_lccsd.io.request_checks import check_request
from hpc_lccsd.results import State

from commands import PROGRAM, ROOT, call, launch
from manual import PAGES, examples_in

NUMBER = re.compile(r"[-+]?\d+\.\d+(?:e[-+]\d+)?")
HOURS = 4 * 3600
MARKS = {"properties.md": pytest.mark.slow}
MARKS |= dict.fromkeys(("two-electrons.md", "holes.md"), pytest.mark.long)
EXAMPLES = {page.name: examples_in(page) for page in PAGES}


def of_kind(kind):
    return sorted({x.text for own in EXAMPLES.values() for x in own if x.kind == kind})


def split(line):
    """A line's words, and its numbers. The last digit may differ between processors."""
    return NUMBER.sub("#", line).split(), [float(x) for x in NUMBER.findall(line)]


def assert_shown(example, out):
    printed = [split(line) for line in out.splitlines()]
    for line in filter(None, example.shown or ()):
        words, numbers = split(line)
        units = [10 ** -len(x.split(".")[1]) * ("e" not in x) for x in NUMBER.findall(line)]
        close = [approx(x, rel=1e-5, abs=1.5 * u) for x, u in zip(numbers, units, strict=True)]
        assert (words, close) in printed, line


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Runs a line as a reader would, in a folder that holds `jobs` alone, and gives its output."""
    (tools := tmp_path / "bin").mkdir()
    for name, words in (("hpc-lccsd", PROGRAM), ("python", PROGRAM[:1])):
        (tools / name).write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
        (tools / name).chmod(0o755)
    shutil.copytree(ROOT / "jobs", tmp_path / "work/jobs")
    monkeypatch.chdir(tmp_path / "work")
    env = {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}", "HOME": str(tmp_path)}

    def run(line, status=0):
        if re.fullmatch(r"hpc-lccsd [^<>|&;$]*", line):  # in this process, which is quicker
            outcome = call(*shlex.split(line)[1:])
        else:
            outcome = launch("-c", line, program=["bash"], env=env, timeout=HOURS)
        assert outcome.status == status, f"{line}\n{outcome.err}"
        return outcome.err if status else outcome.out

    return run


def follow(examples, shell, folder):
    """A result file that the page does not make is that of a plain run: Rb's, for rb.h5."""
    script, printed = [], ""
    for example in examples:
        if example.kind == "file":
            with open(example.name, "w") as file:
                file.write(example.text)
        elif example.kind == "python":
            script.append(example.text)
        elif example.kind == "command":
            for name in (x for x in example.results_read if not os.path.exists(x)):
                (plain := folder / "manual").mkdir(parents=True, exist_ok=True)
                with chdir(plain):
                    shell(f"hpc-lccsd run {name.removesuffix('.h5')} -o {name}")
                shutil.copy(plain / name, name)
            assert_shown(example, shell(example.text))
    if script:
        printed = shell(f"python -c {shlex.quote(chr(10).join(script))}")
    return printed


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=MARKS.get(name, ()))
        for name, own in EXAMPLES.items()
        if any(x.shown for x in own)
    ],
)
def test_console_examples(name, shell, folder):
    follow([x for x in EXAMPLES[name] if x.shown is not None or x.kind == "file"], shell, folder)


def test_python_examples(shell, folder):
    """Those before the page's first command, which need no other package."""
    examples = takewhile(lambda x: x.kind == "python", EXAMPLES["exports.md"])
    assert "2p1/2 3d5/2" in follow(examples, shell, folder)


@pytest.mark.slow
@pytest.mark.timeout(HOURS)
@pytest.mark.parametrize(
    "name",
    [
        name
        for name, own in EXAMPLES.items()
        if any(x.kind == "command" and x.shown is None for x in own)
    ],
)
def test_a_page_from_top_to_bottom(name, shell, folder):
    if name == "exports.md":
        pytest.importorskip("atomic_physics")
    follow(EXAMPLES[name], shell, folder)


@pytest.mark.slow
@pytest.mark.timeout(HOURS)
@pytest.mark.parametrize("line", of_kind("comparison"))
def test_a_comparison_runs_for_its_first_species(line, shell, folder):
    """In a copy, since it rewrites the stored rows. The heavy tests compare the other species."""
    for name in ("validation", "docs"):
        shutil.copytree(ROOT / name, name)
    first = re.search(r"covers ([^,;]+)", shell(f"{line} none", status=2))[1]
    assert first.lstrip("0123456789") in shell(f"{line} {first} --folder {folder.parent}")


@pytest.mark.slow
@pytest.mark.timeout(HOURS)
@pytest.mark.parametrize("line", of_kind("benchmark"))
def test_a_benchmark_runs(line, shell):
    """In a copy, since it rewrites the manual's picture."""
    for name in ("scaling", "validation", "docs"):
        shutil.copytree(ROOT / name, name)
    for name in ("hpc_lccsd", ".git"):
        os.symlink(ROOT / name, name)
    shell(line)


@pytest.mark.slow
@pytest.mark.parametrize("line", of_kind("script"))
def test_the_script_that_runs_a_job(line):
    if not (ROOT / ".venv").exists():
        pytest.skip("it would build an environment in the source tree")
    found = subprocess.run(line, shell=True, cwd=ROOT, env=os.environ, capture_output=True)
    assert (found.returncode, b"Removal energies" in found.stdout) == (0, True), found.stderr


def test_no_example_is_passed_over():
    assert of_kind("unknown") == []
    assert len(of_kind("command")) > 20


@pytest.mark.parametrize("line", of_kind("command"))
def test_a_command_is_valid_input(line, monkeypatch):
    """What can be told at once, of the heavy ones too."""
    monkeypatch.chdir(ROOT)
    name, *words = shlex.split(re.split(r" [>|]", line.partition("hpc-lccsd ")[2])[0])
    flags = cli.commands[name].make_context(name, words).params
    if name in ("run", "estimate"):
        if not flags["source"].endswith(".toml") or os.path.exists(flags["source"]):
            make_plan(load_job(flags["source"], {key: flags.get(key) for key in Job.model_fields}))
    elif name == "properties":
        core = core_of(parse_species("Sr")) if str(flags["path"]) == "sr.h5" else None
        check_request(Request.read({key: flags[key] for key in Request.model_fields}, core))


def test_every_key_and_field_is_in_the_reference():
    names = [*Job.model_fields, *Request.model_fields, *(x.name for x in fields(State))]
    text = (ROOT / "docs/reference.md").read_text()
    assert [x for x in names if f"`{x.removesuffix('_uncertainty')}`" not in text] == []


def test_the_source_names_only_pages_that_exist():
    folders = "hpc_lccsd", "scaling", "tests", "validation"
    text = "".join(path.read_text() for name in folders for path in (ROOT / name).rglob("*.py"))
    pages = set(re.findall(r"docs/[\w-]+\.md", text))
    assert pages and [page for page in pages if not (ROOT / page).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
