"""Each product of packed tensors against einsum over magnetic quantum numbers, on any ranks."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hpc_lccsd.tensors.packed.folding import folding_of
from hpc_lccsd.tensors.packed.products import combine, contract
from hpc_lccsd.tensors.packed.triples import Triples
from hpc_lccsd.tensors.spaces import Space, legs
from hpc_lccsd.tensors.tensor import Tensor

from magnetic import antisymmetric, expand, expand_triples, random_tensor
from oracle import einsum

pytestmark = pytest.mark.mpi


def spaces(world, precision="f8"):
    particles = Space.of("particles", [1, 1, 3], [0, 1, 1], [3, 0, 2])
    return SimpleNamespace(
        p=replace(particles, precision=np.dtype(precision)).distributed(world),
        h=replace(Space.of("holes", [1, 3], [0, 1], [2, 1]), world=world),
        v=Space.of("state", 3, 1, 1),
        w=Space.of("other state", 1, 1, 1),
    )


def tensor(s, upper, lower, rng):
    own = legs([getattr(s, kind) for kind in upper], [getattr(s, kind) for kind in lower])
    return random_tensor(own, rng)


def triples(s, holes, rng):
    """A sum that has every kind of amplitude in it, and the same with magnetic numbers."""
    terms, plain = [], 0
    for x in "pv":
        a, b = tensor(s, "pp", x + holes[0], rng), tensor(s, "p" + x, holes[1:], rng)
        terms.append((1.0, contract(a, "nrxa", b, "mxbc").transposed((3, 0, 1, 2, 4, 5))))
        plain += einsum("nrxa,mxbc->mnrabc", expand(a), expand(b))
    return combine(terms), antisymmetric(plain, terms[0][1].legs)


def close(value, expected, tolerance=1e-12):
    found = expand_triples(value) if isinstance(value, Triples) else expand(value)
    assert np.abs(expected).max() > 1e-3
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def check(a, plain_a, of_a, b, plain_b, of_b, tolerance=1e-12):
    found = contract(a, of_a, b, of_b)
    free = "".join(i for i in of_a + of_b if (i in of_a) != (i in of_b))
    expected = einsum(f"{of_a},{of_b}->{free}", plain_a, plain_b)
    close(found, antisymmetric(expected, found.legs) if len(free) == 6 else expected, tolerance)


def shuffled(value, plain, letters, rng):
    order = tuple(rng.permutation(len(letters)).tolist())
    return value.transposed(order), plain.transpose(order), "".join(letters[i] for i in order)


PRODUCTS = [  # the holes of X[mnr; abc], and the other factor's upper and lower legs and letters
    ("hhh", "p", "p", "sn"),
    ("hhh", "h", "v", "bd"),
    ("vhh", "h", "h", "cd"),
    ("hhh", "hh", "hv", "acde"),
    ("vhh", "hh", "hh", "bcde"),
    ("vhh", "vh", "vh", "abde"),
    ("hhh", "ph", "hp", "sbdn"),
    ("hhh", "ph", "vp", "sadm"),
    ("vhh", "ph", "hp", "scdr"),
    ("hhh", "ph", "pp", "sbmr"),
    ("vhh", "hh", "pp", "dcmn"),
    ("vhh", "hh", "ph", "bcnd"),
    ("hhh", "hh", "pp", "acrs"),
    ("vhh", "vh", "pp", "abms"),
    ("vhh", "h", "p", "cr"),
    ("vhh", "hh", "pp", "bcnr"),
]


@pytest.mark.parametrize("seed", range(len(PRODUCTS)))
def test_triples_times_a_tensor(world, seed):
    """Odd seeds take the duals, as the left equations do."""
    s, rng, (holes, upper, lower, letters) = (
        spaces(world),
        np.random.default_rng(seed),
        PRODUCTS[seed],
    )
    (x, plain), other = triples(s, holes, rng), tensor(s, upper, lower, rng)
    if seed % 2:
        x, other = x.dual(), other.dual()
    check(*shuffled(x, plain, "mnrabc", rng), *shuffled(other, expand(other), letters, rng))


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("precision, tolerance", [("f8", 1e-12), ("f4", 3e-6)])
def test_the_ring_and_the_ladder(world, dual, precision, tolerance):
    s, rng = spaces(world, precision), np.random.default_rng(1)
    a, b, t, w = (
        tensor(s, *kinds, rng) for kinds in (["pp", "ph"], ["ph", "pp"], ["pp", "hh"], ["ph", "hp"])
    )
    ladder = contract(b, "xdsu", a, "pqxd").transposed((2, 3, 0, 1))
    ladder = combine(
        [
            (1.0, ladder),
            (0.5, ladder.transposed((1, 0, 2, 3))),
            (2.0, contract(t, "pqde", t.dual(), "sude")),
        ]
    )
    plain = einsum("pqxd,xdsu->pqsu", expand(a), expand(b)) / 2 + 2 * einsum(
        "pqde,sude->pqsu", expand(t), expand(t)
    )
    plain = (plain - plain.swapaxes(0, 1) - plain.swapaxes(2, 3) + plain.transpose(1, 0, 3, 2)) / 4
    x, plain_x = triples(s, "vhh", rng)
    if dual:
        x, t, w = x.dual(), t.dual(), w.dual()
    letters = "nmpq" if dual else "pqnm"
    check(ladder, plain, letters, x, plain_x, "mnrabc", tolerance)
    check(t, expand(t), "mnab", ladder, plain, letters)
    check(x, plain_x, "mnrabc", w, expand(w), "sbdn", tolerance)


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("one, two", [("v", "hh"), ("h", "hv"), ("h", "hh")])
def test_an_outer_product(world, one, two, dual):
    s, rng = spaces(world), np.random.default_rng(2)
    a, b = tensor(s, "p", one, rng), tensor(s, "pp", two, rng)
    if dual:
        a, b = a.dual(), b.dual()
    check(*shuffled(a, expand(a), "ma", rng), *shuffled(b, expand(b), "nrbc", rng))


@pytest.mark.parametrize(
    "left, right, letters",
    [
        ("whh", "vhh", "snrdcb"),
        ("vhh", "hhh", "mnsdbc"),
        ("whh", "vhh", "nmrdbe"),
        ("vhh", "hhh", "mnrbcd"),
    ],
)
def test_two_triples(world, left, right, letters):
    s, rng = spaces(world), np.random.default_rng(3)
    (bra, plain_bra), (ket, plain_ket) = triples(s, left, rng), triples(s, right, rng)
    check(*shuffled(bra.dual(), plain_bra, "mnrabc", rng), *shuffled(ket, plain_ket, letters, rng))


def test_stored_numbers_have_the_norm_of_the_tensor_and_come_back(world):
    x, plain = triples(spaces(world), "hhh", np.random.default_rng(4))
    x.add_to(stored := np.zeros(folding_of(x.rows).size))
    assert world.sum(stored @ stored) == pytest.approx(np.sum(plain**2), rel=1e-12)
    assert world.sum(len(stored)) < plain.size / 36
    close(Triples.from_stored(x.legs, stored, 2.0), 2 * plain)


def test_rotation_into_another_space(world):
    s, rng = spaces(world), np.random.default_rng(5)
    new = replace(Space.of("new", [1, 1, 3], [0, 1, 1], [2, 1, 1]), precision=s.p.precision)
    overlaps = [rng.normal(size=n) for n in zip(new.sectors.sizes, s.p.sectors.sizes, strict=True)]
    o = expand(Tensor.from_blocks(legs([new], [s.p]), 1, lambda i, _: overlaps[i]))
    x, plain = triples(s, "vhh", rng)
    half = x.rotated(new, overlaps, x.particles[:2])
    close(
        half.rotated(new, overlaps, x.particles[2:]),
        einsum("im,jn,kr,mnrabc->ijkabc", o, o, o, plain),
    )
    s.p, m = new, x.particles[2]
    bra, plain_bra = triples(s, "whh", rng)
    for axis in x.particles[:2]:
        plain = np.moveaxis(np.tensordot(o, plain, (1, axis)), 0, axis)
    check(bra.dual(), plain_bra, "mnrabc", half, plain, "nr"[:m] + "s" + "nr"[m:] + "dbc")
