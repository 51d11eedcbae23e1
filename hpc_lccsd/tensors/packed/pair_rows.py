"""A tensor with an antisymmetric pair of particles, as matrices [Q, (other legs)] on every rank.

A third particle makes it large. The ranks then divide the packing along that leg.
"""

import numpy as np

from hpc_lccsd.numerics.arrays import DOUBLE, Ints
from hpc_lccsd.tensors.coupled import side_of
from hpc_lccsd.tensors.packed.memory import remembered
from hpc_lccsd.tensors.packed.pairs import Matrices, matrices_between, pairs_of, tensor_between
from hpc_lccsd.tensors.spaces import Leg, Space, world_of
from hpc_lccsd.tensors.tensor import Axes, Tensor


def _owners(spaces: list[Space], key: int) -> Ints:
    """[column]: the rank that owns the first leg's function."""
    return np.array(spaces[0].owners)[side_of(tuple(x.sectors for x in spaces)).functions(0, key)]


def _packed_in_parts(tensor: Tensor, pair: Axes, others: Axes, precision: np.dtype) -> Matrices:
    pairs, part = pairs_of(tensor.legs[pair[0]].space.whole.sectors), tensor.distributed(others[0])
    if tensor.legs[pair[0]].upper:
        own = part.arranged(pair, others).matrices
    else:
        own = {key: x.T for key, x in part.arranged(others, pair).matrices.items()}
    spaces, found = [tensor.legs[i].space.whole for i in others], {}
    world, widths = world_of(spaces), side_of(tuple(x.sectors for x in spaces)).lengths
    for key in sorted(pairs.lengths.keys() & widths.keys()):
        owners, height = _owners(spaces, key), pairs.lengths[key]
        columns = pairs.packed(key, own[key]).T if key in own else np.zeros(0)
        counts = height * np.bincount(owners, minlength=world.size)
        by_rank = world.gather(columns.astype(precision, order="C").ravel(), counts)
        place = np.argsort(np.argsort(owners, kind="stable"))
        found[key] = by_rank.reshape(-1, height)[place].T
    return found


def packed_rows(tensor: Tensor, pair: Axes, others: Axes, precision: np.dtype = DOUBLE) -> Matrices:
    """Collective."""

    def pack() -> Matrices:
        if others and tensor.legs[others[0]].space.whole.owners:
            return _packed_in_parts(tensor, pair, others, precision)
        pairs = pairs_of(tensor.legs[pair[0]].space.whole.sectors)
        plain = matrices_between(tensor, pair, others)
        return {key: pairs.packed(key, m).astype(precision, copy=False) for key, m in plain.items()}

    return remembered(tensor, (pair, others, precision), pack)


def unpacked_rows(legs: tuple[Leg, ...], matrices: Matrices) -> Tensor:
    """The inverse, for a pair of particles that are the first two legs."""
    pairs, spaces = pairs_of(legs[0].space.sectors), [leg.space for leg in legs[2:]]
    if spaces and spaces[0].owners:
        rank = world_of(spaces).rank
        matrices = {key: x[:, _owners(spaces, key) == rank] for key, x in matrices.items()}
        legs = (*legs[:2], Leg(spaces[0].mine, legs[2].upper), *legs[3:])
    plain = {key: pairs.unpacked(key, x) for key, x in matrices.items()}
    return tensor_between(legs, (0, 1), (*range(2, len(legs)),), plain)
