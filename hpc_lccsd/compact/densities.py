"""The one-body densities between states that have left and right vectors."""

from collections.abc import Mapping

import numpy as np

from hpc_lccsd.compact.vectors import CompactVectors
from hpc_lccsd.equations.elements import OWN1, OWN2, OWN3, densities
from hpc_lccsd.equations.forms import L1, L2, L3, RHO1, RHO2, RHO3, T3
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.operations import contract
from hpc_lccsd.tensors.packed.crossing import CROSSED_SIGN
from hpc_lccsd.tensors.packed.products import Value
from hpc_lccsd.tensors.program import Program
from hpc_lccsd.tensors.spaces import legs
from hpc_lccsd.tensors.tensor import Tensor

_SECTION = "densities"


class Bra:
    """A state's left vector, and the core's amplitudes in its space. Methods are collective."""

    def __init__(
        self,
        vectors: CompactVectors,
        left: np.ndarray,
        right: np.ndarray,
        core: Mapping[Expression, Value],
    ) -> None:
        self._frame, self._blocks = vectors.frame, densities(T3 in core)
        self._norm = vectors.dot(left, right)
        own = dict(zip((L1, L2, L3), vectors.read(left, True), strict=True))
        self._program = Program(list(self._blocks.values()), dict(core) | own)

    def _ket(self, vectors: CompactVectors, right: np.ndarray) -> dict[Expression, Value]:
        singles, doubles, triples = own = vectors.read(right)
        if vectors.frame is self._frame:
            return dict(zip((OWN1, OWN2, OWN3, RHO1, RHO2, RHO3), 2 * own, strict=True))
        new, overlaps = self._frame.particles, self._frame.space.overlaps(vectors.frame.space)
        s = Tensor.from_blocks(
            legs([new], [vectors.frame.particles]), 1, lambda wave, _: overlaps[wave]
        )
        half, third = contract(s, "pm", doubles, "mnvb"), triples.rotated(new, overlaps, (0, 1))
        return {
            OWN1: singles,
            OWN2: half,
            OWN3: third,
            RHO1: contract(s, "pm", singles, "mv"),
            RHO2: contract(s, "qn", half, "pnvb").transposed((1, 0, 2, 3)),
            RHO3: third.rotated(new, overlaps, (2,)),
        }

    def density(self, vectors: CompactVectors, right: np.ndarray) -> Floats:
        """Columns (K, p, q, d), such that <w||z||v> is the sum of d <p||h||q> over those of rank K.

        p and q count the holes, then the particles of w, and then those of v.
        """
        frame, parts = self._frame, [np.zeros((4, 0))]
        first = {"h": 0, "w": frame.holes.count, "v": frame.holes.count + frame.particles.count}
        with frame.world.meter.timing(_SECTION):
            found = self._program(self._ket(vectors, right))
            for kinds, tensor in zip(self._blocks, found, strict=True):
                tensor = tensor.arranged((2, 3), (0, 1)).distributed(None)
                for key, (row,) in tensor.matrices.items():
                    p, q = (
                        tensor.arrangement.columns.functions(i, key) + first[kinds[i]]
                        for i in (0, 1)
                    )
                    parts.append(
                        np.array([0 * p + key // 4, p, q, CROSSED_SIGN * row / self._norm])
                    )
        return np.hstack(parts)
