"""Sums over all intermediate states, from CCSD's response equations in one compact space.

Each sum comes as its poles. Those of the low levels are named, so that a caller can put a stored
state's line or a measured energy in their place.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hpc_lccsd.atom.shells import Shell, wave_index
from hpc_lccsd.compact.response import Attached, operator_tensors
from hpc_lccsd.compact.space import CompactSpace, particle_density, widened_space
from hpc_lccsd.methods.calculation import Calculation
from hpc_lccsd.methods.method import CCSDT, SD
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import l_of_wave
from hpc_lccsd.numerics.solvers.block import Block, converge, part, whole
from hpc_lccsd.numerics.solvers.davidson import Davidson
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.one_electron.states import States
from hpc_lccsd.observables.operators import allowed_waves
from hpc_lccsd.observables.poles import Poles
from hpc_lccsd.sectors.closed_shell import CORE

TOLERANCE = 3e-4  # of a vector, relative to its length
_NAMED_SHARE = 1e-3  # of a sum in DHF, from which a bound level gets its own pole


@dataclass(frozen=True)
class Sum:
    """Of <bra||outer||n> <n||inner||ket> / (E_n - E), for E near the bra's energy or the ket's."""

    bra: Shell
    outer: Operator
    inner: Operator
    ket: Shell
    at_bra: bool = False
    shifts: tuple[float, ...] = (0.0,)  # of E, at which it is to be converged

    @property
    def level(self) -> Shell:
        return self.bra if self.at_bra else self.ket


@dataclass(frozen=True)
class Terms:
    """By pole."""

    waves: Ints
    orbitals: Ints  # that name them, or -1
    gaps: Any  # E_n less the sum's level. Both these may be complex, in conjugate pairs.
    products: Any


def dhf_terms(spectrum: States, s: Sum) -> tuple[Floats, Floats]:
    """Gaps and products, for every orbital. The level itself has no term."""
    basis, matrix = spectrum.basis, spectrum.matrix
    gaps = basis.energies.ravel() - basis.energy(s.level)
    products = matrix(s.outer)[basis.index(s.bra)] * matrix(s.inner)[:, basis.index(s.ket)]
    return np.where(gaps, gaps, np.inf), products


class Response:
    """Methods are collective. A solve that fails raises ConvergenceError."""

    def __init__(
        self, spectrum: States, group: Calculation, sums: Sequence[Sum], size: str
    ) -> None:
        """The `spectrum` must have the matrices of the operators already, if it has more ranks."""
        self._spectrum, self._basis, self._solutions = spectrum, spectrum.basis, group.solutions
        self._world = group.solutions.world
        self._states = list(dict.fromkeys(state for s in sums for state in (s.bra, s.ket)))
        self._named = {self._basis.index(state) for state in self._states}
        self._named |= {orbital for s in sums for orbital in self._low_levels(s)}
        with self._world.meter.timing("response"):
            self.space = self._space(sums, size)
            core = group.solutions.get((CORE, spectrum.method.of_core))
            self._attached = attached = Attached(group.system, self.space, core)
            operators = dict.fromkeys(x for s in sums for x in (s.outer, s.inner))
            self._operators = {
                x: operator_tensors(attached.frame, spectrum.matrix(x), x.rank, x.parity < 0)
                for x in operators
            }
            self._solve_states()
            self.terms = self._solve_sums(sums)

    def _waves(self, s: Sum) -> list[int]:
        outer, inner = (allowed_waves(x, self._basis.waves) for x in (s.outer, s.inner))
        return np.flatnonzero(
            outer[wave_index(s.bra.kappa)] & inner[wave_index(s.ket.kappa)]
        ).tolist()

    def _low_levels(self, s: Sum) -> list[int]:
        basis, (gaps, products) = self._basis, dhf_terms(self._spectrum, s)
        sizes = np.abs(products / gaps) * basis.excited.ravel()
        strong = np.flatnonzero((sizes > _NAMED_SHARE * sizes.sum()) | (gaps < 0) & (sizes > 0))
        stored = [p for p in self._spectrum.orbitals.tolist() if p // basis.size in self._waves(s)]
        return stored + [p for p in strong.tolist() if basis.holds(basis.shell(p))]

    def _perturbed(self, sums: Sequence[Sum], holes: Ints) -> Floats:
        """[function, orbital]: the states' and the holes' first-order orbitals in DHF."""
        basis, matrix, e = self._basis, self._spectrum.matrix, self._basis.energies.ravel()
        sources = [
            (matrix(x)[:, a], e[a]) for x in dict.fromkeys(s.inner for s in sums) for a in holes
        ]
        for s in sums:
            sides = matrix(s.outer)[basis.index(s.bra)], matrix(s.inner)[:, basis.index(s.ket)]
            sources += [(z, basis.energy(s.level) + shift) for z in sides for shift in s.shifts]
        rest = basis.excited.ravel() & ~np.isin(np.arange(len(e)), list(self._named))
        return np.array([rest * z / np.where(rest, e - energy, 1) for z, energy in sources])

    def _space(self, sums: Sequence[Sum], name: str) -> CompactSpace:
        basis, archive, size = self._basis, self._solutions, CCSDT.spaces[name]
        # An operator of rank 0 acts at the nucleus, where the deepest holes feel it most.
        deep = any(0 in (s.outer.rank, s.inner.rank) for s in sums)
        shells = basis.settings.core if deep else size.holes(basis.settings.core)
        holes = np.array([basis.index(shell) for shell in shells])
        owners = [CORE, *map(self._spectrum.level_of, self._states)]
        of_core, *of_states = (
            particle_density(self._world, archive.layout(x), archive.get((x, SD)), holes)
            for x in owners
        )
        counts = np.array([size.count(l) for l in l_of_wave(np.arange(basis.waves))])
        needed = [wave for s in sums for wave in self._waves(s)]
        counts[needed] = np.maximum(counts[needed], 2)
        parts = of_core / 2 + np.mean(of_states, axis=0), holes, counts, sorted(self._named)
        return self._world.on_root(
            lambda: widened_space(basis, *parts, self._perturbed(sums, holes))
        )

    def _guides(self, orbitals: Iterable[int], wave: int) -> tuple[list[int], Floats]:
        own = sorted(p for p in orbitals if p // self._basis.size == wave)
        return own, self.space.particles[wave][[p % self._basis.size for p in own]]

    def _blocks(self, orbitals: Iterable[int], waves: Collection[int]) -> dict[int, Block]:
        """For the roots of these orbitals. Every single is among the starts."""
        return {
            wave: Block(diagonal, np.eye(guides.shape[1], len(diagonal)), list(guides))
            for wave, diagonal in self._attached.diagonals(waves).items()
            for guides in [self._guides(orbitals, wave)[1]]
        }

    def _solved(self, blocks: dict[int, Block], left: bool = False) -> dict[int, Davidson]:
        return converge(self._world, blocks, partial(self._attached.apply, left=left), TOLERANCE)

    def _solve_states(self) -> None:
        world, orbitals = self._world, [self._basis.index(state) for state in self._states]
        blocks = self._blocks(orbitals, sorted({p // self._basis.size for p in orbitals}))
        solvers = self._solved(blocks)
        rights = {wave: whole(world, solver.solution()) for wave, solver in solvers.items()}
        transposed = {
            wave: Block(
                x.diagonal, np.vstack([x.starts, rights[wave]]), partners=list(rights[wave])
            )
            for wave, x in blocks.items()
        }
        lefts = {w: whole(world, x.solution()) for w, x in self._solved(transposed, True).items()}

        def both(state: Shell) -> tuple[float, Floats, Floats]:
            own, slots = self._guides(orbitals, wave := wave_index(state.kappa))
            i, solver = own.index(self._basis.index(state)), solvers[wave]
            right, left = rights[wave][i], lefts[wave][i]
            right = right * np.sign(slots[i] @ right[: slots.shape[1]])
            return float(solver.energies[solver.chosen[i]].real), right, left / (left @ right)

        self._found = {state: both(state) for state in self._states}

    def _solve_sums(self, sums: Sequence[Sum]) -> dict[Sum, Terms]:
        def acted(s: Sum, left: bool) -> dict[int, Floats]:
            state, x = (s.bra, s.outer) if left else (s.ket, s.inner)
            vector = self._found[state][2] if left else self._found[state][1]
            wave = wave_index(state.kappa)
            return self._attached.acted(self._operators[x], wave, vector, self._waves(s), left)

        ends = {s: (acted(s, True), acted(s, False)) for s in sums if self._waves(s)}
        systems = defaultdict(list)
        for s, (_, kets) in ends.items():
            for wave, ket in kets.items():
                systems[wave].append((ket, self._found[s.level][0] + np.array(s.shifts)))
        blocks = self._blocks(self._named, systems) if systems else {}
        solvers = self._solved({w: replace(x, systems=systems[w]) for w, x in blocks.items()})

        def terms(s: Sum) -> Terms:
            parts: list[Any] = [[np.zeros(0, np.int64)] * 4]
            for wave in self._waves(s):
                own, (bra, ket) = solvers[wave], (part(self._world, x[wave]) for x in ends[s])
                names = np.full(len(own.energies), -1)
                names[own.chosen] = self._guides(self._named, wave)[0]
                gaps = own.energies - self._found[s.level][0]
                parts.append([0 * names + wave, names, gaps, own.poles(bra, ket)])
            return Terms(*map(np.concatenate, zip(*parts, strict=True)))

        return {s: terms(s) for s in sums}

    def core_alone(self, state: Shell, operator: Operator) -> Poles:
        """The part of a scalar polarizability in which the electron only looks on.

        The doubles hold it poorly, since they leave the excited core uncorrelated.
        """
        focks, matrix, out, into = self._attached.apart(self._operators[operator])
        fock, (energy, right, left) = focks[wave_index(state.kappa)], self._found[state]

        def poles(a: Floats, bra: Floats, ket: Floats) -> tuple[Any, Any]:
            values, vectors = np.linalg.eig(a)
            return values, bra @ vectors * np.linalg.solve(vectors, ket)

        levels, weights = poles(fock, left[: len(fock)], right[: len(fock)])
        gaps, products = poles(matrix, out, into)
        # The electron is nearly all in one level, so the others may share one mean energy.
        rest = np.arange(len(levels)) != np.argmax(weights.real)
        groups = [own for own in (~rest, rest) if own.any()]
        shares = np.array([weights[own].sum() for own in groups])
        means = [np.average(levels[own], weights=np.abs(weights[own]) + 1e-300) for own in groups]
        gaps = np.add.outer(np.array(means) - energy, gaps)
        return Poles(gaps.real.ravel(), (2 * np.outer(shares, products) / gaps).real.ravel())
