"""What a sum over states has beyond the stored ones: from the response, the core's own, and DHF."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.atom.units import CM_PER_HARTREE, NM_HARTREE
from hpc_lccsd.errors import ConvergenceError, InputError
from hpc_lccsd.methods.calculation import Calculation, Monitor
from hpc_lccsd.methods.costs import Costs
from hpc_lccsd.methods.groups import in_groups, ranks_that_hold
from hpc_lccsd.methods.method import CCSD
from hpc_lccsd.methods.task import Memory, Task
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import l_of_wave, two_j
from hpc_lccsd.numerics.uncertain import TRUNCATION, Uncertain
from hpc_lccsd.numerics.wigner import phase
from hpc_lccsd.observables.closed_shell.polarizability import CorePolarizability
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.one_electron.continuum import MODELS, Continuum
from hpc_lccsd.observables.one_electron.response import Response, Sum, Terms, dhf_terms
from hpc_lccsd.observables.one_electron.states import States
from hpc_lccsd.observables.operators import MULTIPOLES, joins
from hpc_lccsd.observables.poles import NO_POLES, Poles, from_resolvent, multipole_poles
from hpc_lccsd.observables.rpa import CORE_SHARE
from hpc_lccsd.observables.spectrum import DHF_SHARE, NEAR, Ionizing, Unstored
from hpc_lccsd.sectors.level import Level

_BELOW = (0.25, 1.5)  # hartree, times the charge: the energies that serve imaginary frequencies
_CONTINUUM_SHARE = 0.1  # the uncertainty of the model that light above a threshold needs
_FREE = 0.3  # of the light's frequency: a smaller gap hardly binds the electron
_RESPONSE_SHARE = 0.05  # the uncertainty of what the response gives
_BEYOND_RESPONSE = 0.15  # and of its change from DHF
_MEMORY = 2.0  # of a polarizability's response, at most, over that of CCSD's compact space
_Sums = tuple[Sum, ...]  # that are solved together


@dataclass(frozen=True)
class _Solved:
    """What the response adds to the stored states' lines."""

    terms: list[Terms]  # of each sum, with measured gaps, where those are known
    holes: Ints  # that took part
    core_alone: Poles  # of a polarizability


def _with_errors(value: Poles, errors: list[Poles], *name: object) -> Uncertain:
    return Uncertain(value, {TRUNCATION.named(*name, i): x for i, x in enumerate(errors)})


class Sums:
    """Each is solved by itself, so that it does not depend on what else is asked for.

    Methods are collective.
    """

    def __init__(self, states: States, size: str) -> None:
        self._states, self._basis, self._size = states, states.basis, size
        core = CorePolarizability(states.archive, lambda: states.system, states.method, size)
        core.notes = states.notes
        self.core, self.of_core, self._continuum = core.rpa, core.of, cache(self._continuum_sums)
        self._found: dict[_Sums, _Solved | str] = {}  # or why it failed

    def _solve(self, group: Calculation, sums: _Sums) -> _Solved | str:
        try:
            response = Response(self._states, group, sums, self._size)
        except ConvergenceError as error:
            return str(error)
        first, terms = sums[0], [self._unstored(s, response.terms[s]) for s in sums]
        alone = response.core_alone(first.ket, first.inner) if len(sums) == 1 else NO_POLES
        return _Solved(terms, response.space.holes, alone)

    def _solve_in_groups(self, wanted: list[_Sums]) -> None:
        states, wanted = self._states, [x for x in dict.fromkeys(wanted) if x not in self._found]
        if self._size == "none" or not wanted:
            return
        for operator in dict.fromkeys(x for own in wanted for s in own for x in (s.outer, s.inner)):
            states.matrix(operator)
        task = Task(CCSD, [], space=self._size)
        if min(len(wanted), (world := states.archive.world).size) > 1:
            costs = Costs(task, self._basis, states.physics["compression"], 1)
            needed = 8 * _MEMORY * costs.compact(CCSD).words()
            task = replace(task, memory=Memory(ranks_that_hold(world, needed)))
        whole = Calculation(task, states.archive, lambda: states.system, Monitor())
        for found in in_groups(
            whole,
            wanted,
            [1.0] * len(wanted),
            lambda group, own: [(wanted.index(x), self._solve(group, x)) for x in own],
        ):
            self._found |= {wanted[i]: x for i, x in found}

    def _solved(self, *sums: Sum) -> _Solved | None:
        """None if the response is turned off or fails."""
        self._solve_in_groups([sums])
        if isinstance(found := self._found.get(sums), str):
            self._states.notes.append(
                f"The lines from {sums[0].ket} to states that are not stored are DHF's, because "
                f"{found}; try another size of response."
            )
            return None
        return found

    def prepare(self, wanted: Iterable[tuple[Level, str]]) -> None:
        """Solve for these levels' polarizabilities of these multipoles, side by side."""
        self._solve_in_groups([(self._of_multipole(x.orbital, name),) for x, name in wanted])

    def _unstored(self, s: Sum, terms: Terms) -> Terms:
        stored, levels = np.isin(terms.orbitals, self._states.orbitals), self._states.dhf.measured
        rest = Terms(*(x[~stored] for x in vars(terms).values()))
        measured = levels[rest.orbitals] - levels[self._basis.index(s.level)]
        known = (rest.orbitals >= 0) & np.isfinite(measured)
        return replace(rest, gaps=np.where(known, measured, rest.gaps))

    def _of_multipole(self, state: Shell, multipole: str) -> Sum:
        """It is converged up to the highest frequency that the lines to unstored states allow."""
        lines, operator = self._states.dhf.lines(state, multipole), MULTIPOLES[multipole]
        gaps = lines.gaps[~np.isin(lines.orbitals, self._states.orbitals)]
        below = (-x * self._basis.settings.ion_charge for x in _BELOW)
        shifts = 0.0, NEAR * float(np.abs(gaps).min(initial=10)), *below
        return Sum(state, operator, operator, state, shifts=shifts)

    def polarizability(self, level: Level, multipole: str, kind: str, errors: Floats) -> Unstored:
        """`errors` are those of the measured gaps to each orbital."""
        basis, state, operator = self._basis, level.orbital, MULTIPOLES[multipole]
        core, lines = self.core(multipole), self._states.dhf.lines(state, multipole)
        unstored = ~np.isin(lines.orbitals, self._states.orbitals)
        l, lmax = l_of_wave(lines.orbitals // basis.size), basis.settings.lmax

        def poles(waves: Ints, gaps: Any, squares: Any, to: Any = -1) -> Poles:
            own = multipole_poles(kind, operator.rank, state.two_j, two_j(waves), gaps, squares)
            return replace(own, to=to)

        def in_dhf(chosen: np.ndarray) -> Poles:
            to, gaps, z = (x[unstored & chosen] for x in lines)
            return poles(to // basis.size, gaps, z**2, to)

        def blocked(holes: Ints) -> Poles:
            """They take away excitations of the core, so their gaps are positive."""
            gaps = basis.energies.flat[holes] - basis.energy(state)
            own = poles(holes // basis.size, gaps, core.dressed[basis.index(state), holes] ** 2)
            return Poles(-own.gaps, own.strengths, -own.odd)

        if solved := self._solved(self._of_multipole(state, multipole)):
            (terms,) = solved.terms
            squares = phase(two_j(terms.waves) - state.two_j) * terms.products
            response = poles(terms.waves, terms.gaps, squares, terms.orbitals)
            own = response - blocked(solved.holes)
            if kind == "scalar":
                own -= solved.core_alone
            beyond, change = in_dhf(l > lmax), own - in_dhf(l <= lmax)
            tail = own + beyond
            of_tail = [own * _RESPONSE_SHARE, change * _BEYOND_RESPONSE, beyond * DHF_SHARE]
        else:
            down, up = in_dhf(l <= state.l), in_dhf(l > state.l)
            response, tail, of_tail = NO_POLES, down + up, [down * DHF_SHARE, up * DHF_SHARE]
        lost, usual = blocked(basis.core), abs(CCSD.error * self._states.correlation(level))
        return Unstored(
            tail=_with_errors(tail, of_tail, "tail", level),
            core=self.of_core(multipole) if kind == "scalar" else Uncertain(NO_POLES),
            valence_core=_with_errors(lost, [lost * CORE_SHARE], "blocked", level),
            response=response,
            gap_errors=np.where(tail.to < 0, usual, np.nan_to_num(errors[tail.to], nan=usual)),
        )

    def _continuum_sums(self, level: Level, omega: float) -> tuple[list[Level], list[list[Any]]]:
        """Only lines near the light or beyond it are the stored ones.

        The others add up to nearly the free electron's response, as they do in the model alone.
        """
        states, operator = self._states, MULTIPOLES["E1"]
        removal = states.energy(level)["removal_energy_cm"] / CM_PER_HARTREE
        if omega <= removal:
            raise InputError(
                f"light of {NM_HARTREE / omega:g} nm is too near to ionizing {level}, whose "
                f"threshold is at {NM_HARTREE / removal:.1f} nm; stay below that"
            )
        gaps = {x: abs(states.dhf_energy(x) - states.dhf_energy(level)) for x in states.levels}
        without = [
            x for x, gap in gaps.items() if joins(operator, x, level) and gap > _FREE * omega
        ]
        core = float(self.core("E1").strengths.sum())

        def solve() -> list[list[Any]]:
            own = Continuum(states, level.orbital, omega, core)
            return [list(own.sums(model, [x.orbital for x in without])) for model in MODELS]

        return without, states.archive.world.on_root(solve)

    def ionizing(self, level: Level, kind: str, omega: float) -> Ionizing:
        without, by_model = self._continuum(level, omega)
        value, *others = (
            sum(from_resolvent(kind, level.two_j, *x) for x in own) for own in by_model
        )
        errors = [other - value for other in others]
        bound = value.real + (kind == "scalar") / omega**2  # what a free electron lacks
        errors.append(complex(_CONTINUUM_SHARE * bound, _CONTINUUM_SHARE * value.imag))
        errors.append(complex(_CONTINUUM_SHARE * value.imag, 0))
        found = Uncertain(
            value, {TRUNCATION.named("continuum", level, i): x for i, x in enumerate(errors)}
        )
        return Ionizing(found.linear(lambda x: x.real), found.linear(lambda x: x.imag), without)

    def mixed_dipole(
        self, b: Shell, scalar: Operator, a: Shell
    ) -> Iterator[tuple[float, Uncertain]]:
        dipole = MULTIPOLES["E1"]
        orders = Sum(b, dipole, scalar, a), Sum(b, scalar, dipole, a, at_bra=True)
        for i, s in enumerate(orders):
            gaps, products = dhf_terms(self._states, s)
            rest = unstored = np.delete(products / gaps, self._states.orbitals).sum()
            error = DHF_SHARE * abs(rest)
            if solved := self._solved(*orders):
                terms = np.real(solved.terms[i].products / solved.terms[i].gaps)
                rest, size = terms.sum(), np.abs(terms).sum()
                error = math.hypot(_BEYOND_RESPONSE * (rest - unstored), _RESPONSE_SHARE * size)
            # Within one state the two orders are one sum, read from either end.
            yield float(np.sum(products / gaps)), rest + TRUNCATION.error(error, "rest", s.level)
