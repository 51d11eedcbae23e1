"""Transitions between sublevels across a range of fields, and where they are stationary."""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from hpc_lccsd.atom.units import HZ_PER_HARTREE
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.property_fields import ClockPoint, Pair, Scan, SublevelTransition
from hpc_lccsd.io.values import LevelName, level_name
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.observables.hyperfine_levels import HyperfineLevels
from hpc_lccsd.observables.multiplet import Multiplet
from hpc_lccsd.observables.spectrum import Spectrum, line_rank
from hpc_lccsd.sectors.level import Level

_WEAKEST = 1e-3  # gauss: a multiplet needs some field, for its derivatives
_EVEN_STEPS, _STEPS_IN_A_DECADE, _DECADES = 60, 40, 5  # of the fields at which a slope is sampled
_FLAT = 1e-9  # MHz / G, a slope that is zero


class _End(NamedTuple):
    level: Level
    place: int  # among its sublevels


class FieldScan:
    """Methods are collective."""

    def __init__(self, spectrum: Spectrum, hyperfine: HyperfineLevels, request: Request) -> None:
        self._spectrum, self._hyperfine, self._request = spectrum, hyperfine, request
        self._values = cache(lambda level, gauss: self._multiplet(level).values(gauss))
        self._at = cache(lambda level, gauss: self._multiplet(level).at(gauss))

    def _multiplet(self, level: Level) -> Multiplet:
        return self._hyperfine.multiplet(level, self._request.fields[-1] or _WEAKEST)

    @cached_property
    def _samples(self) -> list[float]:
        """A small hyperfine structure has all its turns in weak fields."""
        low, high = self._request.fields[0], self._request.fields[-1]
        weak = high * np.logspace(-_DECADES, 0, _STEPS_IN_A_DECADE * _DECADES, endpoint=False)
        return np.unique([*np.linspace(low, high, _EVEN_STEPS), *weak[weak > low]]).tolist()

    def _ends(self, name: LevelName) -> list[_End]:
        if name.f is not None:
            self._hyperfine.named(name)  # which refuses one that does not exist
        (level,) = self._spectrum.named([name.state])
        return [
            _End(level, place)
            for place, own in enumerate(self._multiplet(level).sublevels)
            if name.f in (None, own.f) and name.m in (None, own.m)
        ]

    def _between(self, first: LevelName, second: LevelName) -> Iterator[tuple[_End, _End]]:
        """Those whose m the line's lowest multipole joins, unless both m are named."""
        for a, b in product(self._ends(first), self._ends(second)):
            pair, rank = self._pair(a, b), line_rank(self._spectrum, a.level, b.level)
            joined = abs((pair["m_a"] or 0) - (pair["m_b"] or 0)) <= rank
            if (joined or None not in (first.m, second.m)) and a != b:
                if first != second:
                    yield a, b
                elif a.place < b.place:
                    energies = self._values(a.level, self._request.fields[-1] or _WEAKEST)[0]
                    yield (a, b) if energies[a.place] < energies[b.place] else (b, a)

    def _pair(self, a: _End, b: _End) -> Pair:
        x, y = (self._multiplet(end.level).sublevels[end.place] for end in (a, b))
        return {
            "a": str(a.level),
            "f_a": x.f,
            "m_a": x.m,
            "b": str(b.level),
            "f_b": y.f,
            "m_b": y.m,
        }

    def _difference(self, a: _End, b: _End, gauss: float) -> tuple[list[float], list[float]]:
        """The frequency and its two derivatives, and their uncertainties."""
        first, second = (self._at(x.level, gauss).linear(lambda y: y[:, x.place]) for x in (a, b))  # noqa: B023
        both = second - first
        return both.value.tolist(), np.linalg.norm([*both.errors.values()], axis=0).tolist()

    def _centre(self, a: _End, b: _End) -> float | None:
        if a.level == b.level:
            return None
        return float(self._spectrum.gap(b.level, a.level).value * HZ_PER_HARTREE / 1e12)

    def _lines(self, texts: list[tuple[str, str]]) -> list[tuple[_End, _End]]:
        names = [(level_name(a), level_name(b)) for a, b in texts]
        each = (
            (a._replace(state=str(x)), b._replace(state=str(y)))
            for a, b in names
            for x, y in product(*(self._spectrum.named([own.state]) for own in (a, b)))
            if a != b or (x.two_j, x.place) <= (y.two_j, y.place)
        )
        return list(dict.fromkeys(ends for pair in each for ends in self._between(*pair)))

    def transitions(self) -> Iterator[SublevelTransition]:
        """Those that are named with F and m; and in a scan, all among the listed sublevels."""
        request = self._request
        texts = [x for x in request.transitions if all(None not in level_name(y) for y in x)]
        texts += combinations_with_replacement(request.sublevels * (len(request.fields) > 1), 2)
        for (a, b), gauss in product(self._lines(texts), request.fields):
            values, errors = self._difference(a, b, gauss)
            yield {
                **self._pair(a, b), "magnetic_field": gauss, "centre_thz": self._centre(a, b),
                "value": values[0], "uncertainty": errors[0],
                "slope": values[1], "slope_uncertainty": errors[1],
                "second_derivative": values[2], "second_derivative_uncertainty": errors[2],
            }  # fmt: skip

    def _stationary(self, a: _End, b: _End) -> Iterator[float]:
        def slope(gauss: float) -> float:
            first, second = (self._values(x.level, gauss)[1, x.place] for x in (a, b))
            return float(second - first)

        slopes, fields = np.array(list(map(slope, self._samples))), self._samples
        if not fields[0] and abs(slopes[0]) < _FLAT:
            yield 0.0
        known = np.flatnonzero(np.abs(slopes) > _FLAT)
        for i in np.flatnonzero(slopes[known[1:]] * slopes[known[:-1]] < 0):
            yield brentq(slope, fields[known[i]], fields[known[i + 1]], xtol=1e-9, rtol=1e-9)

    def clock_points(self) -> Iterator[ClockPoint]:
        lines = self._lines(self._request.clock_points)
        found = sorted((x, i) for i, line in enumerate(lines) for x in self._stationary(*line))
        if self._request.clock_points and not found:
            self._spectrum.notes.append("No clock point lies in this range of magnetic_field.")
        for gauss, i in found:
            values, errors = self._difference(*lines[i], gauss)
            yield {
                **self._pair(*lines[i]), "value": gauss, "centre_thz": self._centre(*lines[i]),
                "uncertainty": errors[1] / abs(values[2]) if gauss else 0.0,
                "frequency": values[0], "frequency_uncertainty": errors[0],
                "second_derivative": values[2], "second_derivative_uncertainty": errors[2],
            }  # fmt: skip

    def curve(self, level: Level, fields: Floats) -> Scan:
        multiplet = self._hyperfine.multiplet(level, float(fields[-1]))
        energies = np.array([multiplet.values(gauss)[0] for gauss in fields])
        return Scan(str(level), fields, energies, [x.f for x in multiplet.sublevels])

    def curves(self) -> list[Scan]:
        request = self._request
        names = [level_name(x).state for pair in request.clock_points for x in pair]
        levels = self._spectrum.named(request.sublevels + names)
        return [self.curve(level, np.array(self._samples)) for level in levels]
