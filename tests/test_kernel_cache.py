"""A cached kernel is used on its own processor and with its own sources, and nowhere else."""

import json
import platform
import shutil
import sys

import pytest

from commands import ROOT, launch

KERNEL = """
from hpc_lccsd.numerics.arrays import kernel
{imports}
@kernel("i8()")
def {name}():
    return {value}
"""
FILES = {
    "inner": ("", "1"),
    "caller": ("from hpc_lccsd.inner import inner", "10 * inner()"),
    "by_module": ("from hpc_lccsd import constants", "1 + constants.SCALE"),
    "scaled": ("from hpc_lccsd.constants import SCALE", "SCALE"),
    "lanes": ("from hpc_lccsd.numerics.simd import LANES", "LANES"),
}
REPORT = """
import importlib, json, sys
kernels = {n: getattr(importlib.import_module(f"hpc_lccsd.{n}"), n) for n in sys.argv[1:]}
hits = lambda k: k.of(k.precisions[0]).dispatcher.stats.cache_hits
print(json.dumps({n: [k(), "cached" if hits(k) else "new"] for n, k in kernels.items()}))
"""


@pytest.fixture
def package(tmp_path):
    """A copy of the package, with a few kernels that compile at once."""
    package = tmp_path / "hpc_lccsd"
    shutil.copytree(ROOT / "hpc_lccsd", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "constants.py").write_text("SCALE = 100")
    for name, (imports, value) in FILES.items():
        (package / f"{name}.py").write_text(KERNEL.format(name=name, imports=imports, value=value))
    return package


def python(package, *arguments, **env):
    env |= {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"}
    outcome = launch("-c", *arguments, program=[sys.executable], cwd=package.parent, env=env)
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


@pytest.mark.long
def test_an_edit_renews_the_kernels_that_depend_on_it_and_no_others(package):
    lanes = python(package, REPORT, *FILES)["lanes"][0]
    (package / "inner.py").write_text(KERNEL.format(name="inner", imports="", value="2"))
    assert python(package, REPORT, *FILES) == {
        "inner": [2, "new"],
        "caller": [20, "new"],
        "by_module": [101, "cached"],
        "scaled": [100, "cached"],
        "lanes": [lanes, "cached"],
    }
    (package / "constants.py").write_text("SCALE = 300")
    assert python(package, REPORT, "caller", "by_module", "scaled") == {
        "caller": [20, "cached"],
        "by_module": [301, "new"],
        "scaled": [300, "new"],
    }


def test_a_kernel_loaded_for_python_alone_is_whole_in_one_that_is_compiled_later(package):
    python(package, REPORT, "inner")
    assert python(package, REPORT, "inner", "caller") == {
        "inner": [1, "cached"],
        "caller": [10, "new"],
    }
    assert python(package, REPORT, "caller") == {"caller": [10, "cached"]}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
def test_each_processor_has_its_own_index(package):
    """The generic processor has two lanes, whatever the node that compiles for it has."""
    assert python(package, REPORT, "lanes", NUMBA_CPU_NAME="generic") == {"lanes": [2, "new"]}
    other = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}
    assert python(package, REPORT, "lanes", **other) == {"lanes": [2, "new"]}
    assert len(list(package.glob("__pycache__/lanes.*.nbi"))) == 2
    assert python(package, REPORT, "lanes", NUMBA_CPU_NAME="generic") == {"lanes": [2, "cached"]}


def test_old_entries_go(package):
    script = """
import importlib
from hpc_lccsd import constants
from hpc_lccsd import inner
from hpc_lccsd.numerics import kernel_cache
from hpc_lccsd import scaled
inner.inner()
for constants.SCALE in range(kernel_cache.MOST_ENTRIES + 2):
    importlib.reload(scaled).scaled()
last = importlib.reload(scaled).scaled
print([kernel_cache.MOST_ENTRIES, len(last.of(last.precisions[0]).dispatcher.stats.cache_hits)])
"""
    kept, hits = python(package, script)
    assert hits == 1
    assert len(list(package.glob("__pycache__/scaled.*.nb?"))) == 2 * kept
    assert len(list(package.glob("__pycache__/inner.*.nb?"))) == 2


def test_the_vector_kernels_depend_on_the_code_that_emits_them():
    from hpc_lccsd.numerics import kernel_cache, products, simd
    from hpc_lccsd.sd import mixing, particle_ladder

    def sources(kernel):
        found = set(kernel_cache._of_function(kernel.of(kernel.precisions[0]).__wrapped__, set()))
        files = simd, products, mixing, particle_ladder
        return {file for file in files if kernel_cache._file_digest(file.__file__) in found}

    assert sources(products.multiply) == {simd, products}
    assert sources(mixing.mix) == {simd, mixing}
    assert sources(particle_ladder._through_y) == {simd, products, mixing, particle_ladder}


def test_only_a_run_that_must_compile_says_so(package):
    script = """
import json
from hpc_lccsd import caller, scaled
from hpc_lccsd.numerics import compile_notice
said = []
with compile_notice.told_to(said.append):
    caller.caller(), scaled.scaled()
print(json.dumps(said))
"""
    (said,) = python(package, script)
    assert "compiling" in said
    assert python(package, script) == []


def test_dhf_needs_no_compiler(package):
    script = """
import json, sys, hpc_lccsd
hpc_lccsd.run("Li", method="dhf", lmax=1, splines=20)
print(json.dumps([name for name in ("numba", "scipy", "h5py") if name in sys.modules]))
"""
    assert python(package, script) == []
