"""The equations with triples against versions with magnetic quantum numbers, on any ranks."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.compact.densities import Bra
from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.space import CompactSpace
from hpc_lccsd.compact.triples import StateTriples
from hpc_lccsd.compact.vectors import CompactVectors
from hpc_lccsd.equations import forms
from hpc_lccsd.equations.forms import RHO1, RHO2, RHO3, T1, T2, T3
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.operators import allowed_waves
from hpc_lccsd.orbitals.compress import uncompressed
from hpc_lccsd.sd.equations import System
from hpc_lccsd.tensors.program import Program

from magnetic import expand, expand_triples, random_amplitudes
from oracle import (
    ccsdt,
    clebsch,
    einsum,
    exchanged,
    my_part,
    oracle_for,
    random_vector,
    valence_ccsdt,
    whole_layout,
)

pytestmark = pytest.mark.mpi


def plain(tensors):
    return [*map(expand, tensors[:2]), expand_triples(tensors[2])]


def flat(vectors, tensors):
    vector = vectors.with_triples(tensors[2])
    vector[: vectors.head] = vectors.head_of(tensors[:2])
    return vector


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
    x, y = flat(vectors, rho), flat(vectors, random_amplitudes(frame, case.rng))
    norm = sum(np.sum(own**2) / n for own, n in zip(plain(rho), (1, 2, 12), strict=True))
    assert vectors.dot(x, x) == pytest.approx(norm / (parse_state(state).two_j + 1), rel=1e-12)
    layouts = whole_layout(case.basis), whole_layout(case.basis, v)
    ccsd = [my_part(world, layout, random_vector(layout, 1, 0.1)) for layout in layouts]
    equations = StateTriples(vectors, (*ccsd, -0.1), core)

    def check_amending(energy=-0.2):
        for is_step in (False, True):
            amended = vectors.divide(y, energy) if is_step else y.copy()
            tail, product = (
                amended[vectors.head :].copy(),
                equations.amend_and_apply(amended, energy, is_step),
            )
            assert np.array_equal(amended[vectors.head :], tail)
            assert_allclose(product, equations.apply(amended), rtol=0, atol=1e-10)

    head = vectors.head
    check_amending()
    there = vectors.dot(y, product := equations.apply(x))
    assert_allclose(
        equations.head_of_remainder(x[:head], x, 0.3), (product - 0.3 * x)[:head], atol=1e-11
    )
    equations.transpose(x)
    check_amending()
    assert vectors.dot(equations.apply(y), x) == pytest.approx(there, rel=1e-11)
    assert vectors.dot(equations.apply(x), y) != pytest.approx(there, rel=1e-3)


def test_a_density_between_states_whose_spaces_differ(case):
    """Each space is all the particles, in its own random rotation, so nothing is lost."""
    basis, rng = case.basis, case.rng
    sides = []
    for state in ("3s1/2", "2p3/2"):
        turned = [
            own @ np.linalg.qr(rng.normal(size=[own.shape[1]] * 2))[0]
            for own in case.space.particles
        ]
        frame = Frame(
            case.system, CompactSpace(case.space.holes, turned), basis.index(parse_state(state))
        )
        tensors, vectors = random_amplitudes(frame, rng), CompactVectors(frame)
        blocks = zip(case.space.overlaps(frame.space), frame.particles.sectors.two_j, strict=True)
        turn = block_diag(*(np.kron(block, np.eye(j + 1)) for block, j in blocks))
        sides.append((vectors, flat(vectors, tensors), turn, plain(tensors)))

    def straight(arrays, turn):
        for n, array in enumerate(arrays, 1):
            for axis in range(n):
                array = np.moveaxis(np.tensordot(turn, array, (1, axis)), 0, axis)
            yield array

    (of_w, left, turn_w, l), (of_v, right, turn_v, r) = sides
    core = random_amplitudes(Frame(case.system, of_w.frame.space), rng)
    core[0] = core[0].scaled(0.0)  # the singles belong to the operator
    t, l, r = ([*straight(*pair)] for pair in ((plain(core), turn_w), (l, turn_w), (r, turn_v)))
    density = Bra(of_w, left, left, dict(zip((T1, T2, T3), core, strict=True))).density(of_v, right)

    waves = np.arange(basis.energies.size) // basis.size
    reduced = (
        rng.normal(size=[len(waves)] * 2)
        * allowed_waves(Operator(1, -1, None), basis.waves)[np.ix_(waves, waves)]
    )
    z, none = case.oracle.tensor(reduced, 1)[np.ix_(case.order, case.order)], 0 * case.g
    acted, (_, z1, z2, _) = valence_ccsdt(z, none, t, r), ccsdt(z, none, *t)
    acted[1] += exchanged(einsum("mv,nb->mnvb", r[0], z1), 0, 1)
    acted[2] += exchanged(einsum("mv,nrbc->mnrvbc", r[0], z2), 0, 1, 2)
    acted[2] += exchanged(exchanged(einsum("mnvb,rc->mnrvbc", r[1], z1), 2, 0, 1), 4, 5)
    expected = sum(  # at m = 1/2
        np.sum(np.take(bra, 1, n) * np.take(ket, 2, n)) / orders
        for n, orders, bra, ket in zip((1, 2, 3), (1, 2, 12), l, acted, strict=True)
    )
    columns = [np.eye(len(waves))[:, case.space.holes]]
    columns = np.hstack(columns + [block_diag(*own.frame.space.particles) for own in (of_w, of_v)])
    _, p, q, d = density[:, density[0] == 1]
    found = d @ (columns.T @ reduced @ columns)[p.astype(int), q.astype(int)] * of_w.dot(left, left)
    close([found * clebsch(3, 1, 2, 0, 1, 1) / np.sqrt(2)], [expected])
