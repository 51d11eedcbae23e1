"""The stage that follows the ion's, for a species with two valence electrons.

It is one solve: a checkpoint holds its levels once they are all found, and nothing before that.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from hpc_lccsd.atom.pair_names import PairName, parse_pair_name
from hpc_lccsd.atom.shells import Shell, wave_index
from hpc_lccsd.atom.units import CM_PER_HARTREE, ELECTRON_ANOMALY
from hpc_lccsd.driver.derivatives import step_for
from hpc_lccsd.driver.run import Run
from hpc_lccsd.io.contents import pair_choices
from hpc_lccsd.methods.method import CCSD, DHF, MBPT2, SD
from hpc_lccsd.methods.pair_records import PairLevel, PairRecord, PairWave
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.solvers.base import Stop
from hpc_lccsd.observables.isotope_constants import SPECIFIC
from hpc_lccsd.observables.isotope_levels import levels_of_isotope
from hpc_lccsd.observables.operators import MULTIPOLES, orbital_matrix
from hpc_lccsd.observables.summary import beyond_the_field
from hpc_lccsd.orbitals.derivatives import Relaxation
from hpc_lccsd.orbitals.recoil import momentum_matrix
from hpc_lccsd.pairs.corrections import ChangedCore, Solved, breit_matrices, partial_wave_tail
from hpc_lccsd.pairs.hamiltonian import Block, PairHamiltonian
from hpc_lccsd.pairs.interaction import Interaction, lowest_level
from hpc_lccsd.pairs.labels import Labels
from hpc_lccsd.pairs.search import Search
from hpc_lccsd.pairs.valence_space import valence_space
from hpc_lccsd.pairs.vectors import PairVectors, Symmetry
from hpc_lccsd.uncertainty.core_excited import CoreExcited
from hpc_lccsd.uncertainty.energies import tail_of
from hpc_lccsd.uncertainty.pair_checks import note_warnings

_MARGIN = 0.08  # hartree, by which the doubles stay below a core-excited level of their symmetry
_VECTOR_SHARE = 0.03  # of the root of the tolerance: an energy errs as the square of its vectors


class PairStage:
    """Methods are collective."""

    def __init__(self, run: Run) -> None:
        self._run, self._basis, method = run, run.archive.basis, run.plan.task.method
        self._method = next((x for x in (CCSD, SD) if x in method.chain), method)  # of h and V

    @cached_property
    def _core_excited(self) -> CoreExcited:
        return CoreExcited(self._run.system.relaxed)

    def _below_the_poles(self, wave: int, energy: float) -> float:
        """The coupling to a pole grows as the charge, and so must the distance from it."""
        margin = _MARGIN * max(1, self._basis.settings.ion_charge / 3)
        if self._method == DHF or not self._core_excited.reaches(energy + margin):
            return energy
        return min(energy, self._core_excited.lowest(wave) - margin)

    def choose_ion_levels(self) -> None:
        """One among core-excited levels would put their mixing into lambda, so it is left."""
        run, basis = self._run, self._basis
        energies = {state: basis.energy(state) for state in run.plan.states}
        states = [
            state
            for state, energy in energies.items()
            if energy
            in (min(energies.values()), self._below_the_poles(wave_index(state.kappa), energy))
        ]
        run.plan = replace(run.plan, states=states)
        run.calculation.task = run.plan.task
        run.archive.contents.job["states"] = list(map(str, states))

    def _ion(self) -> tuple[dict[int, Floats], dict[int, float], dict[int, float]]:
        """By wave: its lowest orbital, that one's level in h, and the level that lambda fits."""
        run, basis, orbitals, levels, targets = self._run, self._basis, {}, {}, {}
        job, method, contents = run.plan.job, run.plan.task.method, run.archive.contents
        measured = levels_of_isotope(contents) if job.scaled else {}
        for level in run.plan.task.levels:
            record, (wave, slot) = run.record(level), divmod(basis.index(level.orbital), basis.size)
            orbitals[wave], levels[wave] = np.eye(basis.size)[slot], basis.energy(level.orbital)
            if method.chain:
                singles = run.archive.layout(level).singles(run.archive.get((level, self._method)))
                orbitals[wave] += run.world.sum(singles[0])
                targets[wave] = levels[wave] + (record.solves[method].energy or 0)
                levels[wave] += record.solves[self._method].energy or 0
            if job.extrapolate and (tail := tail_of(record, method)):
                targets[wave] = targets.get(wave, 0) + tail.value
            if own := measured.get(level.orbital):
                small = beyond_the_field(contents, record, method)
                targets[wave] = -own.removal_cm / CM_PER_HARTREE - sum(small.values())
        return orbitals, levels, targets

    def _fitted(self, levels: dict[int, float], targets: dict[int, float]) -> PairHamiltonian:
        run, basis = self._run, self._basis
        wanted = np.where(basis.excited, basis.energies, np.inf).min(axis=1)
        wanted[list(levels)] = list(levels.values())
        energies = np.array([
            self._below_the_poles(wave, x) if self._space.orbitals[wave].size else x
            for wave, x in enumerate(wanted)
        ])  # fmt: skip
        self._interaction = interaction = Interaction(
            run.calculation, self._method, self._space, energies
        )
        if self._method == MBPT2:  # its levels are h's own, to which a tail alone is added
            measured = levels_of_isotope(run.archive.contents) if run.plan.job.scaled else {}
            targets = {
                wave: x + (self._lowest(wave) not in measured) * interaction.level(wave, 1)[0]
                for wave, x in targets.items()
            }
        fitted = {wave: interaction.scale_for(wave, x) for wave, x in targets.items()}
        scales = {}
        for wave in interaction.waves:
            scales[wave] = fitted[min(fitted, key=lambda x: abs(x - wave))] if fitted else 1.0
            (energy, slope), shell = interaction.level(wave, scales[wave]), self._lowest(wave)
            misfit = energy - targets.get(wave, energy) if wave in levels else None
            own = energy, slope, scales[wave], misfit, float(wanted[wave] - energies[wave])
            self._waves[wave] = PairWave(shell.n, shell.kappa, *own)
        return interaction.hamiltonian(scales)

    def _lowest(self, wave: int) -> Shell:
        return self._basis.shell(
            wave * self._basis.size + int(np.argmax(self._basis.excited[wave]))
        )

    def _frozen(self, levels: dict[int, float]) -> PairHamiltonian:
        for wave, energy in levels.items():
            shell = self._lowest(wave)
            self._waves[wave] = PairWave(shell.n, shell.kappa, energy, 1.0, 1.0, 0.0, 0.0)
        return PairHamiltonian.frozen(self._run.system, self._space.orbitals).completed()

    def _add_means(self, block: Block, solved: Solved, levels: list[PairLevel]) -> None:
        """In the frozen core, an orbital's occupation stands for its share of the correlation."""
        vectors, density = block.vectors, block.vectors.density(solved.left, solved.right)
        left, right = (block.valence.into(x) for x in (solved.left, solved.right))
        key, j, allowed = vectors.symmetry.key, vectors.symmetry.j, block.valence.allowed
        moments = solved.mean(vectors.acted(self._moment, 1, solved.right, vectors))
        for i, level in enumerate(levels):
            level.repulsion = level.energy - float(np.sum(density[i] * block.hamiltonian.h))
            if j:  # the spin's part of g, which has the anomaly, is its excess over 1
                g = float(moments[i] / np.sqrt(j * (j + 1) * (2 * j + 1)))
                level.g_j = g + 2 * ELECTRON_ANOMALY * (g - 1)
            if self._method == DHF:
                slots = {wave: self._lowest(wave).nodes for wave in self._waves}
                level.correlation = [float(density[i, w, x, x]) for w, x in slots.items()]
                level.screening = [0.0] * len(slots)
                continue
            (ket := np.zeros(len(allowed)))[allowed], level.unsolved = right[i], 2.0
            for wave, own in self._interaction.waves.items():
                columns, matrix = own.screening.get(
                    key, (np.zeros(0, int), np.zeros((len(ket), 0)))
                )
                level.correlation.append(float(np.sum(density[i, wave] * own.correlation)))
                level.screening.append(float(left[i] @ (matrix @ ket[columns])[allowed]))
                main = self._space.orbitals[wave][:, : self._space.solved[wave]]
                level.unsolved -= float(np.sum(main * (density[i, wave] @ main)))
            level.added = float(left[i] @ (block.hamiltonian.added[key] @ ket)[allowed])

    def _solve_block(
        self, alone: World, block: Block, count: int
    ) -> tuple[list[PairLevel], Floats, Floats]:
        task = self._run.plan.task
        stop = Stop(_VECTOR_SHARE * max(task.tolerance, 1e-10) ** 0.5, task.max_iterations)
        right, iterations = block.right_vectors(alone, count, stop)
        left = right if self._method == DHF else block.left_vectors(alone, right, stop)
        solved = Solved(block.vectors, left, right)
        levels = Labels(block).levels(energies := solved.mean(block.apply(right)), right)
        for level, tail in zip(levels, partial_wave_tail(block, solved, energies), strict=True):
            level.tail, level.iterations = float(tail), iterations
        self._add_means(block, solved, levels)
        return levels, left, right

    def _add_derivatives(
        self, h: Floats, blocks: list[Solved], levels: list[PairLevel], names: list[str]
    ) -> None:
        """Those of the frozen core's part. The ion's own derivatives will give the rest."""
        run, basis = self._run, self._basis

        def of_levels(task: Callable[[Solved], Floats]) -> Floats:
            return np.concatenate(run.world.share(task, blocks))

        for name, own in zip(names, Relaxation(basis, run.world).derivatives(names), strict=True):
            step = step_for(name, own)
            more, less = (ChangedCore(run.system, own.basis_at(x)) for x in (step, -step))
            changes = of_levels(lambda x: more.of_pair(x) - less.of_pair(x))  # noqa: B023
            for level, change in zip(levels, changes, strict=True):
                level.derivatives[name] = float(change / (2 * step))
            for wave, record in self._waves.items():
                sides = wave, *lowest_level(h[wave], basis.excited[wave])[1:]
                record.derivatives[name] = (more.of_ion(*sides) - less.of_ion(*sides)) / (2 * step)
            run.calculation.monitor.check()
        if SPECIFIC in names:
            momentum = momentum_matrix(basis)
            means = of_levels(lambda x: x.mean(x.vectors.recoil(momentum, x.right)))
            for level, mean in zip(levels, means, strict=True):
                level.recoil = float(mean)

    def _levels(
        self, hamiltonian: PairHamiltonian, names: list[PairName], changes: list[str]
    ) -> list[PairLevel]:
        run, self._moment = self._run, orbital_matrix(MULTIPOLES["M1"], self._basis)
        with run.stage("pair: levels"):
            search = Search(hamiltonian, names)
            found = search.each(search.counts(3, 1), self._solve_block)
        levels = [level for own, _, _ in found for level in own]
        run.note(f"{len(levels)} levels of the two valence electrons are solved")
        run.calculation.monitor.check()
        with run.stage("pair: corrections"):
            blocks = [
                Solved(PairVectors(self._basis, Symmetry(own[0].j, own[0].parity)), *sides)
                for own, *sides in found
            ]
            if run.plan.job.full_breit:
                matrices = breit_matrices(run.system, self._space.orbitals, blocks)
                for level, row in zip(levels, chain(*matrices), strict=True):
                    level.breit, level.breit_mixing = float(row[level.place]), row.tolist()
            if changes:
                self._add_derivatives(hamiltonian.h, blocks, levels, changes)
        return sorted(levels, key=lambda level: level.energy)

    def solve(self) -> None:
        """Unless the file holds it. A new solve has the file's earlier levels too."""
        run, started, task = self._run, time.perf_counter(), self._run.plan.task
        if task.method.chain and not all(
            run.calculation.is_solved(x, task.method) for x in task.levels
        ):
            return
        contents, (orbitals, levels, targets) = run.archive.contents, self._ion()
        choices = pair_choices(contents.job)
        choices["ion"] = [round(x, 9) for x in targets.values()]
        earlier, texts = contents.pairs.get(task.method.name), list(map(str, run.plan.pair_names))
        if earlier and earlier.choices == choices and set(texts) <= set(earlier.names):
            run.note("the levels of the two valence electrons are taken from the stored file")
            return
        texts = list(dict.fromkeys((earlier.names if earlier else []) + texts))
        names = [parse_pair_name(text, self._basis.settings.core) for text in texts]
        run.note("two valence electrons: choosing their orbitals")
        with run.stage("pair: valence space"):
            self._space = valence_space(run.system, names, task.space, orbitals)
        run.pause()
        self._waves: dict[int, PairWave] = {}
        with run.stage("pair: h and V"):
            hamiltonian = (
                self._frozen(levels) if self._method == DHF else self._fitted(levels, targets)
            )
        found = self._levels(hamiltonian, names, choices["derivatives"])
        record = PairRecord(choices, dict(contents.job), texts, list(self._waves.values()), found)
        energies, excited = self._basis.energies, self._basis.excited
        record.core_gap = float(energies[excited].min() - energies[~excited].max())
        note_warnings(record, self._basis, None if self._method == DHF else self._core_excited)
        record.seconds = time.perf_counter() - started
        contents.pairs[task.method.name] = run.world.on_root(lambda: record)
        contents.pair_operators[task.method.name] = hamiltonian.arrays()
