"""The product and the sum of tensors. Both are collective, and choose their own transfers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_lccsd.numerics.blocked import product
from hpc_lccsd.numerics.parallel.threads import thread_map
from hpc_lccsd.tensors.tensor import Axes, Tensor, arrangement_of


@dataclass(frozen=True)
class Form:
    """How an operand must be arranged and distributed."""

    rows: Axes
    columns: Axes
    distributed_axis: int | None

    def of(self, tensor: Tensor) -> Tensor:
        if self.distributed_axis is None:  # recouple while each rank has only a part
            return tensor.arranged(self.rows, self.columns).distributed(None)
        return tensor.distributed(self.distributed_axis).arranged(self.rows, self.columns)


def _shared_index(operands: Sequence[tuple[Tensor, str]], summed: set[str]) -> str | None:
    """The index along which the ranks divide a product, chosen to move the fewest numbers."""
    spaces = {i: leg.space.whole for t, own in operands for i, leg in zip(own, t.legs, strict=True)}
    result = math.prod(space.count for i, space in spaces.items() if i not in summed)

    def cost(index: str) -> float:
        moved = result if index in summed else 0.0
        for tensor, own in operands:
            axis = tensor.distributed_axis
            if index not in own:  # every rank works on all of it, and may have to fetch it
                moved += tensor.nominal_size * (0.5 if axis is None else 1.5)
            elif axis is not None and own[axis] != index:
                moved += tensor.nominal_size / 2
        return moved

    return min((i for i, space in spaces.items() if space.owners), key=cost, default=None)


def forms_for_product(a: Tensor, of_a: str, b: Tensor, of_b: str) -> tuple[Form, Form]:
    """The summed legs go to one side, in one order. The larger operand is left alone if it can."""
    operands, summed = [(a, of_a), (b, of_b)], set(of_a) & set(of_b)
    for shared in summed:
        if a.legs[of_a.index(shared)].whole != b.legs[of_b.index(shared)].whole.dual:
            raise ValueError("a sum must join an upper and a lower leg of one space")
    by_size = sorted(operands, key=lambda operand: -operand[0].nominal_size)
    sides = [[own[i] for i in side] for t, own in by_size for side in (t.rows, t.columns)]
    order = next((side for side in sides if set(side) == summed), sorted(summed, key=of_a.index))
    index, forms = _shared_index(operands, summed), []
    for tensor, own in operands:
        inner = tuple(map(own.index, order))
        outer = tuple(i for i in tensor.rows + tensor.columns if i not in inner)
        rows, columns = (inner, outer) if tensor.rows == inner else (outer, inner)
        forms.append(Form(rows, columns, own.index(index) if index and index in own else None))
    return forms[0], forms[1]


def contract(a: Tensor, of_a: str, b: Tensor, of_b: str) -> Tensor:
    """Sum over the indices that both have. The result has the others, a's and then b's."""
    form_a, form_b = forms_for_product(a, of_a, b, of_b)
    a, b = form_a.of(a), form_b.of(b)
    free = [i for i in of_a + of_b if (i in of_a) != (i in of_b)]
    leg_of = dict(zip(of_a + of_b, a.legs + b.legs, strict=True))
    summed = [leg for i, leg in zip(of_a, a.legs, strict=True) if i not in free]
    flip_a = any(of_a[i] not in free for i in a.rows) or any(of_a[i] in free for i in a.columns)
    flip_b = any(of_b[i] in free for i in b.rows) or any(of_b[i] not in free for i in b.columns)
    rows = tuple(free.index(of_a[i]) for i in (a.columns if flip_a else a.rows))
    columns = tuple(free.index(of_b[i]) for i in (b.rows if flip_b else b.columns))
    legs = tuple(leg_of[i] for i in free)
    out = Tensor(legs, rows, columns, np.zeros(arrangement_of(legs, rows, columns).size))
    # Exchanging a matrix's sides gives (-1)^2J, and so does a sum whose upper leg is on the left.
    odd = sum(leg.space.half_integer for leg in summed) * (flip_a + flip_b)
    odd += sum(leg.space.half_integer and leg.upper for leg in summed)
    left, right, products = a.matrices, b.matrices, out.matrices

    def multiply(key: int) -> None:
        x, y = left[key].T if flip_a else left[key], right[key].T if flip_b else right[key]
        if odd % 2:
            x, y = (-x, y) if x.size < y.size else (x, -y)
        product(x, y, products[key])

    list(thread_map(multiply, [key for key in products if key in left and key in right]))
    for leg in summed:
        if leg.space.part_of and (world := leg.space.whole.world):
            return replace(out, data=world.sum(out.data))
    return out


def combine(terms: Sequence[tuple[float, Tensor]]) -> Tensor:
    """A sum, arranged and distributed as most of its terms are."""
    if len(terms) == 1:
        return terms[0][1].scaled(terms[0][0])
    sides = [(t.rows, t.columns) for _, t in terms]
    axes = [t.distributed_axis for _, t in terms if t.distributed_axis is not None]
    (rows, columns), out = max(sides, key=sides.count), None
    if not axes and len(set(sides)) > 1:  # or every rank would recouple all of it
        axes = [i for i, leg in enumerate(terms[0][1].legs) if leg.space.owners]
    for scale, term in terms:
        term = term.distributed(max(axes, key=axes.count, default=None))
        out = out or Tensor(term.legs, rows, columns, np.zeros(len(term.data)))
        term.add_to(out, scale)
    assert out
    return out
