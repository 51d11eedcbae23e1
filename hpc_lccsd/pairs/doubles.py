"""The doubles rho_mnsb of one electron in each valence orbital s, at a fixed energy.

They obey a state's equations, with the singles held at the orbital s and with no dE. The tuned
terms take s only as one of the basis's own orbitals, so the constants are made in a rotated basis.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpc_lccsd.compact.nonlinear import StateTerms
from hpc_lccsd.compact.space import particle_density, widened_space
from hpc_lccsd.errors import ConvergenceError
from hpc_lccsd.methods.calculation import Calculation
from hpc_lccsd.methods.method import CCSD, SD, Method
from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.arrays import DOUBLE, Floats, Ints
from hpc_lccsd.numerics.solvers.base import Problem, Stop
from hpc_lccsd.numerics.solvers.diis import Diis
from hpc_lccsd.orbitals.compress import Integrals
from hpc_lccsd.pairs.valence_space import ValenceSpace
from hpc_lccsd.sd.equations import System, ValenceEquations
from hpc_lccsd.sd.layout import Layout
from hpc_lccsd.sd.preconditioner import ValencePreconditioner
from hpc_lccsd.sd.rotation import Rotation
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.one_particle import OneParticle

_LOOSER = 30  # than a state's tolerance, since lambda takes out the error of the leading orbital
_MINOR = 0.01  # the size of what the orbitals that stay at first order add


@dataclass
class Doubles:
    """Of one wave. The matrices are the columns of h, as [slot, valence orbital]."""

    layout: Layout
    vectors: list[Floats]  # this rank's parts
    fock: Floats  # F, less the DHF energies
    correlation: Floats  # what the doubles add
    iterations: int = 0


def _rotated(layout: Layout, vector: Floats, matrices: Floats) -> Floats:
    """In the orbitals matrices[wave][slot, orbital]. The singles are the core's, or none."""
    out = np.zeros_like(vector)
    Rotation(matrices, DOUBLE).into(layout.tiles(vector), layout.waves, layout.tiles(out))
    if layout.is_core:
        own = matrices[layout.leads // layout.size]
        out[0], layout.singles(out)[:] = vector[0], (layout.singles(vector)[:, None] @ own)[:, 0]
    return out


class ValenceDoubles:
    """For the second order, SD or CCSD. Methods are collective."""

    def __init__(self, calculation: Calculation, method: Method, space: ValenceSpace) -> None:
        self._calculation, self._method, self._space = calculation, method, space
        self._system = system = calculation.system
        self._world, basis, integrals = system.world, system.basis, system.integrals
        self._axes = axes = np.tile(np.eye(basis.size), (basis.waves, 1, 1))
        for own, excited, orbitals in zip(axes, basis.excited, space.orbitals, strict=True):
            rest = np.linalg.qr(orbitals[excited], "complete")[0][:, orbitals.shape[1] :]
            own[np.ix_(excited, excited)] = np.hstack([orbitals[excited], rest])

        def turned(x: Integrals) -> Integrals:
            coarser = x.coarser and turned(x.coarser)
            return Integrals(x.precise.rotated(axes), x.compact.rotated(axes), x.tolerance, coarser)

        self._turned = replace(system, integrals=turned(integrals))
        self.core = core_amplitudes(calculation, method)
        self._turned_core = _rotated(system.core_layout, self.core, axes)

    def _leads(self, wave: int, which: slice) -> Ints:
        """Orbitals of the basis that stand for these of the valence space."""
        basis, count = self._system.basis, self._space.orbitals[wave].shape[1]
        return wave * basis.size + np.flatnonzero(basis.excited[wave])[:count][which]

    def _singles(self, layout: Layout, vectors: list[Floats]) -> Floats:
        """[slot, problem], with the energy in its lead's slot. They leave the vectors."""
        heads = self._world.sum([vector[: layout.head] for vector in vectors])
        for vector in vectors:
            vector[: layout.head] = 0
        return (heads[:, 1:] + heads[:, :1] * layout.own_slot).T

    def _constants(self, leads: Ints, accuracy: Accuracy) -> tuple[Floats, list[list[Floats]]]:
        """F; and the doubles' sources, and their other constants."""
        equations, layout = self._turned.valence_equations(leads), self._system.layout(leads[:1])
        both = [equations.sources(), equations.constants(self._turned_core, accuracy)]
        fock = self._axes[leads[0] // layout.size] @ self._singles(equations.layout, both[1])
        for vectors in both:
            for i, vector in enumerate(vectors):
                vectors[i] = _rotated(layout, vector, self._axes.mT)
        return fock, both

    def _at_first_order(self, leads: Ints, energy: float, accuracy: Accuracy) -> Doubles:
        equations = self._system.valence_equations(leads)
        fock, (sources, _) = self._constants(leads, accuracy)
        vectors = self._first_guesses(equations, sources, energy)
        correlation = equations.singles_of(vectors, accuracy).T
        return Doubles(self._system.layout(leads[:1]), vectors, fock, correlation)

    def _first_guesses(
        self, equations: ValenceEquations, sources: list[Floats], energy: float
    ) -> list[Floats]:
        shift = energy - self._system.basis.energies.flat[equations.layout.leads[0]]
        with np.errstate(invalid="ignore"):  # a single may have no denominator, and is not wanted
            found = [-equations.denominators[0].divide(source, shift) for source in sources]
        for vector in found:
            vector[: equations.layout.head] = 0
        return found

    def _nonlinear_terms(self, leads: Ints, orbitals: Floats, doubles: Floats) -> StateTerms:
        system, task, world = self._system, self._calculation.task, self._world
        basis, holes = system.basis, task.hole_orbitals(CCSD, system.basis)
        density = particle_density(world, system.layout(leads[:1]), doubles, holes)
        density += particle_density(world, system.core_layout, self.core, holes) / 2
        level = OneParticle.outside(basis.settings.core).level(basis.shell(leads[0]))
        wanted = np.zeros((len(leads), basis.waves, basis.size))
        wanted[:, leads[0] // basis.size] = orbitals.T
        counts = task.particle_counts(CCSD, basis, level)
        space = world.on_root(lambda: widened_space(basis, density, holes, counts, [], wanted))
        return StateTerms(system, space, leads, self.core, orbitals.T)

    def _iterate(
        self,
        leads: Ints,
        energy: float,
        starts: list[Floats],
        residuals: Callable[..., list[Floats]],
    ) -> list[Diis]:
        system, task, monitor = self._system, self._calculation.task, self._calculation.monitor
        stop = Stop(_LOOSER * task.tolerance, task.max_iterations)
        precision = Accuracy.agreed(self._world, stop.tolerance, 1).precision
        inverse = ValencePreconditioner(system.relaxed, int(leads[0]), precision, energy)
        square = system.valence_equations(leads[:1]).denominators[0].weighted_square
        problem = Problem(self._world, False, starts[0], starts[0], inverse, inverse, False, square)
        solvers = [Diis(problem, stop, start) for start in starts]
        name = str(system.basis.shell(leads[0])).lstrip("0123456789")
        while not all(solver.done for solver in solvers):
            for solver, residual in zip(
                solvers, residuals([x.trial for x in solvers]), strict=True
            ):
                if not solver.done:
                    solver.update(residual)
                if solver.failure:
                    raise ConvergenceError(
                        f"the core's response to an electron in {name} did not converge: the "
                        f"solver {solver.failure}; raise --max-iterations, or use --method mbpt2"
                    )
            count = max(len(x.history) for x in solvers)
            worst = max(x.history[-1].residual for x in solvers)
            text = f"iteration {count:3d}  {len(leads)} orbital(s)  residual {worst:7.1e}"
            monitor.step(f"{name} doubles", text, all(x.done for x in solvers))
            monitor.check()
        return solvers

    def _to_all_orders(self, leads: Ints, energy: float) -> tuple[Doubles, float]:
        """And what the all orders make of the second, in the leading orbital."""
        system, world = self._system, self._world
        accuracy = Accuracy.agreed(world, self._calculation.task.tolerance, 1)
        equations = system.valence_equations(leads)
        fock, (sources, columns) = self._constants(leads, accuracy)
        layout, starts = equations.layout, self._first_guesses(equations, sources, energy)
        orbitals = self._space.orbitals[leads[0] // layout.size][:, : len(leads)]
        second, terms = float(world.sum(sources[0] @ starts[0])), list[StateTerms]()
        if self._method == CCSD:
            terms.append(self._nonlinear_terms(leads, orbitals, starts[0]))
            terms[0].add_constants(out := equations.vectors.zeros())
            fock += self._singles(layout, more := equations.vectors.write(out))
            columns = [a + b for a, b in zip(columns, more, strict=True)]
        columns = [a + b for a, b in zip(columns, sources, strict=True)]
        del sources
        found = Doubles(system.layout(leads[:1]), [], fock, 0 * fock)
        shifts = system.basis.energies.flat[leads] - energy

        def residuals(trials: list[Floats]) -> list[Floats]:
            products = equations.apply(trials, (), accuracy)
            if terms:
                vectors = equations.vectors
                vectors.add(terms, vectors.read(trials), out := vectors.zeros())
                products = [a + b for a, b in zip(products, vectors.write(out), strict=True)]
            found.correlation = self._singles(layout, products)
            energies = np.sum(orbitals * found.correlation, axis=0) * world.root
            for i, product in enumerate(products):
                product += columns[i] + shifts[i] * trials[i]
                equations.denominators[i].clear(product)
                product[0] = energies[i]
            return products

        solvers = self._iterate(leads, energy, starts, residuals)
        found.vectors = [solver.solution() for solver in solvers]
        found.iterations = max(len(solver.history) for solver in solvers)
        return found, float(orbitals[:, 0] @ found.correlation[:, 0]) / (second or 1)

    def of_wave(self, wave: int, energy: float) -> Doubles:
        """The orbitals that are not solved have their first order, scaled as the leading one."""
        tolerance, solved = self._calculation.task.tolerance, self._space.solved[wave]
        if not (self._method.chain and solved):
            accuracy = Accuracy.agreed(self._world, tolerance, 1)
            return self._at_first_order(self._leads(wave, slice(None)), energy, accuracy)
        found, ratio = self._to_all_orders(self._leads(wave, slice(solved)), energy)
        if len(others := self._leads(wave, slice(solved, None))):
            accuracy = Accuracy.agreed(self._world, tolerance, _MINOR)
            rest = self._at_first_order(others, energy, accuracy)
            found.vectors += [np.multiply(vector, ratio, out=vector) for vector in rest.vectors]
            found.fock = np.hstack([found.fock, rest.fock])
            found.correlation = np.hstack([found.correlation, ratio * rest.correlation])
        return found


def core_amplitudes(calculation: Calculation, method: Method) -> Floats:
    """For the second order, they are those of first order."""
    if method in (SD, CCSD):
        return calculation.solutions.get((CORE, method))
    equations = System.core_equations(calculation.system)
    return -equations.denominators[0].divide(equations.source(), 0.0)
