"""The public surface, which later releases must keep."""

import sys

import pytest

import hpc_lccsd

from commands import ROOT, SMALL_FLAGS, call, launch


def test_importing_and_loading_start_no_mpi_and_change_no_logging():
    script = """
import logging, sys
from hpc_lccsd import *
load(sys.argv[1])
estimate("Li")
MPI = sys.modules.get("mpi4py.MPI")
print(bool(MPI and MPI.Is_initialized()), logging.root.handlers, logging.root.level)
"""
    found = launch("-c", script, ROOT / "tests/data/format-1.h5", program=[sys.executable])
    assert found.out.split() == ["False", "[]", "30"], found.err


def test_json_fields():
    document = call("run", "Li", "--states", "2p", *SMALL_FLAGS, "--json").json
    shared = {"second_order", "correlation", "iterations", "converged"}
    assert shared | {"seconds"} <= set(document["core"])
    for state, name in zip(document["states"], ("2p1/2", "2p3/2"), strict=True):
        assert shared | {"dhf", "weight"} <= set(state)
        assert (state["state"], state["removal_energy_cm"] > 0) == (name, True)


def test_errors_are_exceptions():
    with pytest.raises(hpc_lccsd.InputError, match="did you mean 'lmax'"):
        hpc_lccsd.run("Li", lmx=2)
    with pytest.raises(hpc_lccsd.StorageError, match="cannot read"):
        hpc_lccsd.load("missing.h5")


def test_without_an_mpi_library_the_message_says_how_to_get_one():
    assert launch("run", "Li", env={"MPI4PY_LIBMPI": "/nowhere/libmpi.so"}).refused(
        "pip install mpich"
    )


def test_the_citation_has_this_version():
    version = call("--version").out.split()[1]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
