import pytest
from hypothesis import settings

from hpc_lccsd.parallel.threads import single_blas_thread
from hpc_lccsd.parallel.world import World

settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def world():
    with single_blas_thread():
        yield World()
