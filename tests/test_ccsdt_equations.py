"""The equations with triples against versions with magnetic quantum numbers, on any ranks."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hpc_lccsd.algebra.program import Program
from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.space import CompactSpace
from hpc_lccsd.compact.triples import StateTriples
from hpc_lccsd.compact.vectors import CompactVectors
from hpc_lccsd.equations import forms
from hpc_lccsd.equations.forms import RHO1, RHO2, RHO3, T1, T2, T3
from hpc_lccsd.integrals.compress import uncompressed
from hpc_lccsd.sd.equations import System

from magnetic import expand, expand_triples, random_amplitudes
from oracle import ccsdt, my_part, oracle_for, random_vector, valence_ccsdt, whole_layout

pytestmark = pytest.mark.mpi


def plain(tensors):
    return [*map(expand, tensors[:2]), expand_triples(tensors[2])]


def close(found, expected):
    for actual, desired in zip(found, expected, strict=True):
        assert np.abs(desired).max() > 1e-3
        assert_allclose(actual, desired, rtol=0, atol=1e-11 * np.abs(desired).max())


@pytest.fixture(scope="module")
def case(world):
    """Six electrons in s and p shells, and 18 states above them."""
    oracle = oracle_for("1s2 2s2 2p1/2^2", 1, 3)
    basis, rng = oracle.basis, np.random.default_rng(7)
    system = System(world, basis, uncompressed(basis))
    space = CompactSpace(np.sort(basis.core), [np.eye(basis.size)[:, own] for own in basis.excited])
    order = np.append(
        np.argsort(oracle.orbital[oracle.o], kind="stable"), np.arange(len(oracle.e))[oracle.x]
    )
    e, g = oracle.e[order], oracle.g[np.ix_(order, order, order, order)]
    frame = Frame(system, space)
    core = dict(zip((T1, T2, T3), random_amplitudes(frame, rng), strict=True))
    return SimpleNamespace(**locals())


def test_the_core(case):
    energy, *residuals = Program(forms.core_with_triples(), case.frame.integrals(True))(case.core)
    close([float(energy), *plain(residuals)], ccsdt(case.e, case.g, *plain([*case.core.values()])))


@pytest.mark.parametrize("state, core_triples", [("2p3/2", True), ("3s1/2", False)])
def test_a_state_and_its_transpose(case, world, state, core_triples):
    v = case.basis.index(parse_state(state))
    frame, core = Frame(case.system, case.space, v), dict(case.core)
    amplitudes = plain([*core.values()])
    if not core_triples:
        del core[T3]
        amplitudes[2] *= 0
    rho = random_amplitudes(frame, case.rng)
    program = Program(forms.right(core_triples), frame.integrals(True) | core)
    found = program(dict(zip((RHO1, RHO2, RHO3), rho, strict=True)))
    close(plain(found), valence_ccsdt(case.e, case.g, amplitudes, plain(rho)))

    vectors = CompactVectors(frame)
    x, y = (vectors.tail_of(own[2]) for own in (rho, random_amplitudes(frame, case.rng)))
    x[: vectors.head] = vectors.head_of(rho[:2])
    y[: vectors.head] = vectors.head_of(random_amplitudes(frame, case.rng)[:2])
    norm = sum(np.sum(own**2) / n for own, n in zip(plain(rho), (1, 2, 12), strict=True))
    assert vectors.dot(x, x) == pytest.approx(norm / (parse_state(state).two_j + 1), rel=1e-12)
    layouts = whole_layout(case.basis), whole_layout(case.basis, v)
    ccsd = [my_part(world, layout, random_vector(layout, 1, 0.1)) for layout in layouts]
    equations = StateTriples(vectors, (*ccsd, -0.1), core)
    there = vectors.dot(y, equations.apply(x))
    equations.transpose(x)
    assert vectors.dot(equations.apply(y), x) == pytest.approx(there, rel=1e-11)
    assert vectors.dot(equations.apply(x), y) != pytest.approx(there, rel=1e-3)
