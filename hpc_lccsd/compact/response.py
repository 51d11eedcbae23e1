"""CCSD's Hamiltonian for the core and one more electron, and operators, on flat vectors.

A vector belongs to one wave. It holds the singles, and then the doubles with weights that make a
dot product an overlap. Sets of vectors are rows, by wave.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.space import CompactSpace, unit_vectors
from hpc_lccsd.equations import response
from hpc_lccsd.equations.forms import L1, L2, RHO1, RHO2
from hpc_lccsd.equations.response import EXCITATION, FUSE, OPERATOR
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import l_of_wave, two_j
from hpc_lccsd.sd.equations import System
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.program import Program, evaluate
from hpc_lccsd.tensors.spaces import Space, legs
from hpc_lccsd.tensors.tensor import Tensor, arrangement_of

_SIDES, _WEIGHTS = (((0,), (1,)), ((0, 1, 3), (2,))), (1.0, 0.5**0.5)
Inputs = dict[Expression, Any]


def operator_tensors(frame: Frame, z: Floats, rank: int, odd: bool) -> Inputs:
    """From an operator's reduced elements [orbital, orbital]."""
    basis, x = frame.system.basis, Space.of("rank", 2 * rank, int(odd), 1)
    spaces, by_wave = {"h": frame.holes, "p": frame.particles}, z.reshape(basis.energies.shape * 2)
    orbitals = {"h": unit_vectors(basis, frame.space.holes), "p": frame.space.particles}

    def tensor(bra: str, ket: str) -> Tensor:
        def block(p: int, q: int, _: int) -> Floats:
            own = orbitals[bra][p].T @ by_wave[p, :, q] @ orbitals[ket][q]
            return own[..., None] / np.sqrt(two_j(p) + 1)

        return Tensor.from_blocks(legs([spaces[bra]], [spaces[ket], x]), 1, block)

    return {symbol: tensor(kinds[0], kinds[1]) for kinds, symbol in OPERATOR.items()}


class Attached:
    """Methods are collective, and every rank has the whole of a vector."""

    def __init__(self, system: System, space: CompactSpace, core: Floats) -> None:
        self.frame = frame = Frame(system, space)
        self._core = frame.core_inputs(core)
        self._fixed = frame.integrals(True) | self._core
        self._programs: dict[bool, Program] = {}
        self._waves = np.arange(system.basis.waves)

    def _leads(self, waves: Collection[int], width: int = 1) -> Space:
        every = self._waves
        return Space.of(
            "states", two_j(every), l_of_wave(every) % 2, width * np.isin(every, [*waves])
        )

    def _zeros(self, leads: Space) -> list[Tensor]:
        p, h = self.frame.particles, self.frame.holes
        return [
            Tensor(own, *sides, np.zeros(arrangement_of(own, *sides).size))
            for own, sides in zip(
                (legs([p], [leads]), legs([p, p], [leads, h])), _SIDES, strict=True
            )
        ]

    def _tensors(self, vectors: Mapping[int, Floats], width: int, left: bool) -> Inputs:
        leads = self._leads(vectors, width)
        singles, doubles = parts = self._zeros(leads)
        for wave, rows in vectors.items():
            pieces = np.hsplit(rows, [self.frame.particles.sectors.sizes[wave]])
            for part, piece, weight in zip(parts, pieces, _WEIGHTS, strict=True):
                if piece.size:
                    part.matrices[leads.sectors.keys[wave]][:, : len(rows)] = piece.T / weight
        doubles = doubles.distributed(0)
        return {L1: singles.dual(), L2: doubles.dual()} if left else {RHO1: singles, RHO2: doubles}

    def _rows(
        self, tensors: Sequence[Tensor], waves: Collection[int], left: bool
    ) -> dict[int, Floats]:
        parts = [
            (x.dual() if left else x).arranged(*sides).distributed(None).scaled(weight).matrices
            for x, sides, weight in zip(tensors, _SIDES, _WEIGHTS, strict=True)
        ]
        keys = self._leads(waves).sectors.keys
        return {w: np.vstack([x[keys[w]] for x in parts if keys[w] in x]).T for w in waves}

    def diagonals(self, waves: Collection[int]) -> dict[int, Floats]:
        """The sums of orbital energies."""
        p, h = (
            self.frame.particle_energies,
            self.frame.system.basis.energies.flat[self.frame.space.holes],
        )
        tensors = [
            replace(
                x, data=np.sum([*map(x.arrangement.spread_over, range(3), values)], axis=0) / weight
            )
            for x, values, weight in zip(
                self._zeros(self._leads(waves)), ([p], [p, p, -h]), _WEIGHTS, strict=True
            )
        ]
        return {wave: rows[0] for wave, rows in self._rows(tensors, waves, False).items()}

    def apply(
        self, vectors: Mapping[int, Floats], width: int, left: bool = False
    ) -> dict[int, Floats]:
        """`width` bounds the rows. Each new one, or new set of waves, has to be planned for."""
        if first := left not in self._programs:
            self._programs[left] = Program(response.hamiltonian(left), self._fixed)
        found = self._programs[left](self._tensors(vectors, width, left))
        if first:
            self._fixed |= self._programs[left].constants
        return {w: x[: len(vectors[w])] for w, x in self._rows(found, vectors, left).items()}

    def acted(
        self, operator: Inputs, wave: int, state: Floats, waves: Collection[int], left: bool
    ) -> dict[int, Floats]:
        """By wave, the vector whose dot product with n is <n||z||state>, or <state||z||n>."""
        own, others = self._leads([wave]), self._leads(waves)
        before, after = (others, own) if left else (own, others)
        coupled = legs([before, operator[OPERATOR["pp"]].legs[2].space], [after])
        inputs = self._core | operator | self._tensors({wave: state[None]}, 1, left)
        inputs[FUSE] = Tensor.from_blocks(coupled, 2, lambda *_: 1.0)
        found = self._rows(Program(response.operator(left), {})(inputs), waves, left)
        size = two_j(self._waves) + 1.0
        return {
            w: rows[0] * (size[w] / size[wave] ** 0.5 if left else size[w] ** 0.5)
            for w, rows in found.items()
        }

    def apart(self, operator: Inputs) -> tuple[list[Floats], Floats, Floats, Floats]:
        """An electron's Hamiltonian by wave; and among the core's single excitations of the
        operator's symmetry, the Hamiltonian, the way out and the way in."""

        def matrix(x: Tensor) -> Floats:
            found = x.arranged((0, 1), (2,)).distributed(None).matrices.values()
            return next(iter(found), np.zeros((0, 1)))

        bare, frame = operator[OPERATOR["ph"]], self.frame
        out, into = matrix(bare), matrix(evaluate(response.core_source(), self._core | operator))
        rank = bare.legs[2].space
        every = replace(rank, sectors=rank.sectors._replace(sizes=(len(out),)))
        unit = Tensor.zeros(legs([frame.particles], [frame.holes, every]), 2)
        unit.data[:] = np.eye(len(out)).ravel()
        fock, acted = Program(response.apart(), self._fixed)({EXCITATION: unit})
        blocks = fock.arranged((0,), (1,)).distributed(None).matrices
        by_wave = [blocks.get(key, np.zeros((0, 0))) for key in frame.particles.sectors.keys]
        return by_wave, matrix(acted)[:, : len(out)], out[:, 0], into[:, 0]
