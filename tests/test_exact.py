"""CCSDT and its matrix elements beside exact diagonalization, ebcc and a finite field."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, eigsh

import hpc_lccsd
from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.compact.densities import Bra
from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.space import CompactSpace
from hpc_lccsd.compact.vectors import CompactVectors
from hpc_lccsd.equations.forms import T1, T2, T3
from hpc_lccsd.integrals.compress import uncompressed
from hpc_lccsd.properties.operators import MULTIPOLES, magnetic_hyperfine, orbital_matrix
from hpc_lccsd.sd.equations import System

from fock import Determinants
from magnetic import expand, expand_triples, random_amplitudes
from oracle import Oracle, clebsch, einsum, exchanged, oracle_for, valence_ccsdt

EXACT = {"method": "ccsdt", "space": "full", "compression": 1e-7, "tolerance": 1e-10}
HYPERFINE = magnetic_hyperfine(0.0)
# ebcc 1.6's, on the exact integrals of the same orbitals. A state's is that of its determinant with
# one more hole. The slow test makes the core's again, and needs the extra `outside`.
BORON = {"lmax": 1, "splines": 24, "orbitals": 4, "radius": 12}
EBCC = {"core": -0.0566449486, "2p1/2": 0.0052514503, "3s1/2": -0.0070160628}


def test_boron_equals_ebcc():
    result = hpc_lccsd.run("B", states=list(EBCC)[1:], **BORON, **EXACT | {"tolerance": 1e-8})
    found = [stage.correlation for stage in (result.core, *result.states)]
    assert_allclose(found, list(EBCC.values()), rtol=0, atol=1e-8)
    assert min(abs(stage.triples) for stage in (result.core, *result.states)) > 1e-6


@pytest.fixture(scope="module")
def lithium(tmp_path_factory):
    """Three electrons in 24 spin-orbitals, and the Hamiltonian among their 2024 determinants."""
    path = tmp_path_factory.mktemp("exact") / "li.h5"
    keys = {"lmax": 1, "splines": 24, "orbitals": 3, "radius": 4, "states": "2s,2p"}
    result = hpc_lccsd.run("Li", output=path, **keys, **EXACT)
    oracle = Oracle(result._basis)
    h = np.diag(oracle.e) - einsum("pdqd->pq", oracle.g[:, oracle.o, :, oracle.o])

    def lowest(electrons, occupied, field=0):
        """The eigenstate that is mostly this determinant."""
        space = spaces[electrons]
        start = space.state(occupied)
        one, size = h + field, len(start)
        matrix = LinearOperator(
            (size, size), lambda x: space.one_body(one, x) + space.two_body(oracle.g, x), float
        )
        energies, vectors = eigsh(matrix, 1, which="SA", v0=start, tol=1e-13, ncv=min(size, 30))
        assert abs(vectors[:, 0] @ start) > 0.9
        return energies[0], vectors[:, 0] * np.sign(vectors[:, 0] @ start)

    spaces = {n: Determinants(oracle, n) for n in (2, 3)}
    return SimpleNamespace(**locals())
