"""Seeded random tensors against einsum over magnetic quantum numbers, on any number of ranks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hpc_lccsd.tensors import recoupling
from hpc_lccsd.tensors.derived import by_degree, gradient, with_line_replaced
from hpc_lccsd.tensors.expressions import P, symbol
from hpc_lccsd.tensors.operations import combine, contract
from hpc_lccsd.tensors.program import Program, evaluate
from hpc_lccsd.tensors.shares import Shares
from hpc_lccsd.tensors.spaces import Leg, Space, legs
from hpc_lccsd.tensors.tensor import Tensor

from magnetic import expand, random_tensor
from oracle import einsum

pytestmark = pytest.mark.mpi
PARTICLES = Space.of("particles", [1, 1, 3, 5], [0, 1, 1, 0], [2, 0, 1, 1])
SMALL = Space.of("small", [1, 3], [0, 1], 1)
OPERATOR = Space.of("operator", [0, 2, 4], [0, 1, 0], [2, 1, 1])
DIPOLE = Space.of("dipole", 2, 1, 1)
STATE = Space.of("state", 3, 1, 1)


@pytest.fixture(scope="module")
def holes(world):
    return Space.of("holes", [1, 3], [0, 1], [2, 1]).distributed(world)


def close(tensor, expected):
    assert np.abs(expected).max() > 1e-3
    assert_allclose(expand(tensor), expected, rtol=0, atol=1e-12 * max(1, np.abs(expected).max()))


def random_legs(rng, spaces, count):
    return [Leg(spaces[i], bool(rng.integers(2))) for i in rng.integers(len(spaces), size=count)]


def anyhow(own, rng):
    """A random tensor, distributed along a random leg or along none."""
    axes = [None, *(i for i, leg in enumerate(own) if leg.space.name == "holes")]
    tensor, axis = random_tensor(tuple(own), rng), axes[rng.integers(len(axes))]
    return tensor.distributed(axis if axis is None or own[axis].space.owners else None)


@pytest.mark.parametrize("seed", range(30))
def test_product(holes, seed):
    rng, expected = np.random.default_rng(seed), np.zeros(1)
    while np.abs(expected).max() < 1e-3:  # until the selection rules allow a result
        left, summed, right = rng.integers(4, size=3)
        if max(left + summed, summed + right, left + right) > 4:
            continue
        own = random_legs(rng, [holes, holes, PARTICLES, OPERATOR, STATE], left + summed + right)
        order_a, order_b = rng.permutation(left + summed), left + rng.permutation(summed + right)
        a, b = anyhow([own[i] for i in order_a], rng), anyhow([own[i].dual for i in order_b], rng)
        of_a, of_b = ("".join("abcdefghi"[i] for i in order) for order in (order_a, order_b))
        free = "".join(i for i in of_a + of_b if (i in of_a) != (i in of_b))
        expected = np.einsum(f"{of_a},{of_b}->{free}", expand(a), expand(b))
    close(contract(a, of_a, b, of_b), expected)


@pytest.mark.parametrize("seed", range(6))
def test_sum_and_dual(holes, seed, monkeypatch):
    monkeypatch.setattr(recoupling, "_CHUNK_WORDS", 20)
    rng = np.random.default_rng(seed)
    own = random_legs(rng, [holes, SMALL if seed % 2 else PARTICLES], 4)
    own += random_legs(rng, [DIPOLE], seed % 2)
    terms = [(scale, anyhow(own, rng)) for scale in (1.0, -2.0, 0.3)]
    expected = sum(scale * expand(term) for scale, term in terms)
    close(combine(terms), expected)
    close(combine(terms).dual(), expected)


@pytest.mark.parametrize("seed", range(12))
def test_shares_hold_each_ranks_functions_in_their_order(seed):
    """Each number is the function that it has on one leg, so its owner can be read from it."""
    rng = np.random.default_rng(seed)
    tensor = Tensor.zeros(tuple(random_legs(rng, [PARTICLES], 4)), int(rng.integers(5)))
    leg, owners = int(rng.integers(4)), rng.integers(3, size=PARTICLES.count)
    for sectors, view in tensor.blocks():
        np.moveaxis(view, leg, -1)[...] = np.flatnonzero(PARTICLES.sectors.sector == sectors[leg])
    owner, data = owners[tensor.data.astype(int)], rng.normal(size=len(tensor.data))
    shares, parts = (
        Shares(tensor.arrangement, leg, tuple(owners), 3),
        [data[owner == i] for i in range(3)],
    )
    assert list(shares.counts) == list(map(len, parts))
    assert np.array_equal(shares.by_rank(data), np.concatenate(parts))
    assert np.array_equal(shares.in_order(np.concatenate(parts)), data)
    assert np.array_equal(shares.of_rank(data, 1), parts[1])


@pytest.mark.parametrize("spectator", [[], [DIPOLE]], ids=len)
def test_six_legs(world, spectator):
    """Triples made from doubles, and taken back to doubles."""
    holes = Space.of("holes", [1, 3] if not spectator else 1, [0, 1], 1).distributed(world)
    rng, extra = np.random.default_rng(1), "z" * len(spectator)
    a, t = symbol(4), symbol(4 + len(extra))
    values = {
        a: anyhow(legs([SMALL, SMALL], [SMALL, holes]), rng),
        t: anyhow(legs([SMALL, SMALL], [holes, holes, *spectator]), rng),
    }
    triples = P("m/nr") * P("c/ab") * (a["nrsc"] * t["msab" + extra])
    plain = einsum(f"nrsc,msab{extra}->mnrabc{extra}", *map(expand, values.values()))
    plain = plain - plain.swapaxes(0, 1) - plain.swapaxes(0, 2)
    plain = plain - plain.swapaxes(5, 3) - plain.swapaxes(5, 4)
    close(evaluate(triples.ordered("mnrabc" + extra), values), plain)
    values[b := symbol(4)] = values[a].dual()
    expected = einsum(f"nrsc,mnrabc{extra}->smab{extra}", expand(values[a]), plain)
    close(evaluate((b["nrsc"] * triples).ordered("smab" + extra), values), expected)


def test_legs_that_do_not_match_are_refused(holes):
    rng = np.random.default_rng(0)
    t = random_tensor(legs([PARTICLES], [holes]), rng)
    for other, indices in ((t, "mb"), (t.dual(), "bm")):
        with pytest.raises(ValueError, match="an upper and a lower leg of one space"):
            contract(t, "ma", other, indices)
    with pytest.raises(ValueError, match="different legs"):
        combine([(1.0, t), (1.0, t.dual())])
    with pytest.raises(ValueError, match="do not match"):
        symbol(2)["ma"] + symbol(2)["mb"]


class Quadratic:
    """r_mnab = g_mnab + P(ab) [t_mnad (f_db + w_desu t_sueb / 2) - s_ma s_nc f_cb]."""

    def __init__(self, holes):
        self.rng, self.holes = np.random.default_rng(5), holes
        g, w, t, f, s = self.symbols = (*map(symbol, (4, 4, 4, 2, 2)),)
        self.t, self.s, pphh = t, s, legs([SMALL] * 2, [holes] * 2)
        shapes = pphh, legs([holes] * 2, [SMALL] * 2), pphh, legs([holes], [holes])
        shapes += (legs([SMALL], [holes]),)
        self.values = {
            x: anyhow(own, self.rng) for x, own in zip(self.symbols, shapes, strict=True)
        }
        field = f["db"] + w["desu"] * t["sueb"] / 2
        moved = s["nc"] * f["cb"]
        self.r = g["mnab"] + P("ab") * (t["mnad"] * field["db"] - s["ma"] * moved["nb"])
        self.arrays = [expand(value) for value in self.values.values()]

    def like(self, x, *spectator):
        own = [leg.whole for leg in self.values[x].legs] + list(spectator)
        self.values[new := symbol(len(own))] = anyhow(own, self.rng)
        return new, expand(self.values[new])

    @staticmethod
    def plain(g, w, t, f, s):
        r = einsum("mnad,db->mnab", t, f + einsum("desu,sueb->db", w, t) / 2)
        r -= einsum("ma,nc,cb->mnab", s, s, f)
        return g + r - r.swapaxes(2, 3)

    def slope(self, dt, ds):
        """A central difference, which is exact for a quadratic."""
        g, w, t, f, s = self.arrays
        return (self.plain(g, w, t + dt, f, s + ds) - self.plain(g, w, t - dt, f, s - ds)) / 2


def test_a_program_keeps_its_constants_and_follows_its_inputs(holes):
    c = Quadratic(holes)
    program = Program([c.r], {x: value for x, value in c.values.items() if x is not c.s})
    for _ in range(3):
        new, array = c.like(c.s)
        close(program({c.s: c.values[new]})[0], c.plain(*c.arrays[:4], array))


def test_degrees(holes):
    c = Quadratic(holes)
    g, w, t, f, s = c.arrays
    plus, minus = c.plain(g, w, t, f, s), c.plain(g, w, -t, f, -s)
    expected = g, (plus - minus) / 2, (plus + minus) / 2 - g
    for part, array in zip(by_degree(c.r, [c.t, c.s]), expected, strict=True):
        close(evaluate(part, c.values), array)


def test_left_form(holes):
    c = Quadratic(holes)
    (dt, t), (ds, s), (left, l) = c.like(c.t), c.like(c.s), c.like(c.t)
    c.values[left] = c.values[left].dual()
    by_t, by_s = gradient(3 * (left["mnab"] * c.r["mnab"]), [c.t, c.s])
    for change, slope, plain in ((dt, by_t, c.slope(t, 0 * s)), (ds, by_s, c.slope(0 * t, s))):
        close(evaluate(change * slope, c.values), 3 * np.sum(l * plain))


def test_valence_form(holes):
    """The plain version gives the holes four more states, with no integrals."""
    c = Quadratic(holes)
    g, w, t, f, s = c.arrays
    own, n = symbol(4), len(f)
    c.values[own] = anyhow(legs([SMALL] * 2, [STATE, holes]), c.rng)
    c.values[single := symbol(2)] = anyhow(legs([SMALL], [STATE]), c.rng)
    carriers = {c.t: {2: own, 3: -own["mnvb"].ordered("mnbv")}, c.s: {1: single}}
    more = [(0, 0), (0, 0), (0, 4), (0, 4)]
    g, w, t, f = np.pad(g, more), np.pad(w, more[::-1]), np.pad(t, more), np.pad(f, more[2:])
    t[:, :, n:, :n] = expand(c.values[own])
    t[:, :, :n, n:] = -t[:, :, n:, :n].swapaxes(2, 3)
    expected = c.plain(g, w, t, f, np.hstack([s, expand(c.values[single])]))[:, :, n:, :n]
    close(evaluate(with_line_replaced(c.r, "a", carriers), c.values), expected)
