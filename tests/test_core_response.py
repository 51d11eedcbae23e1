"""What the elements of CCSDT lose because the core's amplitudes do not respond to the operator.

Both formulas are evaluated among determinants, in models small enough for exact diagonalization.
"""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, gmres

import hpc_lccsd
from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.observables.operators import MULTIPOLES, magnetic_hyperfine, orbital_matrix

from fock import Sector, solved
from oracle import Oracle, einsum

pytestmark = pytest.mark.slow


class Model:
    """The first `count` spin-orbitals are the core. Vectors are over the determinants."""

    def __init__(self, e, g, m, count):
        self.closed, self.open = Sector(m, count, 0), Sector(m, count, 1)
        h = np.diag(e) - einsum("pdqd->pq", g[:, :count, :, :count])
        self.h = {x: x.one_body(h) + x.two_body(g) for x in (self.closed, self.open)}
        self.e, closed = e, self.closed
        self.excitations = closed.masks[(closed.rank > 0) & (closed.rank <= 3)]
        self.tables = {x: x.excited_by(self.excitations) for x in self.h}
        self.kept = np.searchsorted(closed.masks, self.excitations)
        self.gaps = (closed.energies(e) - e[:count].sum())[self.kept]
        self.vacuum = 1.0 * (closed.rank == 0)
        self.signs = self.operator(closed, 1 + 0 * self.gaps) @ self.vacuum

        def residual(t):
            self.t = {x: self.operator(x, t[0]) for x in self.h}
            return [self.amplitudes(self.dressed(closed, self.h[closed], self.vacuum)) / self.gaps]

        residual(solved(residual, [self.gaps.shape]))

    def operator(self, sector, amplitudes):
        which, target, source, sign = self.tables[sector]
        return csr_array((sign * amplitudes[which], (target, source)), (len(sector.masks),) * 2)

    def amplitudes(self, vector):
        return (self.signs * vector)[self.kept]

    def dressed(self, sector, matrix, vector, left=False):
        """exp(-T) matrix exp(T), from either side."""

        def exponential(t, x):
            total = x
            for order in range(1, 9):
                total = total + (x := t @ x / order)
            return total

        t = -self.t[sector].T if left else self.t[sector]
        return exponential(-t, (matrix.T if left else matrix) @ exponential(t, vector))

    def eigenvector(self, v, apply, kept):
        start = 1.0 * (self.open.masks == self.open.core | 1 << v)
        kept, energies = kept & (start == 0), self.open.energies(self.e)
        gaps = np.maximum(energies - energies @ start, 0.1)[kept]

        def whole(x):
            (vector := start.copy())[kept] = x
            return vector

        def residual(x):
            acted = apply(whole(x[0]))
            return [(acted[kept] - acted @ start * x[0]) / gaps]

        vector = whole(solved(residual, [gaps.shape])[0])
        return apply(vector) @ start, vector

    def exact(self, v):
        vector = self.eigenvector(v, self.h[self.open].dot, True)[1]
        return vector / np.linalg.norm(vector)

    def state(self, v):
        def side(left):
            def apply(x):
                return self.dressed(self.open, self.h[self.open], x, left)

            return self.eigenvector(v, apply, self.open.rank <= 2)

        (energy, right), (_, left) = side(False), side(True)
        return energy, left / (left @ right), right

    def element(self, z, bra, ket):
        """L z R, and that with the response u of the core, for which (J - omega) u = -xi."""
        closed, sector, (left, right) = self.closed, self.open, (bra[1], ket[2])
        constant = self.dressed(closed, self.h[closed], self.vacuum)
        xi, omega = self.dressed(closed, closed.one_body(z), self.vacuum), bra[0] - ket[0]

        def jacobian(u):
            u = self.operator(closed, u)
            acted = self.dressed(closed, self.h[closed], u @ self.vacuum) - u @ constant
            return self.amplitudes(acted)

        def shifted(u):
            return (jacobian(u) - omega * u) / self.gaps

        matrix = LinearOperator(2 * self.gaps.shape, shifted, dtype=float)
        u, failed = gmres(matrix, -self.amplitudes(xi) / self.gaps, rtol=1e-8, restart=60)
        assert not failed
        plain = left @ self.dressed(sector, sector.one_body(z), right)
        u = self.operator(sector, u)
        acted = self.dressed(sector, self.h[sector], u @ right)
        acted -= u @ self.dressed(sector, self.h[sector], right)
        return plain, plain + left @ (acted - omega * (u @ right))


def errors(species, radius, shells):
    """[element, formula], relative to the exact s-p dipole element and hyperfine A of s and p."""
    keys = {"lmax": 1 + ("d" in shells), "splines": 30, "orbitals": 4, "radius": radius}
    basis = hpc_lccsd.run(species, method="dhf", states="core", **keys)._basis
    oracle = Oracle(basis)
    kept = np.concatenate([oracle.states(basis.index(parse_state(x))) for x in shells.split()])
    count = int(np.sum(kept < oracle.n_core))
    model = Model(oracle.e[kept], oracle.g[np.ix_(*[kept] * 4)], oracle.m[kept], count)
    free = (kept >= oracle.n_core) & (oracle.m[kept] == 1)
    s, p = (int(np.argmax(free & (oracle.l[kept] == l))) for l in (0, 1))
    states, exact = ({v: find(v) for v in (s, p)} for find in (model.state, model.exact))

    def of(operator, w, v):
        z = oracle.tensor(orbital_matrix(operator, basis), 1)[np.ix_(kept, kept)]
        both = model.element(z, states[w], states[v]), model.element(z.T, states[v], states[w])
        return np.mean(both, axis=0) / (exact[w] @ model.open.one_body(z) @ exact[v]) - 1

    hyperfine = magnetic_hyperfine(0.0)
    return np.array([of(MULTIPOLES["E1"], s, p), of(hyperfine, s, s), of(hyperfine, p, p)])


def test_both_formulas_are_exact_for_three_electrons():
    assert np.abs(errors("Li", 4, "1s 2s 2p1/2 2p3/2 3s 3p1/2 3p3/2")).max() < 1e-6


@pytest.mark.parametrize(
    ("species", "radius", "shells"),
    [
        ("Na", 4, "2p1/2 2p3/2 3s 3p1/2 3p3/2 3d3/2 3d5/2"),
        ("K", 7, "3p1/2 3p3/2 4s 4p1/2 4p3/2 3d3/2 3d5/2"),
        ("Ca+", 7, "3p1/2 3p3/2 4s 4p1/2 4p3/2 3d3/2 3d5/2"),
    ],
)
def test_with_a_core_of_six_electrons_the_response_is_as_small_as_the_quadruples(
    species, radius, shells
):
    plain, responding = errors(species, radius, shells).T
    assert 1e-4 < np.abs(responding - plain).max() < 5e-4
    assert max(np.abs(plain).max(), np.abs(responding).max()) < 3e-4
