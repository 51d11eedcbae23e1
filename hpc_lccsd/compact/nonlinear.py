"""The terms of CCSD that SD lacks, computed in a compact space and added to the whole residual.

The amplitudes stay in the whole basis, where the linear terms respond to these in full.
"""

from collections.abc import Sequence
from functools import partial

from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.space import CompactSpace, share_outside
from hpc_lccsd.equations import forms
from hpc_lccsd.equations.forms import ORBITAL, RHO1, RHO2, T1, T2
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sd.terms import Amplitudes, Vectors
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.program import Program
from hpc_lccsd.tensors.tensor import Tensor

_SECTION = "non-linear terms"


class CoreTerms:
    """`outputs` are an energy and two residuals; by default, their non-linear parts."""

    name = _SECTION

    def __init__(
        self, system: System, space: CompactSpace, outputs: Sequence[Expression] | None = None
    ) -> None:
        self._root = system.world.root
        with system.world.meter.timing(_SECTION):
            frame = Frame(system, space)
            self._projection = frame.own
            self._program = Program(
                outputs or forms.nonlinear_core(), frame.integrals(bool(outputs))
            )

    def add(self, x: Amplitudes, out: Amplitudes) -> None:
        t1, t2 = self._projection.tensors(x)
        energy, singles, doubles = self._program({T1: t1, T2: t2})
        self._projection.add_back(singles, doubles, out)
        out.reference[:] += float(energy) * self._root


class StateTerms:
    """Those of one state, for given core amplitudes: constants, and a map that is linear."""

    name = _SECTION

    def __init__(
        self,
        system: System,
        space: CompactSpace,
        v: int | Ints,
        core: Floats,
        orbitals: Floats | None = None,
    ) -> None:
        """Several `v` of one wave may stand for other orbitals[lead, slot]."""
        world = system.world
        with world.meter.timing(_SECTION):
            frame = Frame(system, space, v)
            layout, self._projection = frame.layout, frame.own
            self._outside = partial(share_outside, world, layout, system.basis, space=space)
            inputs = frame.integrals() | frame.core_inputs(core)
            orbitals = layout.own_slot.astype(float) if orbitals is None else orbitals
            inputs[ORBITAL] = frame.own.singles(orbitals)
            # The constants are outputs of the same program, to share the sums over the core.
            self._program = Program(forms.nonlinear_valence(), inputs)
            del inputs
            self._singles, self._doubles = self._run(Vectors(world, layout).zeros())[:2]

    def _run(self, x: Amplitudes) -> list[Tensor]:
        singles, doubles = self._projection.tensors(x)
        return self._program({RHO1: singles, RHO2: doubles})

    def share_outside(self, solution: Floats) -> float:
        return self._outside(solution)

    def add_constants(self, out: Amplitudes) -> None:
        self._projection.add_back(self._singles, self._doubles, out)

    def add(self, x: Amplitudes, out: Amplitudes) -> None:
        singles, doubles = self._run(x)[2:]
        self._projection.add_back(singles, doubles, out)
