import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

import hpc_lccsd
from hpc_lccsd.numerics.parallel.limits import HEAP
from hpc_lccsd.numerics.parallel.threads import single_blas_thread
from hpc_lccsd.numerics.parallel.world import World
from validation.common import folder_for_this_source

from commands import SMALL

HEAP.take_over()  # as the command line does
settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("long"):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def world():
    with single_blas_thread():
        yield World()


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "li.h5"
    hpc_lccsd.run("Li", states="2s", output=path, **SMALL)
    return path


@pytest.fixture
def path(original, tmp_path):
    """A copy of a small stored result."""
    return shutil.copy(original, tmp_path / "li.h5")


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """For the slow tests' runs, which HPC_LCCSD_RESULTS keeps."""
    results = os.environ.get("HPC_LCCSD_RESULTS") or tmp_path_factory.mktemp("results")
    return folder_for_this_source(Path(results))
