"""The core's left vector and linear response in CCSD, in a compact space.

A vector holds singles and then doubles, with weights that make a dot product an overlap. Every
rank has the whole of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.response import Inputs, operator_tensors
from hpc_lccsd.equations import closed_shell
from hpc_lccsd.equations.closed_shell import U1, U2
from hpc_lccsd.equations.forms import L1, L2
from hpc_lccsd.equations.response import OPERATOR
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.solvers.block import Block, converge, part, whole
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.operations import contract
from hpc_lccsd.tensors.program import Program
from hpc_lccsd.tensors.spaces import Leg, Space, legs
from hpc_lccsd.tensors.tensor import Tensor

_WEIGHTS, _ROOM = (1.0, 0.5), 60


class _Vectors:
    """Those with a `spectator` leg, or with none."""

    def __init__(self, frame: Frame, *spectator: Space) -> None:
        p, h = frame.particles, frame.holes
        self._forms = [Tensor.zeros(legs([p] * n, [*[h] * n, *spectator]), 2 * n) for n in (1, 2)]
        below = -frame.system.basis.energies.flat[frame.space.holes]
        p_and_h = ([frame.particle_energies] * n + [below] * n for n in (1, 2))
        self.gaps = np.concatenate([
            np.sum([*map(x.arrangement.spread_over, range(4), own)], axis=0)
            for x, own in zip(self._forms, p_and_h, strict=True)
        ])  # fmt: skip

    def flat(self, tensors: Sequence[Tensor]) -> Floats:
        return np.concatenate([
            weight * x.arranged(form.rows, form.columns).distributed(None).data
            for x, form, weight in zip(tensors, self._forms, _WEIGHTS, strict=True)
        ])  # fmt: skip

    def tensors(self, vector: Floats) -> list[Tensor]:
        parts = zip(
            self._forms, np.split(vector, [len(self._forms[0].data)]), _WEIGHTS, strict=True
        )
        singles, doubles = (replace(form, data=own / weight) for form, own, weight in parts)
        return [singles, doubles.distributed(0)]


class CoreLinearResponse:
    """Methods are collective. A solve that fails raises ConvergenceError."""

    def __init__(self, frame: Frame, core: Floats, tolerance: float) -> None:
        self._frame, self._tolerance = frame, tolerance
        self._fixed: Inputs = frame.integrals(True) | frame.core_inputs(core)
        self._fixed |= self._left_vector()

    def _program(self, outputs: Sequence[Expression]) -> Callable[[Inputs], list[Tensor]]:
        """What it finds to be constant serves the later ones too."""
        program = Program(outputs, self._fixed)

        def run(inputs: Inputs) -> list[Tensor]:
            found = program(inputs)
            self._fixed |= program.constants
            return found

        return run

    def _solved(
        self, apply: Callable[[Floats], Floats], gaps: Floats, side: Floats, shifts: Floats
    ) -> Floats:
        """[shift, :]: the x of (M - shift) x = side."""
        world, block = self._frame.world, Block(gaps, (side / gaps)[None], systems=[(side, shifts)])

        def products(rows: dict[int, Floats], _: int) -> dict[int, Floats]:
            return {0: np.array(list(map(apply, rows[0])))}

        (solver,) = converge(world, {0: block}, products, self._tolerance, _ROOM).values()
        return whole(world, solver.resolved(part(world, side), shifts))

    def _left_vector(self) -> Inputs:
        vectors, slopes = _Vectors(self._frame), self._program(closed_shell.left())

        def inputs(x: Floats) -> Inputs:
            return {
                name: own.dual() for name, own in zip((L1, L2), vectors.tensors(x), strict=True)
            }

        def residual(x: Floats) -> Floats:
            return vectors.flat([own.dual() for own in slopes(inputs(x))])

        constant = residual(0 * vectors.gaps)
        found = self._solved(lambda x: residual(x) - constant, vectors.gaps, -constant, np.zeros(1))
        return inputs(found[0])

    def poles(self, z: Floats, rank: int, shifts: Floats) -> tuple[Floats, Floats]:
        """Gaps and strengths, for the polarizability of an electric multipole.

        They are as many as the `shifts`, at which frequencies the response is solved.
        """
        operator = operator_tensors(self._frame, z, rank, bool(rank % 2))
        spectator = operator[OPERATOR["pp"]].legs[2].space
        vectors = _Vectors(self._frame, spectator)
        metric = Tensor.from_blocks((Leg(spectator, False),) * 2, 1, lambda *_: (-1.0) ** rank)

        def as_right(tensors: Sequence[Tensor]) -> Floats:
            """From tensors whose orbital legs are the duals of a vector's."""
            named = zip(tensors, ("max", "mnabx"), strict=True)
            return vectors.flat([contract(x.dual(), own, metric, "xy") for x, own in named])

        def inputs(x: Floats) -> Inputs:
            return dict(zip((U1, U2), vectors.tensors(x), strict=True))

        found = self._program(closed_shell.sources())(operator)
        xi, eta = vectors.flat(found[:2]), as_right(found[2:])
        jacobian = Program(closed_shell.jacobian(), self._fixed)

        def apply(x: Floats) -> Floats:
            return vectors.flat(jacobian(inputs(x)))

        solutions = self._solved(apply, vectors.gaps, xi, shifts)
        # (J - shift) x = xi holds for each, so the solutions' own space needs no more products.
        axes, sizes, mixing = np.linalg.svd(solutions.T, full_matrices=False)
        kept = sizes > self._tolerance * sizes[0]
        axes, mixing = axes[:, kept].T, mixing[kept] / sizes[kept, None]
        small = axes @ (mixing @ (xi + shifts[:, None] * solutions)).T
        del solutions, found
        hessian = Program(closed_shell.hessian(), self._fixed)
        curvature = axes @ np.transpose([as_right(hessian(inputs(x))) for x in axes])

        def on_root() -> tuple[Floats, Floats]:
            gaps, modes = np.linalg.eig(small)
            modes = modes * np.linalg.solve(modes, axes @ xi)
            bent = modes.T @ curvature @ modes / np.add.outer(gaps, gaps)
            residues = axes @ eta @ modes - bent.sum(axis=1)
            return gaps.real, (2 * residues / gaps).real

        return self._frame.world.on_root(on_root)
