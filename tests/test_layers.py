"""A folder imports only from the layers above it in the table of docs/architecture.md."""

import ast
import re

from commands import ROOT

PACKAGE = ROOT / "hpc_lccsd"
SECTORS = r"observables\.(one_electron|two_electrons|one_hole|closed_shell)\."
NO_PHYSICS = {"errors", "numerics", "tensors"}


def layers():
    """The names in each row of the manual's first table, from the top."""
    rows = re.findall(r"(?m)^\| (\d+) \| ([^|]*) \|", (ROOT / "docs/architecture.md").read_text())
    return {name: int(layer) for layer, cell in rows for name in re.findall(r"`(\w+)", cell)}


def imports():
    """(file, its folder, the module that it imports), those inside functions included."""
    for path in PACKAGE.rglob("*.py"):
        folder = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, folder, name.name) for name in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((path, folder, f"{node.module}.{name.name}") for name in node.names)


def within_the_package():
    for path, folder, module in imports():
        top, _, rest = module.partition(".")
        if top == "hpc_lccsd" and (other := rest.split(".")[0]) not in (folder, "__version__"):
            yield path, folder, other


def test_imports_point_one_way():
    layer = layers()
    assert set(layer) == {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert [(p.name, a, b) for p, a, b in within_the_package() if layer[b] >= layer[a]] == []


def test_the_tools_know_no_physics_and_the_equations_no_storage():
    found = list(within_the_package())
    assert {other for _, folder, other in found if folder in NO_PHYSICS} == {"errors", "numerics"}
    assert {other for _, folder, other in found if folder == "equations"} == {"tensors"}


def test_one_folder_knows_mpi():
    folders = {path.parent for path, _, module in imports() if "mpi4py" in module}
    assert folders == {PACKAGE / "numerics/parallel"}


def test_observables_know_no_amplitudes():
    """They reach a sector through the protocol of spectrum.py, which report.py alone opens."""
    shared = [(p, m) for p, _, m in imports() if p.parent == PACKAGE / "observables"]
    assert {p.name for p, m in shared if re.search(SECTORS, m)} == {"report.py"}
    assert [m for _, m in shared if re.match(r"hpc_lccsd\.(sd|compact|tensors)\.", m)] == []


def test_the_ccsd_equations_fit_on_one_screen():
    assert len((PACKAGE / "equations/ccsd.py").read_text().splitlines()) <= 40
