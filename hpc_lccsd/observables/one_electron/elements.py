"""The reduced elements between stored states, with the errors that their variants do not show."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from hpc_lccsd.atom.units import ELECTRON_ANOMALY
from hpc_lccsd.methods.errors import ElementParts
from hpc_lccsd.methods.method import Method
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.uncertain import BASIS, OMITTED, TRUNCATION, Uncertain
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.one_electron.left_and_right import LeftAndRight
from hpc_lccsd.observables.one_electron.orthogonal import Orthogonal, partners
from hpc_lccsd.observables.one_electron.states import States
from hpc_lccsd.observables.one_electron.twenty_terms import Terms, TwentyTerms
from hpc_lccsd.observables.operators import MULTIPOLES, NUMBER, joins, orbital_matrix
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.uncertainty.energies import tail_error, tail_of

_NO_VARIANT = 0.3  # of the correlation in an element, where no variant differs


class Elements:
    """Methods are collective."""

    def __init__(self, states: States) -> None:
        self._states, self._plain = states, cache(self._plain_terms)
        self.of = cache(lambda operator: _OfOperator(states, operator, self._orthogonal(operator)))

    @cached_property
    def _twenty(self) -> dict[Method, TwentyTerms]:
        states, archive = self._states, self._states.archive
        core_of = cache(lambda method: archive.get((CORE, method)))

        def arranged(method: Method) -> TwentyTerms:
            def vector(i: int) -> Floats:
                return archive.get((states.levels[i], method))

            core = core_of(method.of_core)
            return TwentyTerms(archive.world, states.basis, core, states.orbitals, vector)

        with archive.world.meter.timing("matrix elements"):
            return {method: arranged(method) for method in states.methods}

    @cached_property
    def _left_and_right(self) -> dict[Method, LeftAndRight]:
        states, archive = self._states, self._states.archive
        methods = [method for method in states.methods if method.has_left_vectors]
        with archive.world.meter.timing("matrix elements"):
            return {x: LeftAndRight(archive, x, states.levels, states.orbitals) for x in methods}

    def _plain_terms(self, operator: Operator) -> dict[Method, Terms]:
        z = self._states.matrix(operator)
        found = {method: own.elements(operator, z) for method, own in self._twenty.items()}
        for method, vectors in self._left_and_right.items():
            beyond, asymmetry = vectors.beyond_twenty_terms(operator, z)
            found[method] = replace(found[method], beyond=beyond, asymmetry=asymmetry)
        return found

    def _orthogonal(self, operator: Operator) -> dict[Method, Orthogonal]:
        plain, levels = self._plain(operator), self._states.levels
        pairs = partners([level.orbital for level in levels])[0]
        joined = any(joins(operator, levels[w], levels[v]) for w, v in pairs[:2].T)
        overlaps = self._plain(NUMBER) if joined else {}
        return {x: Orthogonal(plain[x], overlaps.get(x), pairs) for x in plain}


class _OfOperator:
    """Arrays are [w, v] over the states."""

    def __init__(
        self, states: States, operator: Operator, by_method: dict[Method, Orthogonal]
    ) -> None:
        self._states, self._operator = states, operator
        own, scale = by_method[states.method], states.scales[states.variant]
        self._dhf, self._terms, self._divisor = own.plain.dhf, own.terms(scale), own.divisor(scale)
        self._asymmetry = np.broadcast_to(own.plain.asymmetry, self._dhf.shape)
        self._unscaled = {x: own.values(np.ones_like(scale)) for x, own in by_method.items()}
        self._variants = {x: by_method[x.method].values(s) for x, s in states.scales.items()}
        self.values = self._variants[states.variant]

    def terms(self, a: Level, b: Level) -> tuple[dict[str, float], float]:
        place = self._states.levels.index(a), self._states.levels.index(b)
        return {name: x[place] for name, x in self._terms.items()}, self._divisor[place]

    def element(self, a: Level, b: Level) -> Uncertain:
        w, v = map(self._states.levels.index, (a, b))
        variants: dict[Hashable, float] = {x: z[w, v] for x, z in self._variants.items()}
        return sum(self._errors(w, v), Uncertain(self.values[w, v], variants=variants))

    @cached_property
    def _in_better_basis(self) -> Floats | None:
        if (better := self._states.better_basis) and self._operator.rank <= better.waves:
            orbitals = self._states.orbitals
            return orbital_matrix(self._operator, better)[np.ix_(orbitals, orbitals)]
        return None

    def _of_method(self, w: int, v: int) -> Uncertain:
        states = self._states
        records = [states.records[states.levels[i]] for i in (w, v)]
        parts = ElementParts(
            records=records,
            tail_errors=[tail_error(x, tail_of(x, states.method)) for x in records],
            dhf=self._dhf[w, v],
            by_method={method: z[w, v] for method, z in self._unscaled.items()},
            terms=[term[w, v] / self._divisor[w, v] for term in self._terms.values()],
            asymmetry=self._asymmetry[w, v],
        )
        return states.method.errors.of_element(parts)

    def _errors(self, w: int, v: int) -> Iterator[Uncertain]:
        states, value, dhf = self._states, self.values[w, v], self._dhf[w, v]
        ends = states.levels[w], states.levels[v]
        yield self._of_method(w, v)
        if any(states.checks.of(level).lacks_wave for level in ends):
            yield BASIS.error(value - dhf)
        elif len(states.methods) == 1 and all(x[w] == x[v] == 1 for x in states.scales.values()):
            yield TRUNCATION.error(_NO_VARIANT * (value - dhf))
        for level in ends:  # an orbital changes its size as its energy does
            shift = math.hypot(states.checks.of(level).breit, states.checks.of(level).qed)
            yield OMITTED.error(shift / states.dhf_energy(level) * value)
        if self._in_better_basis is not None:
            yield BASIS.error(abs(self._in_better_basis[w, v]) - abs(dhf))
        for bra, ket in sorted({(w, v), (v, w)}):
            # The share in doubt loses the state's element, and gains one of the level's orbitals.
            if mixing := states.checks.of(states.levels[ket]).mixing:
                orbitals = mixing.level.orbitals
                largest = np.abs(states.matrix(self._operator)[np.ix_(orbitals, orbitals)]).max()
                yield TRUNCATION.error(mixing.change * math.hypot(self.values[bra, ket], largest))
        if self._operator is MULTIPOLES["M1"]:
            yield of_magnetic_moment(*ends, value, dhf)


def of_magnetic_moment(bra: Level, ket: Level, value: float, dhf: float) -> Uncertain:
    """L + 2S lacks (g - 2) S. What it forbids lacks the states of negative energy as well."""
    a, b, j = bra.orbital, ket.orbital, bra.two_j / 2
    spin = value - (a == b) * math.sqrt(j * (j + 1) * (2 * j + 1))
    forbidden = a != b and (a.kappa == b.kappa or a.l != b.l)
    return OMITTED.error(
        math.hypot(2 * ELECTRON_ANOMALY * spin, forbidden * value, forbidden * dhf)
    )
