"""The rules for what a method leaves out. See docs/accuracy.md.

An error is an uncertain zero, which is added to its value. Records are of converged levels.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from hpc_lccsd.methods.records import Record
from hpc_lccsd.numerics.uncertain import BASIS, SPACE, TRUNCATION, Uncertain

if TYPE_CHECKING:
    from hpc_lccsd.methods.method import Method

# A term that SD lacks has up to three particles and three holes where the doubles have one free
# pair, so a space that lacks a share of the doubles lacks about three times that share of the term.
SPACE_FACTOR = 3
SECOND_ORDER_FLOOR = 0.03  # of a splitting, where the second order is all that there is
# Of what the orders beyond the second add to one. SD overshoots by this along boron's sequence.
_BEYOND_SECOND_ORDER = 0.6
_UNRELAXED = 0.1  # of a hole's relaxation, times the weight of its other configurations
_NEXT_TERM = 0.25  # of a term of an element, times the size of the correlation amplitudes


@dataclass(frozen=True)
class ElementParts:
    """Of a matrix element between two levels."""

    records: Sequence[Record]
    tail_errors: Sequence[float]  # of the two energies
    dhf: float
    by_method: dict[Method, float]
    terms: Sequence[float]  # normalized
    asymmetry: float  # half the difference of its two directions


class ShareOfCorrelation:
    """For a method that shows nothing of how its orders fall."""

    places_core_excited = False  # whether it has those levels near their true energies

    def __init__(self, method: Method) -> None:
        self.method = method

    def correlation(self, record: Record) -> float:
        return record.solves[self.method].energy or 0.0

    def steps(self, record: Record) -> dict[Method, float]:
        """What each solve adds to the one before it."""
        energies = {x: record.solves[x].energy or 0.0 for x in self.method.chain}
        return {x: energies[x] - energies[before] for before, x in pairwise(energies)}

    def size(self, record: Record) -> float:
        """Of the correlation, which may be small in one method by chance."""
        solved = (record.solves[x].energy for x in self.method.chain)
        return max(abs(energy or 0) for energy in (record.second_order, record.relaxation, *solved))

    def of_spaces(self, steps: dict[Method, float], *records: Record) -> Uncertain:
        """What the steps lack for being taken in the compact spaces of these levels."""
        outside = {x: max(record.solves[x].outside or 0 for record in records) for x in steps}
        return SPACE.error(SPACE_FACTOR * sum(outside[x] * abs(steps[x]) for x in steps))

    def truncation(self, record: Record) -> float:
        return math.hypot(self.method.error * self.size(record), record.mixing or 0)

    def of_energy(self, record: Record) -> Uncertain:
        spaces = self.of_spaces(self.steps(record), record)
        return spaces + TRUNCATION.error(math.hypot(self.truncation(record), self._of_hole(record)))

    def _of_hole(self, record: Record) -> float:
        """Its relaxation converges slowly, and the steps between the methods do not show that."""
        weight = record.solves[self.method].weight if self.method.chain else None
        return _UNRELAXED * (record.relaxation or 0) * (1 - (weight or 1))

    def of_splitting(self, difference: Record) -> Uncertain:
        """It may be a small remainder of large orders, as where an outer s^2 mixes with p^2."""
        if self.method.chain:
            beyond = self.correlation(difference) - (difference.second_order or 0)
            return self.of_energy(difference) + TRUNCATION.error(_BEYOND_SECOND_ORDER * beyond)
        floor = SECOND_ORDER_FLOOR * (difference.dhf or 0)
        return self.of_energy(difference) + TRUNCATION.error(floor)

    def of_level_in_gap(
        self, record: Record, basis: float, mixing: float, lacks_wave: bool, best: Method
    ) -> Uncertain:
        """The distance to the `best` method at hand is among the variants, so its error remains."""
        share = 1 if lacks_wave else best.error
        return TRUNCATION.error(math.hypot(share * self.correlation(record), mixing))

    def of_element(self, element: ElementParts) -> Uncertain:
        """Each term lacks a next order, however far the terms cancel in their sum."""
        correlated = max(abs(1 - (x.solves[self.method].weight or 1)) for x in element.records)
        return TRUNCATION.error(_NEXT_TERM * correlated**0.5 * math.hypot(*element.terms))

    def of_derivative(self, record: Record, second: float, steps: Sequence[float]) -> list[float]:
        """Signed, by order. `steps` are what each solve adds: SD to the second order, and so on."""
        if not steps:
            return [second]
        strength = abs((record.second_order or 0) / (record.dhf or 1)) ** 0.5
        return [min(1, strength) * second, *(step / 2 for step in steps)]

    def is_rival(self, other: Method) -> bool:
        """Whether the distance to another method's value counts as an error."""
        return True

    def tail_in_singles(self, record: Record, tail: float) -> float:
        """The factor on a level's singles for its tail, which is lost in this rule's error."""
        return 1.0


class NextOrder(ShareOfCorrelation):
    """From the steps SD -> CCSD -> triples, which are of fourth order. The whole is of second."""

    places_core_excited = True

    def ratio(self, record: Record) -> float:
        """How much smaller each order is than the one before."""
        return min(1.0, math.hypot(*self.steps(record).values()) / (self.size(record) or 1)) ** 0.5

    def _lacking(self, *records: Record) -> float:
        """Relative to a step. Without the core's triples, a term of its own order is lacking."""
        return math.hypot(max(map(self.ratio, records)), self.method.of_core != self.method)

    def _next_step(self, steps: dict[Method, float], *records: Record) -> float:
        """Half the size of the fifth order."""
        return self._lacking(*records) * math.hypot(*steps.values()) / len(steps) ** 0.5 / 2

    def truncation(self, record: Record) -> float:
        return self._next_step(self.steps(record), record)

    def of_splitting(self, difference: Record) -> Uncertain:
        return self.of_energy(difference)

    def of_level_in_gap(
        self, record: Record, basis: float, mixing: float, lacks_wave: bool, best: Method
    ) -> Uncertain:
        lacking = lacks_wave * abs(self.correlation(record))
        return self.of_energy(record) + BASIS.error(basis + lacking)

    def of_element(self, element: ElementParts) -> Uncertain:
        """The energies' rule, with the element's own steps."""
        values, records = element.by_method, element.records
        steps = {x: values[x] - values[before] for before, x in pairwise(self.method.chain)}
        truncation = math.hypot(self._next_step(steps, *records), element.asymmetry)
        # The tail is a share of dE, and may be that share of the element's correlation.
        tails = zip(element.tail_errors, records, strict=True)
        share = min(1, max(tail / abs(self.correlation(record)) for tail, record in tails))
        basis = BASIS.error(share * (values[self.method] - element.dhf))
        return basis + self.of_spaces(steps, *records) + TRUNCATION.error(truncation)

    def of_derivative(self, record: Record, second: float, steps: Sequence[float]) -> list[float]:
        errors = [self.ratio(record) ** 2 * steps[0]]
        for method, step in zip(self.method.chain[1:], steps[1:], strict=True):
            outside = SPACE_FACTOR * (record.solves[method].outside or 0)
            errors.append(math.hypot(outside, self._lacking(record)) * step)
        return errors

    def is_rival(self, other: Method) -> bool:
        """The steps from the lower methods are in the errors already."""
        return other == self.method

    def tail_in_singles(self, record: Record, tail: float) -> float:
        """The tail pulls the orbital in as the rest of dE does."""
        return 1 + tail / self.correlation(record)
