"""Reduced elements between the levels of two valence electrons.

An operator is dressed by the core's static response in the RPA. What that lacks is put in as
lambda is: between each two waves, the dressing is scaled until the ion's lowest levels have their
element in the job's method.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from hpc_lccsd.atom.units import ELECTRON_ANOMALY, SPEED_OF_LIGHT
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import l_of_wave
from hpc_lccsd.numerics.uncertain import BASIS, OMITTED, TRUNCATION, ZERO, Uncertain
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.operators import MULTIPOLES, joins
from hpc_lccsd.observables.rpa import Excitations
from hpc_lccsd.observables.two_electrons.levels import PairLevels, symmetry_of
from hpc_lccsd.pairs.interaction import lowest_level
from hpc_lccsd.pairs.vectors import Symmetry
from hpc_lccsd.sectors.level import Level

_TWO_BODY = 0.1  # of the dressing, for the core's response to both electrons at once
_SHAPE = 0.3  # of what the ion's elements add, which need not have the shape of the dressing
_BASIS = 1e-3  # of an element, for the pair's high partial waves and its valence space
_OPEN_CORE = 0.15  # of an element, if core-excited levels may mix with one of its levels
_RELATIVISTIC = 0.5  # of E / c^2: what the states of negative energy may add to M1


@dataclass(frozen=True)
class Dressed:
    """Matrices [orbital, orbital]."""

    bare: Floats
    response: Floats
    fitted: Floats  # what the ion's elements add
    errors: dict[Hashable, Floats]  # what their errors would, by the l of the two waves

    @property
    def whole(self) -> Floats:
        return self.bare + self.response + self.fitted


class PairElements:
    """Methods are collective."""

    def __init__(self, levels: PairLevels) -> None:
        self._levels, self._ion, self._basis = levels, levels.ion, levels.basis
        coulomb = levels.hamiltonian.system.integrals.precise
        self._core = cache(lambda rank, odd: Excitations(self._basis, coulomb, rank, odd))
        self.dressed, self._between = cache(self._dressed), cache(self._pieces)
        self.bare = cache(lambda x, a, b: self._mean(self._ion.matrix(x), x.rank, a, b))

    def _of_ion(self, operator: Operator) -> Iterator[tuple[int, int, Floats, Floats, Uncertain]]:
        """Two waves; the vectors of h that stand for its lowest levels; and their element."""
        basis, ion, sides = self._basis, self._ion, {}
        for level in (x for x in ion.levels if not x.place):
            wave, slot = divmod(ion.index(level), basis.size)
            both = np.array(lowest_level(self._levels.hamiltonian.h[wave], basis.excited[wave])[1:])
            sides[level] = wave, both * np.sign(both[1, slot])
        for (a, (bra, lefts)), (b, (ket, rights)) in product(sides.items(), repeat=2):
            if joins(operator, a, b):
                quote = ion.quote(ion.element(operator, a, b))
                yield (
                    bra,
                    ket,
                    lefts,
                    rights[::-1],
                    quote["value"] + TRUNCATION.error(quote["uncertainty"]),
                )

    def _dressed(self, operator: Operator) -> Dressed:
        basis, world, bare = self._basis, self._levels.archive.world, self._ion.matrix(operator)
        with world.meter.timing("core polarizability"):
            response = world.on_root(
                lambda: self._core(operator.rank, int(operator.parity < 0)).field(bare)
            )
        fitted, errors = 0 * bare, defaultdict[Hashable, Floats](lambda: 0 * bare)
        # The ion's M1 differs from the bare one by less than its own error.
        for a, b, bras, kets, z in () if operator is MULTIPOLES["M1"] else self._of_ion(operator):
            block = tuple(slice(x * basis.size, (x + 1) * basis.size) for x in (a, b))
            plain, dressing = (float(np.sum(bras @ x[block] * kets)) / 2 for x in (bare, response))
            lacking = z.value - plain - dressing
            shape, size = (response, dressing)
            if abs(dressing) < min(abs(lacking), abs(plain)):
                shape, size = bare, plain
            if size:
                fitted[block] = lacking / size * shape[block]
                sign = math.copysign(1, plain + dressing)
                waves = frozenset(l_of_wave(np.array([a, b])).tolist())
                errors[waves][block] = sign * z.uncertainty / size * shape[block]
        return Dressed(bare, response, fitted, dict(errors))

    def _acted(self, z: Floats, rank: int, rows: Floats, ket: Symmetry, bra: Symmetry) -> Floats:
        return self._levels.vectors[ket].acted(z, rank, rows, self._levels.vectors[bra])

    def _mean(self, z: Floats, rank: int, a: Symmetry, b: Symmetry) -> Floats:
        """[level of a, level of b], over the two directions."""
        bra, ket = self._levels.solved[a], self._levels.solved[b]
        right, left = np.split(self._acted(z, rank, np.vstack([ket.right, ket.left]), b, a), 2)
        return (bra.left @ right.T + bra.right @ left.T) / 2

    def _pieces(self, operator: Operator, a: Symmetry, b: Symmetry) -> dict[Hashable, Floats]:
        """What each part of the operator gives, and each error of the Hamiltonian."""
        z, rank = self.dressed(operator), operator.rank
        bra, ket = self._levels.solved[a], self._levels.solved[b]
        found: dict[Hashable, Floats] = {"bare": self.bare(operator, a, b)}
        found |= {name: self._mean(getattr(z, name), rank, a, b) for name in ("response", "fitted")}
        for waves, error in z.errors.items():
            found["ion", waves] = bra.right @ self._acted(error, rank, ket.right, b, a).T
        rows = np.concatenate([ket.right[None], ket.changes])
        plain, *changed = np.split(
            self._acted(z.whole, rank, np.vstack(list(rows)), b, a), len(rows)
        )
        for i, own in enumerate(changed):
            found["Hamiltonian", i] = bra.changes[i] @ plain.T + bra.right @ own.T
        return found

    def parts(self, operator: Operator, a: Level, b: Level) -> dict[Hashable, float]:
        pieces = self._between(operator, symmetry_of(a), symmetry_of(b))
        return {name: float(x[a.place, b.place]) for name, x in pieces.items()}

    def element(self, operator: Operator, a: Level, b: Level) -> Uncertain:
        if not joins(operator, a, b):
            return ZERO
        parts, levels = self.parts(operator, a, b), self._levels
        bare, response, fitted = (parts.pop(name) for name in ("bare", "response", "fitted"))
        z = Uncertain(value := bare + response + fitted)
        for name, change in parts.items():
            z += TRUNCATION.error(change, name, operator if "ion" in str(name) else None)
        z += TRUNCATION.error(_TWO_BODY * response, "two-body", operator)
        z += TRUNCATION.error(_SHAPE * fitted, "shape", operator)
        ends = levels.records[a], levels.records[b]
        if len({x.multiplet[1][0] for x in ends if x.multiplet}) > 1 and _is_multipole(
            operator, "E"
        ):
            z += TRUNCATION.error(levels.spin_orbit_error(a) * value, "spin-orbit")
        if _is_multipole(operator, "M") and (a != b or operator.rank > 1):
            z += OMITTED.error(2 * ELECTRON_ANOMALY * value)
        if operator is MULTIPOLES["M1"]:
            binding = max(abs(x.energy) for x in ends) / SPEED_OF_LIGHT**2
            return z + OMITTED.error(_RELATIVISTIC * binding * (a != b))
        z += BASIS.error(_BASIS * value)
        return z + TRUNCATION.error(_OPEN_CORE * any(x.open_core for x in ends) * value)


def _is_multipole(operator: Operator, kind: str) -> bool:
    return any(operator is x for name, x in MULTIPOLES.items() if name.startswith(kind))
