"""The `Spectrum` of one hole. Its vectors are quick to find, so they are solved again here."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from hpc_lccsd.atom.shells import parse_states
from hpc_lccsd.atom.units import CM_PER_HARTREE
from hpc_lccsd.errors import InputError
from hpc_lccsd.holes.matrix import HoleMatrix, Vectors
from hpc_lccsd.holes.solves import HoleCalculation, roots
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.property_fields import Energy, Quote
from hpc_lccsd.io.request_checks import check_for_holes, named_states
from hpc_lccsd.methods.calculation import Monitor
from hpc_lccsd.methods.method import ALL_ORDER, CCSD, SD, Method
from hpc_lccsd.methods.task import Task
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import two_j
from hpc_lccsd.numerics.solvers.base import Stop
from hpc_lccsd.numerics.uncertain import OMITTED, TRUNCATION, Uncertain
from hpc_lccsd.numerics.wigner import phase
from hpc_lccsd.observables.hole_summary import summarize_holes
from hpc_lccsd.observables.hyperfine import Nucleus
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.one_electron.elements import of_magnetic_moment
from hpc_lccsd.observables.operators import MULTIPOLES, joins, orbital_matrix
from hpc_lccsd.observables.rpa import Excitations
from hpc_lccsd.observables.spectrum import CoreExcitedLine, Line, Term
from hpc_lccsd.observables.summary import splitting_uncertainty
from hpc_lccsd.orbitals.compress import compress
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.sectors.one_hole import OneHole

_NEXT_ORDER = 0.5  # of the correlation in an element, times the size of the amplitudes
_OUTSIDE = 0.3  # of what the core's response outside the compact space adds
_MEASURED = 1.0 / CM_PER_HARTREE  # the precision of a held level


class OneHoleSpectrum:
    """It has what elements, moments and decays ask of a `Spectrum`. Methods are collective."""

    def __init__(self, archive: Archive, request: Request) -> None:
        check_for_holes(request)
        self._archive, self._basis, contents = archive, archive.basis, archive.contents
        self.physics, self.z = contents.physics, archive.basis.settings.z
        self._level_of = OneHole.inside(archive.basis.settings.core).level
        self.levels = [x for x in contents.holes if self._has(x, SD)]
        if not self.levels:
            raise InputError(f"{archive.path} holds no converged hole; run with --method ccsd")
        if missing := [x for x in self.named(named_states(request)) if x not in self.levels]:
            raise InputError(
                f"the properties need {missing[0]}, which {archive.path} lacks; repeat its run "
                f"with --states {missing[0]}, which adds to the file"
            )
        asked = ALL_ORDER[request.amplitudes or CCSD.name].chain
        own = (x for x in (SD, CCSD) if x in asked and all(self._has(y, x) for y in self.levels))
        self._methods = list(own)
        self.method = self._methods[-1]
        self.variants: Sequence[Hashable] = self._methods
        self._contents = replace(contents, job=contents.job | {"valence_electrons": -1})
        result = summarize_holes(self._contents, None, None)
        self.species, self.notes = result.species, list(result.warnings)
        self._states = {x: result[str(x)] for x in self.levels}
        if any(x.triples is not None for x in self._states.values()):
            self.notes.append("The matrix elements of a hole have no triples, and are CCSD's.")
        self.ground = min(self.levels, key=self.dhf_energy)
        self._matrix = cache(lambda operator: orbital_matrix(operator, archive.basis))
        self._vectors, self._elements = cache(self._solve), cache(self._elements_of)

    def _has(self, level: Level, method: Method) -> bool:
        solve = self._archive.record(level).solves.get(method)
        return bool(solve and solve.converged)

    @cached_property
    def _system(self) -> System:
        world, basis = self._archive.world, self._basis
        return System(world, basis, compress(basis, self.physics["compression"], world))

    def _solve(self, method: Method) -> tuple[HoleMatrix, Vectors, Vectors]:
        """In the largest space that any of them was solved in."""
        solves = [self._archive.record(x).solves[method] for x in self.levels]
        sizes, core = [x.space or "" for x in solves], self._basis.settings.core
        named = [parse_states([x.holes]) if x.holes else core for x in solves]
        holes = tuple(shell for shell in core if any(shell in own for own in named))
        task = Task(method, self.levels, space=max(sizes, key=list(CCSD.spaces).index), holes=holes)
        matrix = HoleCalculation(task, self._archive, lambda: self._system, Monitor()).matrix(
            method
        )
        stop, near = Stop(min(x.tolerance for x in solves), 200), [x.near for x in solves]
        rights = {i: x.solution() for i, x in roots(matrix, stop, near).items()}
        lefts = {i: x.solution() for i, x in roots(matrix, stop, near, rights).items()}
        dots = {i: self._archive.world.sum(lefts[i] @ rights[i]) for i in rights}
        return matrix, {i: lefts[i] / dots[i] for i in lefts}, rights

    def _elements_of(self, operator: Operator, method: Method) -> tuple[Floats, Floats]:
        """As [a, b], with and without the response outside the space, and signed as an electron's.

        Each is the geometric mean of the two directions, which needs no norm of a right vector.
        """
        (matrix, lefts, rights), z = self._vectors(method), self._matrix(operator)
        rank, odd, space = operator.rank, operator.parity < 0, matrix.frame.space
        rpa = Excitations(self._basis, self._system.integrals.precise, rank, odd)
        outside = self._archive.world.on_root(lambda: rpa.field(z, space))
        j = two_j(np.arange(len(z)) // self._basis.size)
        signs, orbitals = phase(j[:, None] - j), matrix.embedding.orbitals

        def mean(own: Floats) -> Floats:
            there = matrix.elements(lefts, rights, own, rank, odd)
            back = matrix.elements(lefts, rights, signs * own.T, rank, odd).T
            back = back * signs[np.ix_(orbitals, orbitals)]
            alike = np.sign(there) * np.sqrt(np.abs(there * back))
            return np.where(there * back > 0, alike, (there + back) / 2)

        return mean(z + outside), mean(z)

    def quote(self, x: Uncertain) -> Quote:
        values = {str(method): float(x.variant(method)) for method in self._methods}
        return Quote(
            value=float(x.value), uncertainty=x.uncertainty, budget=x.budget, variants=values
        )

    def named(self, names: Sequence[str]) -> list[Level]:
        shells = parse_states(list(names))
        if outside := [x for x in shells if x not in self._basis.settings.core]:
            raise InputError(
                f"{outside[0]} is not in the core, so it names no hole; name one that is"
            )
        return list(map(self._level_of, shells))

    def term(self, level: Level) -> Term:
        return Term(level.orbital.n, level.orbital.l, 0.5)

    def index(self, level: Level) -> int:
        return self._basis.index(level.orbital)

    def energy(self, level: Level) -> Energy:
        state = self._states[level]
        source = "experiment" if state.experiment_cm else "this calculation"
        removal = state.experiment_cm or state.removal_energy_cm or 0.0
        return Energy(state=str(level), source=source, removal_energy_cm=removal)

    def dhf_energy(self, level: Level) -> float:
        return -self._basis.energy(level.orbital)

    def correlation(self, level: Level) -> float:
        return self._archive.record(level).solves[SD].energy or 0.0

    def square_radius(self, level: Level) -> float:
        grid = self._basis.grid
        return float(np.sum(self._basis.radial(level.orbital) ** 2 * grid.r**2 * grid.weights))

    def computed_gap(self, a: Level, b: Level) -> Uncertain:
        ends = self._states[a], self._states[b]
        apart = math.hypot(*(x.uncertainty_cm or 0 for x in ends))
        error = (a != b) * (splitting_uncertainty(self._contents, *ends) or apart)
        return (
            (ends[0].total or 0) - (ends[1].total or 0) + TRUNCATION.error(error / CM_PER_HARTREE)
        )

    def gap(self, a: Level, b: Level) -> Uncertain:
        first, second = (self._states[x].excitation_experiment_cm for x in (a, b))
        if first is None or second is None:
            return self.computed_gap(a, b)
        return (first - second) / CM_PER_HARTREE + OMITTED.error(_MEASURED)

    @staticmethod
    def _sign(operator: Operator, a: Level, b: Level) -> float:
        """<a||z||b> of two holes is this times the electrons' <b||z||a>."""
        return (-1.0) ** (operator.rank + 1 + (a.two_j - b.two_j) // 2)

    def dhf_element(self, operator: Operator, a: Level, b: Level) -> float:
        return self._sign(operator, a, b) * self._matrix(operator)[self.index(b), self.index(a)]

    def _element(self, operator: Operator, a: Level, b: Level, method: Method) -> Floats:
        place = self.levels.index(b), self.levels.index(a)
        return self._sign(operator, a, b) * np.array(
            [x[place] for x in self._elements(operator, method)]
        )

    def element(self, operator: Operator, a: Level, b: Level) -> Uncertain:
        variants: dict[Hashable, float] = {
            x: self._element(operator, a, b, x)[0] for x in self._methods
        }
        (value, inside), dhf = (
            self._element(operator, a, b, self.method),
            self.dhf_element(operator, a, b),
        )
        weight = min(self._archive.record(x).solves[self.method].weight or 1 for x in (a, b))
        of_orders = _NEXT_ORDER * (1 - weight) ** 0.5 * (value - dhf)
        if self.method == SD:
            of_orders *= 2
        error = math.hypot(of_orders, _OUTSIDE * (value - inside), (value - variants[SD]) / 2)
        found = Uncertain(value, variants=variants) + TRUNCATION.error(error)
        return found + of_magnetic_moment(a, b, value, dhf) * (operator is MULTIPOLES["M1"])

    def terms(self, operator: Operator, a: Level, b: Level) -> tuple[dict[str, float], float]:
        value, inside = self._element(operator, a, b, self.method)
        dhf = self.dhf_element(operator, a, b)
        return {"correlation": inside - dhf, "core_response": value - inside}, 1.0

    def warn_of(self, operator: Operator) -> None:
        """The levels' own warnings say what the elements lack."""

    def lines(self, level: Level, multipole: str) -> list[Line]:
        operator, holes = MULTIPOLES[multipole], map(self._level_of, self._basis.settings.core)

        def gap(x: Level) -> float:
            in_dhf = self.dhf_energy(x) - self.dhf_energy(level)
            return self.gap(x, level).value if x in self.levels else in_dhf

        return [
            Line(x, gap(x), self.dhf_element(operator, x, level))
            for x in holes
            if x != level and joins(operator, x, level)
        ]

    def core_excited_lines(
        self, level: Level, multipole: str, reach: float | None = None
    ) -> list[CoreExcitedLine]:
        """None is known. A note says so, for a level that may lie above one."""
        e, excited = self._basis.energies, self._basis.excited
        above_ground = self.dhf_energy(level) + e[~excited].max()
        if above_ground > (e[excited].min() - e[~excited].max()) / 2:
            self.notes.append(
                f"The lifetime of {level} lacks any decays to levels with two holes and an excited "
                "electron; see from a table of levels whether one lies below it."
            )
        return []

    def induced_decays(self, level: Level, nucleus: Nucleus) -> list[tuple[Level, Uncertain]]:
        """One hole has an allowed decay beside any such line."""
        return []
