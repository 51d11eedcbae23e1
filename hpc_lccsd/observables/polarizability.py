"""Polarizabilities.

A polarizability has four parts: the stored states (main), the closed core, the core excitations
that the valence electron blocks (valence_core), and all else that the response finds (tail).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hpc_lccsd.atom.units import FM_PER_BOHR, NM_HARTREE, SPEED_OF_LIGHT
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.property_fields import Absorption, Contribution, Polarizability, QuoteInParts
from hpc_lccsd.numerics.uncertain import OMITTED, Uncertain
from hpc_lccsd.observables.operators import MULTIPOLES, joins
from hpc_lccsd.observables.poles import NO_POLES, Poles, constant, multipole_poles
from hpc_lccsd.observables.resonances import core_excited_lines, note_resonances
from hpc_lccsd.observables.spectrum import (
    Ionizing,
    ResolvedLines,
    Spectrum,
)
from hpc_lccsd.sectors.level import Level

_OWN_SHARE = 0.1  # of a line's error, beside what it shares with the rest of its multiplet
STEP = 1e-4  # of a gap's error, for the derivative


class Parts(NamedTuple):
    """Their values are poles."""

    main: Uncertain
    tail: Uncertain
    core: Uncertain
    valence_core: Uncertain

    def plus(self, factor: float, other: "Parts") -> "Parts":
        return Parts(*(a + b * factor for a, b in zip(self, other, strict=True)))

    @property
    def poles(self) -> Poles:
        return sum((part.value for part in self), NO_POLES)


class Polarizabilities:
    """Those of one electric multipole. Methods are collective."""

    def __init__(self, spectrum: Spectrum, multipole: str = "E1") -> None:
        self.spectrum, self._multipole, self._operator = spectrum, multipole, MULTIPOLES[multipole]
        self.parts, self.parts_at = cache(self._parts), cache(self._parts_at)
        self.unstored = cache(lambda level, kind: spectrum.unstored(level, multipole, kind))

    def _partners(self, level: Level) -> list[Level]:
        return [x for x in self.spectrum.levels if x != level and joins(self._operator, x, level)]

    def _of_line(self, level: Level, other: Level, line: Poles) -> Uncertain:
        """Each of its errors has a name that both levels use."""
        spectrum, pair = self.spectrum, frozenset((level, other))
        z, gap = spectrum.element(self._operator, other, level), spectrum.gap(other, level)
        variants = {
            x: line.moved(gap.variant(x) - gap.value) * (z.variant(x) / z.value) ** 2
            for x in spectrum.variants
        }
        stronger = line * ((1 + z.uncertainty / abs(z.value)) ** 2 - 1)
        wider = line.moved(math.copysign(STEP * gap.uncertainty, gap.value)) - line
        errors = {
            z.source.named("multiplet", frozenset(map(spectrum.term, pair))): stronger,
            z.source.named("element", pair): stronger * _OWN_SHARE,
            gap.source.named("gap", pair): wider * (1 / STEP),
        }
        return Uncertain(line, errors, variants)

    def _with_errors(self, level: Level, lines: Poles) -> Uncertain:
        """From the poles of the lines to stored levels."""
        others = {self.spectrum.index(other): other for other in self._partners(level)}
        forbidden = Uncertain(lines[~np.isin(lines.to, list(others))])
        return sum(
            (self._of_line(level, x, lines[lines.to == i]) for i, x in others.items()), forbidden
        )

    def _parts(self, level: Level, kind: str) -> Parts:
        spectrum, others = self.spectrum, self._partners(level)
        gaps = np.array([spectrum.gap(x, level).value for x in others])
        z = np.array([spectrum.element(self._operator, x, level).value for x in others])
        two_j = np.array([x.two_j for x in others], int)
        lines = multipole_poles(kind, self._operator.rank, level.two_j, two_j, gaps, z**2)
        lines = replace(lines, to=np.array([spectrum.index(x) for x in others], int))
        rest = self.unstored(level, kind)
        return Parts(self._with_errors(level, lines), rest.tail, rest.core, rest.valence_core)

    def ionizing(self, level: Level, kind: str, omega: float) -> Ionizing | None:
        return self.spectrum.ionizing(level, kind, omega) if self._multipole == "E1" else None

    def _parts_at(self, level: Level, kind: str, omega: float) -> Parts:
        """If the light ionizes the level, they hold at that frequency alone."""
        parts = self.parts(level, kind)
        if not (own := self.ionizing(level, kind, omega)):
            return parts
        lines, kept = parts.main.value, list(map(self.spectrum.index, own.without))
        free = self._with_errors(level, lines[~np.isin(lines.to, kept)])  # which the model has too
        return parts._replace(
            tail=own.real.linear(constant) - free, valence_core=Uncertain(NO_POLES)
        )

    def resolved(self, level: Level, centre: Parts, lines: ResolvedLines) -> Parts:
        """Those of a hyperfine sublevel, from those that its m_j have with no nucleus."""
        main = self._with_errors(level, lines.stored.value) + replace(lines.stored, value=NO_POLES)
        return centre._replace(main=main, tail=centre.tail + lines.beyond_centres)

    def quote(
        self, parts: Parts, measure: Callable[[Poles], Any], unknown: float = 0
    ) -> QuoteInParts:
        """A quantity that is linear in the polarizability, which may lack `unknown` bohr^3."""
        main, tail, core, blocked = (part.linear(lambda x: float(measure(x))) for part in parts)
        lacking = OMITTED.error(measure(constant(unknown)))
        return {
            **self.spectrum.quote(main + tail + core + blocked + lacking), "main": main.value,
            "tail": tail.value, "core": core.value, "valence_core": blocked.value,
        }  # fmt: skip

    def at(self, parts: Parts, levels: list[Level], omega: float) -> QuoteInParts:
        """At one frequency, for a sum of these levels' polarizabilities."""
        quote = self.quote(parts, partial(Poles.__call__, omega=omega), self.unknown(levels, omega))
        if not math.isfinite(quote["value"]):
            raise InputError(f"{NM_HARTREE / omega:.10g} nm is exactly on a line; move off it")
        return quote

    def unknown(self, levels: list[Level], omega: float) -> float:
        """What lines to core-excited levels may add."""
        if self._multipole != "E1":
            return 0.0
        return math.hypot(*(core_excited_lines(self.spectrum, x, omega, omega) for x in levels))

    def _contributions(self, level: Level, kind: str, omega: float) -> list[Contribution]:
        sets = {
            self.spectrum.method.name: self.parts(level, kind).main.value,
            "response": self.unstored(level, kind).response,
        }
        if own := self.ionizing(level, kind, omega):
            lines = self.parts(level, kind).main.value
            kept = list(map(self.spectrum.index, own.without))
            sets = {self.spectrum.method.name: lines[np.isin(lines.to, kept)]}
        found: list[Contribution] = [
            {
                "to": str(self.spectrum.level_at(index)), "level": source,
                "wavelength_nm": float(NM_HARTREE / abs(gap)), "value": float(value),
            }
            for source, poles in sets.items()
            for index, gap, value in zip(poles.to, poles.gaps, poles.terms(omega), strict=True)
            if index >= 0
        ]  # fmt: skip
        return sorted(found, key=lambda line: -abs(line["value"]))

    def _absorption(self, level: Level, kind: str, omega: float) -> Absorption:
        own = self.ionizing(level, kind, omega)
        value, error = (own.imaginary.value, own.imaginary.uncertainty) if own else (None, None)
        megabarns = 4 * math.pi * omega / SPEED_OF_LIGHT * FM_PER_BOHR**2 / 1e8
        area, of_area = (x and megabarns * x if kind == "scalar" else None for x in (value, error))
        return {
            "imaginary": value, "imaginary_uncertainty": error,
            "cross_section_mb": area, "cross_section_uncertainty_mb": of_area,
        }  # fmt: skip

    def table(
        self, level: Level, wavelengths: list[float], *kinds: str
    ) -> Iterator[Polarizability]:
        for nm, kind in product([None, *wavelengths], kinds):
            if (kind == "tensor" and level.two_j < 2) or (
                kind == "vector" and not (nm and level.two_j)
            ):
                continue
            omega = NM_HARTREE / nm if nm else 0.0
            quote = self.at(self.parts_at(level, kind, omega), [level], omega)
            if nm:
                note_resonances(self.spectrum, level, self._partners(level), nm)
            lines = self._contributions(level, kind, omega)
            yield {
                "state": str(level), "wavelength_nm": nm, "kind": kind, **quote, "lines": lines,
                **self._absorption(level, kind, omega),
            }  # fmt: skip
