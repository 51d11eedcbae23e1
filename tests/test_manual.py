"""The manual's examples run, and print what the manual shows."""

import re
import shlex
import sys

import pytest
from pytest import approx

from hpc_lccsd.job.keys import Job, Request

from commands import PROGRAM, ROOT, call, launch

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = re.compile(r"[-+]?\d+\.\d+(?:e[-+]\d+)?")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def split(line):
    """A line's words, and its numbers. The last digit may differ between processors."""
    return NUMBER.sub("#", line).split(), [float(x) for x in NUMBER.findall(line)]


def printed_by(command):
    launcher, arguments = command.split("hpc-lccsd ")
    program = [*launcher.split(), *PROGRAM]
    outcome = (
        launch(*shlex.split(arguments), program=program)
        if launcher
        else call(*shlex.split(arguments))
    )
    assert outcome.status == 0, outcome.err
    return [split(line) for line in outcome.out.splitlines()]


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md"])
def test_console_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for text in blocks(ROOT / name, "toml"):
        (tmp_path / "ca.toml").write_text(text)
    examples = "".join(blocks(ROOT / name, "console")).split("$ ")[1:]
    assert examples
    for command, *shown in map(str.splitlines, examples):
        printed = printed_by(command)
        for line in filter(None, shown):
            words, numbers = split(line)
            units = [10 ** -len(x.split(".")[1]) * ("e" not in x) for x in NUMBER.findall(line)]
            close = [approx(x, rel=1e-5, abs=1.5 * u) for x, u in zip(numbers, units, strict=True)]
            assert (words, close) in printed, line


def test_python_examples(tmp_path):
    script = "\n".join(blocks(ROOT / "docs/api.md", "python"))
    outcome = launch("-c", script, program=[sys.executable], cwd=tmp_path)
    assert outcome.status == 0, outcome.err
    assert "2p1/2 3d5/2" in outcome.out


@pytest.mark.parametrize(("keys", "name"), [(Job, "jobs.md"), (Request, "properties.md")])
def test_every_key_is_in_the_reference(keys, name):
    text = (ROOT / "docs" / name).read_text()
    assert [key for key in keys.model_fields if f"`{key}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
