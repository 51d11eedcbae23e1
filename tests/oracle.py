"""The equations with explicit magnetic quantum numbers, written for clarity and nothing else.

Angular factors come from SymPy, so nothing here shares algebra with the code under test.
"""

from functools import cache, partial

import numpy as np
from sympy import Rational, pi, sqrt
from sympy.physics.wigner import clebsch_gordan, gaunt

from hpc_lccsd.atom.shells import parse_core
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.grid import Grid
from hpc_lccsd.orbitals.settings import BasisSettings
from hpc_lccsd.sd.layout import Layout

einsum = partial(np.einsum, optimize=True)


def random_basis(core="[Ne] 3d10", lmax=2, orbitals=3, seed=1):
    """The equations hold for any radial functions, so these are random."""
    rng = np.random.default_rng(seed)
    settings = BasisSettings(40, parse_core(core), 4.0, 3.0, 20, orbitals, lmax)
    grid = Grid(np.array([0.0, 1.0, 3.0]))
    shape = (2 * lmax + 1, orbitals)
    energies = 3.0 * np.arange(orbitals) + rng.uniform(0, 1, shape)
    basis = Basis(settings, grid, energies, rng.normal(0, 0.5, (2, *shape, len(grid.r))))
    energies.flat[basis.core] -= 12
    return basis


@cache
def clebsch(j1, m1, j2, m2, j, m):
    """Doubled arguments."""
    if m1 + m2 != m or abs(m1) > j1 or abs(m2) > j2 or abs(m) > j:
        return 0.0
    return float(clebsch_gordan(*(Rational(x, 2) for x in (j1, j2, j, m1, m2, m))))


@cache
def coupling(j1, j2, j):
    """<j1 m1 j2 m2|j m> as [m1, m2, m]."""
    m1, m2, m = (range(-x, x + 1, 2) for x in (j1, j2, j))
    return np.array([[[clebsch(j1, a, j2, b, j, c) for c in m] for b in m2] for a in m1])


@cache
def harmonic(l1, j1, m1, k, l2, j2, m2):
    """<l1 j1 m1|C^k_q|l2 j2 m2> between spinor harmonics, with q = m1 - m2."""
    total, q = 0.0, (m1 - m2) // 2
    for spin in (-1, 1):
        weight = clebsch(2 * l1, m1 - spin, 1, spin, j1, m1)
        weight *= clebsch(2 * l2, m2 - spin, 1, spin, j2, m2)
        a, b = (m1 - spin) // 2, (m2 - spin) // 2
        if weight and abs(q) <= k:
            integral = gaunt(l1, k, l2, -a, q, b) * sqrt(4 * pi / (2 * k + 1))
            total += weight * (-1) ** a * float(integral)
    return total


class Oracle:
    """Spin-orbitals, core first. `g` is antisymmetrized; `o` and `x` slice core and excited."""

    def __init__(self, basis):
        self.basis = basis
        others = np.setdiff1d(np.arange(basis.energies.size), basis.core)
        states = [
            (p, basis.shell(p).l, basis.shell(p).two_j, m)
            for p in (*basis.core, *others)
            for m in range(-basis.shell(p).two_j, basis.shell(p).two_j + 1, 2)
        ]
        self.orbital, self.l, self.j, self.m = np.array(states).T
        self.e = basis.energies.flat[self.orbital]
        self.n_core = int(np.isin(self.orbital, basis.core).sum())
        self.o, self.x = slice(self.n_core), slice(self.n_core, None)
        values = basis.values.reshape(2, -1, len(basis.grid.r))
        rho = einsum("cpx,crx->xpr", values, values)
        q = (self.m[:, None] - self.m) // 2
        p, r, t, s = np.nonzero(q[:, :, None, None] == -q)  # what conserves m
        plain, n = np.zeros((len(states),) * 4), self.orbital
        for k in range(basis.waves + 1):
            c = np.array([[harmonic(*p[1:], k, *r[1:]) for r in states] for p in states])
            radial = einsum("xpr,xqs->pqrs", rho, basis.grid.potential(k, rho))
            plain[p, t, r, s] += (c * (-1.0) ** q)[p, r] * c[t, s] * radial[n[p], n[t], n[r], n[s]]
        self.g = plain - plain.transpose(0, 1, 3, 2)

    def states(self, orbital):
        return np.flatnonzero(self.orbital == orbital)

    def expand(self, layout, vector):
        """A whole vector as rho[p, a] and rho~[p, q, a, b] over all spin-orbitals."""
        count, size = len(self.e), layout.size
        singles, doubles = np.zeros((count,) * 2), np.zeros((count,) * 4)
        plain = layout.singles(vector) / layout.singles_weight
        for lead, row in zip(layout.leads, plain, strict=True):
            for slot, value in enumerate(row):
                singles[self.states(lead // size * size + slot), self.states(lead)] = value
        by_wave = [
            np.array([self.states(wave * size + slot) for slot in range(size)])
            for wave in range(layout.slots.waves)
        ]
        for i, tile in enumerate(layout.tiles(vector)):
            column = layout.column[i]
            a, b = self.states(layout.lead[column]), self.states(layout.hole[column])
            m, n = by_wave[layout.wave_m[i]], by_wave[layout.wave_n[i]]
            total = 2 * int(layout.J[column])
            block = np.einsum(
                "mn,ijM,klM->minjkl",
                tile / layout.weight[i],
                coupling(m.shape[1] - 1, n.shape[1] - 1, total),
                coupling(len(a) - 1, len(b) - 1, total),
            ).reshape(m.size, n.size, len(a), len(b))
            # Equal indices hold both orders already, and are counted again below.
            repeats = (1 + (layout.wave_m[i] == layout.wave_n[i])) * (1 + (a[0] == b[0]))
            doubles[np.ix_(m.ravel(), n.ravel(), a, b)] += block / repeats
        doubles = doubles - doubles.transpose(1, 0, 2, 3)
        return singles, doubles - doubles.transpose(0, 1, 3, 2)

    def terms(self, singles, doubles):
        """Right-hand sides by name, for any a and b, with the sums over b, c, d in the core."""
        g, o, x = self.g, self.o, self.x

        def p_mn(f):
            return f - f.transpose(1, 0, 2, 3)

        def p_ab(f):
            return f - f.transpose(0, 1, 3, 2)

        ladder = np.zeros_like(doubles)  # every double has a core orbital in its pair (ab)
        ladder[..., o] = einsum("mnrs,rsab->mnab", g, doubles[..., o]) / 2
        ladder[:, :, o] = -ladder[..., o].transpose(0, 1, 3, 2).copy()
        return {
            "singles from singles": einsum("mban,nb->ma", g[:, o, :, x], singles[x, o]),
            "singles from particles": einsum("mbnr,nrab->ma", g[:, o], doubles[..., o]) / 2,
            "singles from holes": -einsum("bcan,mnbc->ma", g[o, o], doubles[..., o, o]) / 2,
        }, {
            "source": g,
            "particle ladder": ladder,
            "hole ladder": einsum("cdab,mncd->mnab", g[o, o], doubles[..., o, o]) / 2,
            "ring": p_ab(p_mn(einsum("cnrb,mrac->mnab", g[o], doubles[..., o]))),
            "doubles from particles": p_ab(einsum("mnrb,ra->mnab", g, singles)),
            "doubles from holes": -p_mn(einsum("cnab,mc->mnab", g[o], singles[:, o])),
        }

    def residual(self, singles, doubles):
        """All the terms, plus the energy denominators times the amplitudes."""
        one, two = self.terms(singles, doubles)
        gap = self.e[:, None] - self.e
        return (
            sum(one.values()) + gap * singles,
            sum(two.values()) + (gap[:, None, :, None] + gap[None, :, None, :]) * doubles,
        )

    def triples(self, doubles, m, v, holes=None):
        """1/4 sum g_abnr rho_mnr,vab, with a, b in holes and the triples of one m in full."""
        g, o, x, e = self.g, self.o, self.x, self.e
        one, core = {"m": np.s_[m : m + 1], "v": np.s_[v : v + 1]}, {"a": o, "b": o}
        span = one | core | {"n": x, "r": x, "s": x, "c": o}

        def part(array, indices):
            return array[tuple(span[index] for index in indices)]

        total = 0
        for (p, q, t), upper in (("mnr", 1), ("nmr", -1), ("rnm", -1)):
            for (i, j, k), lower in (("vab", 1), ("avb", -1), ("bav", -1)):
                for sign, left, right in (
                    (1, f"{q}{t}s{i}", f"{p}s{j}{k}"),
                    (-1, f"c{p}{j}{k}", f"{q}{t}{i}c"),
                ):
                    term = einsum(f"{left},{right}->nrab", part(g, left), part(doubles, right))
                    total = total + upper * lower * sign * term
        gap = e[x, None] - e[o]
        triples = total / (e[v] - e[m] - gap[:, None, :, None] - gap[None, :, None, :])
        kept = np.isin(self.orbital[o], self.basis.core if holes is None else holes)
        return np.sum(g[x, x, o, o] * triples * np.outer(kept, kept)) / 4

    def tensor(self, reduced, rank):
        """The component q = 0 of a tensor, by the Wigner-Eckart theorem."""
        states = list(zip(self.j, self.m, strict=True))
        angular = [
            [clebsch(*b, 2 * rank, 0, *a) / (a[0] + 1) ** 0.5 for b in states] for a in states
        ]
        return np.array(angular) * reduced[np.ix_(self.orbital, self.orbital)]

    def element_terms(self, z, core, bra, ket, w, v):
        """The twenty terms of <w|z|v>, from (singles, doubles) of the core and the two states."""
        o = self.o
        t, big = core[0][:, o], core[1][..., o, o]

        def paired(z, bra, ket, w, v):
            s_w, d_w, d_v = bra[0][:, w], bra[1][:, :, w, o], ket[1][:, :, v, o]
            dressed = einsum("nmba,ma->bn", big, z[:, o])
            return {
                "a": einsum("bn,nb", z[o], d_v[w]),
                "b": -t[w] @ z[o, v],
                "c": s_w @ z[:, v],
                "f": -s_w @ t @ z[o, v],
                "g": -z[w] @ t @ t[v],
                "h": einsum("m,bn,mnb", s_w, z[o], d_v),
                "i": einsum("nb,nr,rb", t, z, d_v[w]),
                "j": -einsum("nb,cb,nc", t, z[o, o], d_v[w]),
                "k": -einsum("mnb,mnab,a", d_w, big, z[o, v]) / 2,
                "p": -einsum("m,mnab,nab", z[w], big, big[v]) / 2,
                "q": einsum("bn,nb", dressed, d_v[w]),
                "r": einsum("r,rmb,mb", z[w], d_v, t),
                "s": -t[w] @ dressed[:, v],
                "t": -einsum("nab,nb,a", big[w], t, z[o, v]),
            }

        conjugates, d_w, d_v = paired(z.T, ket, bra, v, w), bra[1][:, :, w, o], ket[1][:, :, v, o]
        return {
            name: value + conjugates[name] for name, value in paired(z, bra, ket, w, v).items()
        } | {
            "d": bra[0][:, w] @ z @ ket[0][:, v],
            "e": t[w] @ z[o, o] @ t[v],
            "l": -einsum("mnb,cb,mnc", d_w, z[o, o], d_v) / 2,
            "m": einsum("mnb,nr,mrb", d_w, z, d_v),
            "n": einsum("nac,cb,nab", big[w], z[o, o], big[v]),
            "o": -einsum("rab,nr,nab", big[w], z, big[v]) / 2,
        }


@cache
def oracle_for(core, lmax, orbitals):
    return Oracle(random_basis(core, lmax, orbitals))


def random_vector(layout, seed, scale=1.0):
    """Valid amplitudes for a one-rank layout of one problem, with reference coefficient 1."""
    vector = scale * np.random.default_rng(seed).normal(size=len(layout.zeros()))
    vector[0] = 1
    layout.singles(vector)[:] *= layout.singles_mask
    excited = layout.slots.excited
    for i, tile in enumerate(layout.tiles(vector)):
        m, n = layout.wave_m[i], layout.wave_n[i]
        tile *= np.outer(excited[m], excited[n])
        if m == n:  # j_m + j_n is odd, so the tile is symmetric for even J
            tile[:] = (tile + (-1) ** layout.J[layout.column[i]] * tile.T) / 2
    return vector


def whole_layout(basis, orbital=None):
    return Layout(basis, None if orbital is None else np.array([orbital]))


def my_part(world, whole, vector):
    """This rank's share of a whole vector."""
    layout = Layout(whole.slots, None if whole.is_core else whole.leads, world.size, world.rank)
    head = vector[: whole.head] * world.root
    return np.concatenate([head, whole.tiles(vector)[layout.mine].ravel()])


def assembled(world, layout, part):
    """The whole vector, from every rank's share."""
    tiles = world.collect(part[layout.head :])
    return np.concatenate([world.sum(part[: layout.head]), *tiles])


def absorbed(e, g, t1):
    """f and g. The holes come first, and `e` is the energies or a whole one-body matrix."""
    o, x, one = slice(t1.shape[1]), slice(t1.shape[1], None), np.eye(len(e))
    t = np.zeros_like(one, t1.dtype)
    t[x, o] = t1
    f = (np.diag(e) if e.ndim == 1 else e) + einsum("pdqs,sd->pq", g[:, o, :, x], t1)
    for side in (one - t, one - t, one + t.T, one + t.T):
        g = np.tensordot(g, side, (0, 1))
    return (one - t) @ f @ (one + t), g


def ccsd(e, g, t1, t2):
    """The energy and the residuals [m, a] and [m, n, a, b]."""
    o, x = slice(t1.shape[1]), slice(t1.shape[1], None)
    energy = einsum("desu,sude", g[o, o, x, x], t2 / 4 + einsum("sd,ue->sude", t1, t1) / 2)
    f, g = absorbed(e, g, t1)
    v = g[o, o, x, x]
    r1 = (
        f[x, o]
        + einsum("ds,msad->ma", f[o, x], t2)
        + einsum("mdsu,suad->ma", g[x, o, x, x], t2) / 2
    )
    r1 -= einsum("deas,msde->ma", g[o, o, o, x], t2) / 2
    ring = einsum("dnsb,msad->mnab", g[o, x, x, o] + einsum("desu,uneb->dnsb", v, t2) / 2, t2)
    on_m = einsum("ms,snab->mnab", f[x, x] - einsum("desu,mude->ms", v, t2) / 2, t2)
    on_m += ring - ring.swapaxes(2, 3)
    on_a = einsum("da,mndb->mnab", f[o, o] + einsum("desu,suae->da", v, t2) / 2, t2)
    r2 = g[x, x, o, o] + on_m - on_m.swapaxes(0, 1) - on_a + on_a.swapaxes(2, 3)
    r2 += einsum("mnsu,suab->mnab", g[x, x, x, x], t2) / 2
    r2 += einsum("deab,mnde->mnab", g[o, o, o, o] + einsum("desu,suab->deab", v, t2) / 2, t2) / 2
    return energy, r1, r2


def exchanged(array, first, *others):
    """1 - (first <-> each of the others)."""
    return array - sum(array.swapaxes(first, other) for other in others)


def ccsdt(e, g, t1, t2, t3):
    """Likewise, with the residual [m, n, r, a, b, c]."""
    (energy, r1, r2), (f, g) = ccsd(e, g, t1, t2), absorbed(e, g, t1)
    o, x, p = slice(t1.shape[1]), slice(t1.shape[1], None), exchanged
    v = g[o, o, x, x]
    r1 = r1 + einsum("desu,msuade->ma", v, t3) / 4
    r2 = r2 + einsum("ds,mnsabd->mnab", f[o, x], t3)
    r2 += p(einsum("ndsu,msuabd->mnab", g[x, o, x, x], t3), 0, 1) / 2
    r2 -= p(einsum("debs,mnsade->mnab", g[o, o, o, x], t3), 2, 3) / 2
    a = g[x, x, x, o] - einsum("ds,nrdc->nrsc", f[o, x], t2)
    a += einsum("desc,nrde->nrsc", g[o, o, x, o], t2) / 2 - einsum("desu,nrudce->nrsc", v, t3) / 2
    a += p(einsum("ndsu,urdc->nrsc", g[x, o, x, x], t2), 0, 1)
    b = g[o, x, o, o] + einsum("drsu,subc->drbc", g[o, x, x, x], t2) / 2
    b += (
        p(einsum("debs,rsce->drbc", g[o, o, o, x], t2), 2, 3)
        + einsum("desu,srubce->drbc", v, t3) / 2
    )
    r3 = p(p(einsum("nrsc,msab->mnrabc", a, t2), 0, 1, 2), 5, 3, 4)
    r3 -= p(p(einsum("drbc,mnad->mnrabc", b, t2), 2, 0, 1), 3, 4, 5)
    on_r = einsum("rs,mnsabc->mnrabc", f[x, x] - einsum("desu,mude->ms", v, t2) / 2, t3)
    on_r += (
        einsum("mnsu,surabc->mnrabc", g[x, x, x, x] + einsum("desu,mnde->mnsu", v, t2) / 2, t3) / 2
    )
    on_c = -einsum("dc,mnrabd->mnrabc", f[o, o] + einsum("desu,suae->da", v, t2) / 2, t3)
    on_c += (
        einsum("deab,mnrdec->mnrabc", g[o, o, o, o] + einsum("desu,suab->deab", v, t2) / 2, t3) / 2
    )
    ring = einsum("dmsa,snrdbc->mnrabc", g[o, x, x, o] + einsum("desu,uneb->dnsb", v, t2), t3)
    return energy, r1, r2, r3 + p(on_r, 2, 0, 1) + p(on_c, 5, 3, 4) + p(p(ring, 0, 1, 2), 3, 4, 5)


def _with_more_holes(equations, e, g, core, rho):
    """A state's residuals, from further holes v with no energy or integrals."""
    holes, more = core[0].shape[1], rho[0].shape[1]
    old = np.delete(np.arange(len(e) + more), np.s_[holes : holes + more])
    wider, one_body = np.zeros((len(e) + more,) * 4), np.zeros((len(e) + more,) * 2)
    wider[np.ix_(old, old, old, old)] = g
    one_body[np.ix_(old, old)] = np.diag(e) if e.ndim == 1 else e
    amplitudes, places = [], []
    for n, (t, own) in enumerate(zip(core, rho, strict=True), 1):
        places.append((*[np.s_[:]] * n, np.s_[holes:], *[np.s_[:holes]] * (n - 1)))
        t = np.pad(t, [(0, 0)] * n + [(0, more)] * n)
        (carried := np.zeros_like(t))[places[-1]] = own
        amplitudes.append(t + exchanged(carried, *range(n, 2 * n)))
    residuals = equations(one_body, wider, *amplitudes)[1:]
    return [residual[place] for residual, place in zip(residuals, places, strict=True)]


def valence_ccsd(e, g, t1, t2, rho1, rho2):
    return _with_more_holes(ccsd, e, g, (t1, t2), (rho1, rho2))


valence_ccsdt = partial(_with_more_holes, ccsdt)
