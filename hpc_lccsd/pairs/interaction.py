"""What the core adds to h and to V, and the factors lambda that fit h to the ion's levels.

    h_ms = e_m delta_ms + F_ms + lambda_s (f_du rho_musd + 1/2 g_mdur rho_ursd)

V is in equations/pair.py. Both are operators of their own, which any number of electrons can use.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.integrals import FactorTensors, orbital_space
from hpc_lccsd.compact.space import CompactSpace, unit_vectors
from hpc_lccsd.equations import pair
from hpc_lccsd.equations.forms import RHO2
from hpc_lccsd.methods.calculation import Calculation
from hpc_lccsd.methods.groups import in_groups
from hpc_lccsd.methods.method import CCSD, Method
from hpc_lccsd.methods.space_sizes import SPACES
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import swap_sign
from hpc_lccsd.pairs.cost import costs_of_waves
from hpc_lccsd.pairs.doubles import Doubles, ValenceDoubles, core_amplitudes
from hpc_lccsd.pairs.hamiltonian import PairHamiltonian, between_pairs
from hpc_lccsd.pairs.valence_space import ValenceSpace
from hpc_lccsd.tensors.coupled import side_of
from hpc_lccsd.tensors.packed.pairs import Matrices, matrices_between, pairs_of
from hpc_lccsd.tensors.program import Program, evaluate
from hpc_lccsd.tensors.spaces import Space, legs
from hpc_lccsd.tensors.tensor import Tensor

SCALES = (0.5, 1.5)  # a lambda beyond these would correct something other than the doubles


@dataclass(frozen=True)
class OfWave:
    """What the doubles of one wave's orbitals s give, at lambda = 1."""

    fock: Floats  # [slot, slot]
    correlation: Floats
    screening: dict[int, tuple[Ints, Floats]]  # by symmetry: some columns of V between pairs
    iterations: int


def _frame(calculation: Calculation, space: ValenceSpace) -> Frame:
    basis = calculation.system.basis
    holes = SPACES[calculation.task.space].holes(basis.settings.core)
    compact = CompactSpace(np.sort([basis.index(shell) for shell in holes]), space.orbitals)
    return Frame(calculation.system, compact)


class _Screening:
    """The part of V that holds the valence doubles. Methods are collective."""

    def __init__(self, frame: Frame, core: Floats, linear: bool) -> None:
        system, space, self._frame = frame.system, frame.space, frame
        basis, layout = system.basis, system.core_layout
        whole = unit_vectors(basis, np.flatnonzero(basis.excited))
        self._whole = orbital_space("basis", whole)
        sets = {"h": (frame.holes, unit_vectors(basis, space.holes)), "r": (self._whole, whole)}
        factors = FactorTensors(
            system.integrals.precise, None, p=(frame.particles, space.particles), **sets
        )
        inputs = frame.integrals() | frame.core_inputs(core)
        inputs |= {symbol: factors.density(kind, "r") for kind, symbol in pair.TO_BASIS.items()}
        singles = system.world.sum(layout.singles(core)) / layout.singles_weight

        def of_holes(wave: int, _: int) -> Floats:
            own = space.holes[space.holes // basis.size == wave]
            return (singles[np.nonzero(own[:, None] == layout.leads)[1]] @ whole[wave]).T

        inputs[pair.SINGLES] = Tensor.from_blocks(legs([self._whole], [frame.holes]), 1, of_holes)
        inputs[pair.OVERLAP] = Tensor.from_blocks(
            legs([frame.particles], [self._whole]), 1, lambda w, _: space.particles[w].T @ whole[w]
        )
        self._program = Program([pair.screening(linear)], inputs)

    def _tensor(self, doubles: Doubles) -> Tensor:
        """rho_mrsd, with m and s in the valence space."""
        frame, layout = self._frame, doubles.layout
        size, holes, orbitals = layout.size, frame.space.holes, frame.space.particles
        wave, every, count = layout.leads[0] // size, np.arange(len(orbitals)), len(doubles.vectors)
        sectors = frame.particles.sectors
        leads = Space.of("valence", sectors.two_j, sectors.parity, count * (every == wave))
        out = Tensor.zeros(legs([frame.particles, self._whole], [leads, frame.holes]), 2)
        rows, columns, matrices = out.arrangement.rows, out.arrangement.columns, out.matrices
        tiles = [layout.tiles(vector) for vector in doubles.vectors]
        for i in np.flatnonzero(np.isin(layout.hole[layout.column[layout.mine]], holes)):
            tile, column = layout.mine[i], layout.column[layout.mine[i]]
            a = layout.wave_m[tile]
            b = layout.wave_n[tile]
            J = layout.J[column]
            hole = layout.hole[column]
            alike = holes[holes // size == hole // size]
            first = columns.first_of_pair[wave, hole // size, J] + np.searchsorted(alike, hole)
            own = np.array([x[i] for x in tiles]) / layout.weight[tile]
            for m, r, block in ((b, a, swap_sign(a, b, J) * own.mT), (a, b, own)):
                part = (orbitals[m].T @ block)[..., layout.slots.excited[r]].reshape(count, -1).T
                if len(part):
                    strip = matrices[4 * J + layout.parity[column]][rows.first_of_pair[m, r, J] :]
                    strip[: len(part), first :: len(alike)][:, :count] = part
        out.data[:] = frame.world.sum(out.data)
        return out

    def columns(self, doubles: Doubles) -> dict[int, tuple[Ints, Floats]]:
        (product,) = self._program({RHO2: self._tensor(doubles)})
        sectors = self._frame.particles.sectors
        wave = doubles.layout.leads[0] // doubles.layout.size
        pairs, side, found = pairs_of(sectors), side_of((sectors, sectors)), {}
        for key, matrix in matrices_between(product, (0, 1), (2, 3)).items():
            ordered = np.zeros((side.lengths[key], pairs.lengths[key]))
            ordered[sectors.sector[side.functions(0, key)] == wave] = pairs.packed(key, matrix).T
            packed = 2 * pairs.packed(key, ordered)  # the 4 terms of P(mn) P(su), and the 1/2
            used = np.flatnonzero(packed.any(axis=1))
            found[key] = used, packed[used].T
        return found


def _whole(columns: Floats, orbitals: Floats) -> Floats:
    """From the columns of the valence orbitals. Its other columns mirror their rows."""
    inside = columns @ orbitals.T
    return inside + inside.T - inside.T @ orbitals @ orbitals.T


def lowest_level(h: Floats, excited: np.ndarray) -> tuple[float, Floats, Floats]:
    """Of one electron in one wave: the energy, and the left and right vectors."""
    energies, vectors = np.linalg.eig(h[np.ix_(excited, excited)])
    lowest, (left, right) = np.argmin(energies.real), np.zeros((2, len(h)))
    left[excited], right[excited] = np.linalg.inv(vectors)[lowest].real, vectors[:, lowest].real
    return float(energies[lowest].real), left, right


class Interaction:
    """For the second order, SD or CCSD. `energies` are those of the doubles, by wave."""

    def __init__(
        self, calculation: Calculation, method: Method, space: ValenceSpace, energies: Floats
    ) -> None:
        """Collective."""
        self._system, self._space, linear = calculation.system, space, method != CCSD
        timing = self._system.world.meter.timing

        def of_waves(part: Calculation, waves: list[int]) -> dict[int, OfWave]:
            solver, found = ValenceDoubles(part, method, space), {}
            with timing("screening"):
                screening = _Screening(_frame(part, space), solver.core, linear)
            for wave in waves:
                doubles, orbitals = solver.of_wave(wave, energies[wave]), space.orbitals[wave]
                h = _whole(doubles.fock, orbitals), _whole(doubles.correlation, orbitals)
                with timing("screening"):
                    found[wave] = OfWave(*h, screening.columns(doubles), doubles.iterations)
                del doubles
                part.monitor.check()
            return found

        counts = np.array([own.shape[1] for own in space.orbitals])
        waves, solved = np.flatnonzero(counts), np.array(space.solved) * bool(method.chain)
        costs = costs_of_waves(counts, solved)[waves]
        parts = in_groups(calculation, waves.tolist(), costs.tolist(), of_waves)
        self.waves = dict(sorted(item for part in parts for item in part.items()))
        with timing("screening"):
            frame = _frame(calculation, space)
            inputs = frame.integrals(True) | frame.core_inputs(core_amplitudes(calculation, method))
            self._ladder: Matrices = between_pairs(evaluate(pair.ladder(linear), inputs))

    def _one_body(self, wave: int, scale: float) -> Floats:
        h = np.diag(self._system.basis.energies[wave])
        return h + own.fock + scale * own.correlation if (own := self.waves.get(wave)) else h

    def level(self, wave: int, scale: float) -> tuple[float, float]:
        """The ion's lowest of a wave, and its derivative by lambda."""
        energy, left, right = lowest_level(
            self._one_body(wave, scale), self._system.basis.excited[wave]
        )
        return energy, float(left @ self.waves[wave].correlation @ right)

    def scale_for(self, wave: int, target: float) -> float:
        """By Newton's method. The level is nearly linear in lambda."""
        scale = 1.0
        for _ in range(6):
            energy, slope = self.level(wave, scale)
            scale = float(np.clip(scale + (target - energy) / (slope or np.inf), *SCALES))
        return scale

    def hamiltonian(self, scales: Mapping[int, float]) -> PairHamiltonian:
        """Collective."""
        system, within = self._system, {key: x.copy() for key, x in self._ladder.items()}
        for wave, own in self.waves.items():
            for key, (columns, matrix) in own.screening.items():
                within[key][:, columns] += scales[wave] * matrix
        h = np.array([self._one_body(w, scales.get(w, 1)) for w in range(system.basis.waves)])
        return PairHamiltonian(system, self._space.orbitals, h, within, {}).completed()
