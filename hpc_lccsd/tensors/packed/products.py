"""Which of the packed kernels a product needs, told from its indices.

A product with six legs, or with four particle legs, stands for its antisymmetric part. So it must
be antisymmetrized, or summed against something that is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from hpc_lccsd.tensors import operations
from hpc_lccsd.tensors.packed import reductions
from hpc_lccsd.tensors.packed.chain import Chain, chain_of
from hpc_lccsd.tensors.packed.crossing import CROSSED_SIGN, Crossing, crossing_of
from hpc_lccsd.tensors.packed.memory import remembered
from hpc_lccsd.tensors.packed.multiplets import multiplets_of
from hpc_lccsd.tensors.packed.numbers import Numbers
from hpc_lccsd.tensors.packed.pair_matrix import PairMatrix
from hpc_lccsd.tensors.packed.pair_rows import packed_rows, unpacked_rows
from hpc_lccsd.tensors.packed.pairs import (
    Diagonal,
    Matrices,
    matrices_between,
    on_both,
    tensor_between,
)
from hpc_lccsd.tensors.packed.parts import Chained, OnHoles, OnPair, Part, Ring
from hpc_lccsd.tensors.packed.rows import Rows, rows_of
from hpc_lccsd.tensors.packed.triples import Triples, rows_for
from hpc_lccsd.tensors.spaces import Leg, Space
from hpc_lccsd.tensors.tensor import Axes, Tensor

Value = Tensor | PairMatrix | Triples
V = TypeVar("V", bound=Value, covariant=True)


@dataclass(frozen=True)
class _Named(Generic[V]):
    """A tensor with its index letters."""

    value: V
    letters: str

    def axes(self, letters: str) -> Axes:
        return tuple(map(self.letters.index, letters))

    def legs(self, letters: str) -> tuple[Leg, ...]:
        return tuple(self.value.legs[i].whole for i in self.axes(letters))

    def spaces(self, letters: str) -> tuple[Space, ...]:
        return tuple(leg.space for leg in self.legs(letters))

    def side(self, upper: bool, without: str = "") -> str:
        pairs = zip(self.letters, self.value.legs, strict=True)
        return "".join(i for i, leg in pairs if leg.upper == upper and i not in without)

    def split(self, axes: Axes, other: "_Named[Any]") -> tuple[str, str]:
        """The free letters among these, and the summed."""
        own = [self.letters[i] for i in axes]
        return "".join(i for i in own if i not in other.letters), "".join(
            sorted((i for i in own if i in other.letters), key=other.letters.index)
        )


def _plain(spaces: Sequence[Space]) -> tuple[Space, ...]:
    return tuple(space.plain for space in spaces)


def _times(a: _Named[Tensor], b: _Named[Tensor]) -> _Named[Tensor]:
    free = "".join(i for i in a.letters + b.letters if (i in a.letters) != (i in b.letters))
    return _Named(operations.contract(a.value, a.letters, b.value, b.letters), free)


def _local(tensor: Tensor) -> Tensor:
    """Whole, and in spaces that know of no ranks."""
    whole = tensor.distributed(None)
    return replace(whole, legs=tuple(Leg(leg.space.plain, leg.upper) for leg in whole.legs))


def _widened(one: _Named[Tensor], leg: Leg, first: str, second: str) -> _Named[Tensor]:
    """A one-body tensor times the identity, whose leg `first` is this one."""
    unit = _Named(Tensor.identity(leg.space.plain), first + second if leg.upper else second + first)
    wide = remembered(
        one.value, leg, lambda: _times(_Named(_local(one.value), one.letters), unit).value
    )
    spaces = (*one.spaces(one.letters), leg.space, leg.space)
    legs = tuple(Leg(space, own.upper) for space, own in zip(spaces, wide.legs, strict=True))
    return _Named(
        remembered(wide, "shared", lambda: replace(wide, legs=legs)), one.letters + unit.letters
    )


def _operand(x: _Named[Triples], particles: str, holes: str) -> tuple[float, Numbers]:
    scale, numbers = x.value.numbers
    return scale * x.value.sign(x.axes(particles), x.axes(holes)), numbers


def _result(
    operands: Sequence[_Named[Any]], letters: str, part: Part, scale: float
) -> _Named[Triples]:
    legs = {i: named.legs(i)[0] for named in operands for i in named.letters}
    return _Named(
        Triples(tuple(legs[i] for i in letters), (0, 1, 2), (3, 4, 5), {part: scale}), letters
    )


def _chain(rows: Rows, holes: Sequence[Space], x: Space) -> Chain:
    return chain_of(rows, _plain(holes), x.sectors)


def _crossing(numbers: Numbers, holes: Sequence[Space]) -> Crossing:
    return crossing_of(rows_of(numbers.rows.single, multiplets_of(holes), 1, 0), _plain(holes))


def _on_particles(
    x: _Named[Triples], o: _Named[Any], free: str, summed: str, holes: str
) -> _Named[Triples]:
    new = "".join(i for i in o.letters if i not in summed)
    scale, numbers = _operand(x, summed + free, holes)
    blocks: Diagonal
    if isinstance(o.value, PairMatrix):
        factor, matrices = o.value.between(o.axes(summed), o.axes(new), numbers.precision)
        scale, blocks = scale * factor, {k: [(np.s_[:], np.s_[:], m)] for k, m in matrices.items()}
    else:

        def beside_the_identity() -> Diagonal:
            matrices, own = matrices_between(o.value, o.axes(summed), o.axes(new)), numbers.pairs
            unit = [np.eye(size) for size in own.sectors.sizes]
            first = [
                matrices.get(key, one)
                for key, one in zip(own.sectors.keys.tolist(), unit, strict=True)
            ]
            return on_both(own, own, first, unit)

        blocks = remembered(o.value, o.axes(summed), beside_the_identity)
    return _result([x, o], new + free + holes, OnPair(numbers, blocks), scale)


def _on_holes(
    x: _Named[Triples], o: _Named[Tensor], particles: str, free: str, summed: str
) -> _Named[Triples]:
    new = "".join(i for i in o.letters if i not in summed)
    before, after = _plain(x.spaces(free + summed)), _plain(x.spaces(free) + o.spaces(new))

    def between_multiplets() -> Matrices:
        own = _Named(_local(o.value if x.value.upper else o.value.dual()), o.letters)
        left = _Named(multiplets_of(before).in_order(before).dual(), free + summed + "0")
        right = _Named(multiplets_of(after).in_order(after), free + new + "1")
        return matrices_between(_times(_times(left, own), right).value, (0,), (1,))

    matrices = remembered(o.value, (o.axes(summed + new), before), between_multiplets)
    scale, numbers = _operand(x, particles, free + summed)
    return _result([x, o], particles + free + new, OnHoles(numbers, matrices), scale)


def _ring(
    x: _Named[Triples], w: _Named[Tensor], nr: str, s: str, ab: str, d: str
) -> _Named[Triples]:
    m, c = w.side(x.value.upper, d), w.side(not x.value.upper, s)

    def crossed() -> Matrices:
        own = w.value if x.value.upper else w.value.dual()
        return own.arranged(w.axes(m + c), w.axes(s + d)).distributed(None).matrices

    scale, numbers = _operand(x, nr + s, ab + d)
    before, after = (_crossing(numbers, x.spaces(ab) + last) for last in (x.spaces(d), w.spaces(c)))
    part = Ring(numbers, before, after, remembered(w.value, w.axes(m + c + s + d), crossed))
    return _result([x, w], nr + m + ab + c, part, CROSSED_SIGN * scale)


def _over_pair_and_hole(
    x: _Named[Triples], b: _Named[Tensor], m: str, nr: str, ab: str, c: str
) -> _Named[Tensor]:
    new = b.side(x.value.upper, c)
    scale, numbers = _operand(x, nr + m, ab + c)
    legs = x.legs(m) + b.legs(new) + x.legs(ab)

    def product() -> Tensor:
        pair = packed_rows(b.value, b.axes(nr), b.axes(new + c), numbers.precision)
        chain = _chain(numbers.rows, x.spaces(ab + c), legs[1].space)
        return tensor_between(
            legs, (0, 1), (2, 3), reductions.over_pair_and_hole(numbers, chain, pair)
        )

    found = remembered(numbers, (b.axes(nr + new + c), legs), product, b.value)
    return _Named(found.scaled(scale), m + new + ab)


def _over_single_and_holes(
    x: _Named[Triples], s: _Named[Tensor], nr: str, m: str, c: str, ab: str
) -> _Named[Tensor]:
    new = s.side(not x.value.upper, m)
    scale, numbers = _operand(x, nr + m, ab + c)
    legs = x.legs(nr) + s.legs(new) + x.legs(c)

    def product() -> Tensor:
        chain = _chain(numbers.rows.whole, x.spaces(ab + c), legs[2].space)
        flat = chain.flat(matrices_between(s.value, s.axes(m + new), s.axes(ab)))
        return unpacked_rows(legs, reductions.over_single_and_holes(numbers, chain, flat))

    found = remembered(numbers, (s.axes(m + new + ab), legs), product, s.value)
    return _Named(found.scaled(scale), nr + new + c)


def _density(left: _Named[Triples], right: _Named[Triples]) -> _Named[Tensor]:
    """`left` has the lower particles."""
    (m, nr), (s, _) = (
        left.split(left.value.particles, right),
        right.split(right.value.particles, left),
    )
    (c, ab), (d, _) = left.split(left.value.holes, right), right.split(right.value.holes, left)
    (first, bra), (second, ket) = _operand(left, nr + m, ab + c), _operand(right, nr + s, ab + d)
    of_left, of_right = _plain(left.spaces(ab + c)), _plain(right.spaces(ab + d))
    legs = left.legs(m + c) + right.legs(s + d)
    if m and len(c) == 1:

        def ring() -> Tensor:
            out = Tensor.zeros(tuple(leg.dual for leg in legs), 2)
            found = reductions.ring_density(
                bra, _crossing(bra, of_left), ket, _crossing(ket, of_right)
            )
            for key, view in out.matrices.items():
                view[:] = found[key]
            return out.dual()

        return _Named(
            remembered(bra, legs, ring, ket).scaled(CROSSED_SIGN * first * second), m + c + s + d
        )
    if m or not ab:
        raise NotImplementedError("this product of two triples has more than four legs")
    one, two = multiplets_of(of_left), multiplets_of(of_right)
    matrices = remembered(bra, "holes", lambda: reductions.hole_density(bra, ket), ket)
    overlap = tensor_between((Leg(one.space, True), Leg(two.space, False)), (0,), (1,), matrices)
    half = _times(_Named(one.in_order(of_left), ab + c + "0"), _Named(overlap, "01"))
    found = _times(half, _Named(two.in_order(of_right).dual(), ab + d + "1")).value
    return _Named(replace(found, legs=legs).scaled(first * second), c + d)


def _with_triples(x: _Named[Triples], o: _Named[Any]) -> _Named[Any]:
    if isinstance(o.value, Triples):
        return _density(o, x) if x.value.upper else _density(x, o)
    (free_p, summed_p), (free_h, summed_h) = (
        x.split(own, o) for own in (x.value.particles, x.value.holes)
    )
    match len(o.letters), len(summed_p), len(summed_h):
        case (2, 1, 0) | (4, 2, 0):
            return _on_particles(x, o, free_p, summed_p, free_h)
        case (2, 0, 1) | (4, 0, 2):
            return _on_holes(x, o, free_p, free_h, summed_h)
        case 4, 1, 1:
            return _ring(x, o, free_p, summed_p, free_h, summed_h)
        case 4, 2, 1:
            return _over_pair_and_hole(x, o, free_p, summed_p, free_h, summed_h)
        case 4, 1, 2:
            return _over_single_and_holes(x, o, free_p, summed_p, free_h, summed_h)
        case 2, 1, 1:  # as three legs, of which one is the identity's
            wide = _widened(o, x.legs(free_h[0])[0].dual, free_h[0], "0")
            found = _with_triples(x, wide)
            return _Named(found.value, found.letters.replace("0", free_h[0]))
        case 4, 2, 2:  # as three legs, and then a trace
            d = summed_h[0]
            found = _with_triples(x, _Named(o.value, o.letters.replace(d, "0")))
            unit = Tensor.identity(x.spaces(d)[0])
            return _times(found, _Named(unit, d + "0" if x.value.upper else "0" + d))
    raise NotImplementedError(f"no kernel multiplies triples {x.letters} by {o.letters}")


def _is_particle(leg: Leg) -> bool:
    return leg.space.whole.precision is not None


def _chained(a: _Named[Tensor], b: _Named[Tensor], upper: bool) -> _Named[Triples]:
    """`upper` is what the result's particles are."""
    if len(a.letters) == 2:
        a, b = b, a
    if len(b.letters) == 2:  # an outer product, as a sum over a leg of the identity
        hole = a.side(not upper)[0]
        a, b = (
            _Named(a.value, a.letters.replace(hole, "0")),
            _widened(b, a.legs(hole)[0], hole, "0"),
        )
    (x,) = set(a.letters) & set(b.letters)
    if a.legs(x)[0].upper == upper:
        a, b = b, a
    nr, c, m, holes = a.side(upper), a.side(not upper, x), b.side(upper, x), b.side(not upper)
    spaces, particles = b.spaces(holes) + a.spaces(c), b.spaces(m)[0]
    chain = _chain(rows_for(particles, spaces), spaces, a.spaces(x)[0])
    pair = packed_rows(a.value, a.axes(nr), a.axes(x + c), np.dtype(particles.precision))
    flat = chain.flat(matrices_between(b.value, b.axes(m + x), b.axes(holes)))
    return _result([a, b], nr + m + holes + c, Chained(chain, pair, flat), 1.0)


def _product(a: _Named[Any], b: _Named[Any], free: str) -> _Named[Any]:
    if isinstance(b.value, Triples) or (
        isinstance(b.value, PairMatrix) and isinstance(a.value, Tensor)
    ):
        a, b = b, a
    if isinstance(a.value, Triples):
        return _with_triples(a, b)
    own, summed = a.split(tuple(range(len(a.letters))), b)
    rest = b.split(tuple(range(len(b.letters))), a)[0]
    if len(free) == 6:
        return _chained(
            a, b, next(leg.upper for leg in a.legs(own) + b.legs(rest) if _is_particle(leg))
        )
    axes = a.axes(own), a.axes(summed)
    if isinstance(a.value, PairMatrix):
        return _Named(a.value.times(*axes, b.value, b.axes(summed), b.axes(rest)), own + rest)
    return _Named(
        PairMatrix.product(a.value, *axes, b.value, b.axes(rest), b.axes(summed)), own + rest
    )


def is_packed(a: Value, of_a: str, b: Value, of_b: str) -> bool:
    """Whether a product has a packed operand, or a packed result."""
    pairs = zip(of_a + of_b, a.legs + b.legs, strict=True)
    free = [leg for i, leg in pairs if (i in of_a) != (i in of_b)]
    counts = len(free), sum(map(_is_particle, free))
    return counts in ((6, 3), (4, 4)) or not (isinstance(a, Tensor) and isinstance(b, Tensor))


def contract(a: Value, of_a: str, b: Value, of_b: str) -> Value:
    """As operations.contract, for a product that `is_packed`."""
    for shared in set(of_a) & set(of_b):
        if a.legs[of_a.index(shared)].whole != b.legs[of_b.index(shared)].whole.dual:
            raise ValueError("a sum must join an upper and a lower leg of one space")
    free = "".join(i for i in of_a + of_b if (i in of_a) != (i in of_b))
    found = _product(_Named(a, of_a), _Named(b, of_b), free)
    return found.value.transposed(found.axes(free))


def combine(terms: Sequence[tuple[float, Any]]) -> Value:
    """As operations.combine, for any kind of tensor."""
    first = terms[0][1]
    return operations.combine(terms) if isinstance(first, Tensor) else type(first).sum(terms)
