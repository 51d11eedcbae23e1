"""The levels that a request goes by, with their vectors and their gaps.

The vectors are solved again from the stored Hamiltonian. Levels that the run did not solve are
added where a decay ends on them, where the light nears them, or where a field mixes them in.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from hpc_lccsd.atom.pair_levels import NamedLevel, held_pair_levels
from hpc_lccsd.atom.pair_names import PairName, parse_pair_name
from hpc_lccsd.atom.species import parse_species
from hpc_lccsd.atom.units import CM_PER_HARTREE, NM_HARTREE
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.property_fields import Energy
from hpc_lccsd.io.request_checks import named_states, polarized_states
from hpc_lccsd.io.values import level_name
from hpc_lccsd.methods.method import ALL_ORDER, Method
from hpc_lccsd.methods.pair_records import PairLevel, named_levels
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import l_of_wave
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.solvers.base import Stop
from hpc_lccsd.numerics.uncertain import OMITTED, TRUNCATION, Uncertain
from hpc_lccsd.observables.one_electron.spectrum import OneElectronSpectrum
from hpc_lccsd.observables.pair_summary import warnings_of
from hpc_lccsd.observables.pair_totals import totals_of
from hpc_lccsd.observables.spectrum import NEAR
from hpc_lccsd.pairs.hamiltonian import Block, PairHamiltonian
from hpc_lccsd.pairs.labels import Labels
from hpc_lccsd.pairs.search import Search
from hpc_lccsd.pairs.vectors import PairVectors, Symmetry
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.sectors.two_particles import TwoParticles
from hpc_lccsd.uncertainty.pair_checks import radius_for
from hpc_lccsd.uncertainty.pair_energies import SCREENING

STOP = Stop(1e-4, 100)
_MARGIN = 1e-3  # hartree for each unit of charge, by which the valence space may misplace a level
_STEP = 0.01  # of an error in the Hamiltonian, for a derivative
_MEASURED_CM = 0.05  # the error of a measured gap
_ISOTOPES = 2e-5  # of such a gap, for its isotope shift
_UNSOLVED = 1.5  # the error of a level that the run did not solve, over the largest of the others


def symmetry_of(level: Level | PairLevel) -> Symmetry:
    return Symmetry(level.two_j // 2 if isinstance(level, Level) else level.j, level.parity)


def reached(symmetry: Symmetry, rank: int, parity: int) -> list[Symmetry]:
    j_values = range(abs(symmetry.j - rank), symmetry.j + rank + 1)
    return [Symmetry(j, symmetry.parity * parity) for j in j_values]


@dataclass(frozen=True)
class Solved:
    """The lowest levels of one symmetry, as rows."""

    levels: list[PairLevel]
    left: Floats
    right: Floats
    changes: Floats  # [error of the Hamiltonian, level, :]: what each would do to the vectors


def _method(archive: Archive, request: Request) -> Method:
    contents = archive.contents
    held = [name for name in ALL_ORDER if name in contents.pairs]
    wanted = request.amplitudes or (
        contents.job["method"] if contents.job["method"] in held else ""
    )
    if not held or wanted not in [*held, ""]:
        raise InputError(
            f"{archive.path} holds no finished levels of two valence electrons in "
            f"{wanted or 'an all-order method'}; run with --method {wanted or 'sd'}"
        )
    return ALL_ORDER[wanted or held[-1]]


class PairLevels:
    """Methods are collective."""

    def __init__(self, archive: Archive, request: Request) -> None:
        self.archive, self.basis, self.physics = archive, archive.basis, archive.contents.physics
        self.method = method = _method(archive, request)
        self.record, self.notes = archive.contents.pairs[method.name], list[str]()
        self.ion = OneElectronSpectrum(
            archive, Request(amplitudes=method.name, response=request.response)
        )
        self._totals = totals_of(archive.contents, method)
        ion = parse_species(self.physics["species"])
        self.species, self.z = str(replace(ion, charge=ion.charge - 1)), ion.z
        arrays = archive.contents.pair_operators[method.name]
        self.hamiltonian = PairHamiltonian.from_arrays(self.ion.system, arrays)
        self._variants, self._sector = list(self._with_errors()), TwoParticles()
        self._stored = {(*symmetry_of(x), x.place): x for x in self.record.levels}
        listed = {(*symmetry_of(x), x.place) for x in self._named(self.record.names, False)}
        counts = self._counts(request, listed)
        found = self.search.each(counts, self._solve)
        self.solved = {symmetry_of(own.levels[0]): own for own in found}
        self._set_energies([x for own in found for x in own.levels])
        self.levels = [x for x in self.every if (*symmetry_of(x), x.place) in listed]
        self.ground, self.vectors = self.every[0], {x: PairVectors(self.basis, x) for x in counts}
        self._warn()

    def _named(self, texts: Sequence[str], strictly: bool = True) -> list[PairLevel]:
        found = []
        for text in texts:
            name = parse_pair_name(text, self.basis.settings.core)
            own = named_levels(name, self._totals.levels)
            wanted = len(name.labels()) if name.configuration else name.count
            if strictly and len(own) < wanted and not (own and text in self.record.names):
                raise InputError(
                    f"the properties need {name}, which {self.archive.path} lacks; repeat its run "
                    f"with --states '{name}' --method {self.method}, which adds to the file"
                )
            found += own
        return found

    def _level(self, own: PairLevel) -> Level:
        return self._sector.level(own.j, own.parity, own.place, own.name)

    def named(self, names: Sequence[str]) -> list[Level]:
        by_label = {str(level): level for level in self.every}
        found = (
            [by_label[x]] if x in by_label else map(self._level, self._named([x])) for x in names
        )
        return list(dict.fromkeys(level for own in found for level in own))

    def _with_errors(self) -> Iterator[PairHamiltonian]:
        """Moved by _STEP of the error in what the core adds to V, and to h in s, p and d."""
        own, l = self.hamiltonian, np.minimum(l_of_wave(np.arange(self.basis.waves)), 2)
        yield replace(
            own, within={k: x + _STEP * SCREENING * own.added[k] for k, x in own.within.items()}
        )
        added = own.h - self.basis.energies[:, None] * np.eye(self.basis.size)
        for value in range(3):
            share = _STEP * self._totals.relative_error(value) * (l == value)
            yield replace(own, h=own.h + share[:, None, None] * added)

    def _lit(self, request: Request) -> Iterator[tuple[PairLevel, list[Symmetry]]]:
        """The levels whose polarizabilities are needed, with the symmetries that they reach."""
        for level in self._named(polarized_states(request)):
            yield level, reached(symmetry_of(level), 1, -1)
        for level in self._named(request.quadrupole_polarizabilities + request.dispersion):
            yield level, reached(symmetry_of(level), 2, 1)

    def _is_metastable(self, level: PairLevel) -> bool:
        lower = {symmetry_of(x) for x in self.record.levels if x.energy < level.energy}
        return lower.isdisjoint(reached(symmetry_of(level), 1, -1))

    def _counts(self, request: Request, listed: set[tuple[int, int, int]]) -> dict[Symmetry, int]:
        """How many levels of each symmetry are to be solved. The needed ones join the `listed`."""
        named, lit = self._named(named_states(request)), list(self._lit(request))
        pairs = request.transitions + request.clock_points
        mixing = self._named(request.sublevels + [level_name(x).state for y in pairs for x in y])
        mixing += filter(self._is_metastable, self._named(request.lifetimes))
        names = [PairName(parse_pair_name(x.label).configuration) for x in mixing if x.label]
        present = [
            PairName(None, None, j, parity, 0, place + 1) for j, parity, place in self._stored
        ]
        present += [PairName(None, None, *x) for _, own in lit for x in own]
        self.search = search = Search(self.hamiltonian, names + present)
        margin = _MARGIN * self.basis.settings.ion_charge
        top = max((x.energy for x in self._named(request.lifetimes)), default=-math.inf)
        needed = [*named, *(x for name in names for x in named_levels(name, search.levels))]
        needed += [x for x in search.levels if x.energy < top + margin]
        wavelengths = request.wavelengths + (request.window or [])
        reach = NM_HARTREE / min(wavelengths, default=math.inf) / NEAR
        for level, symmetries in lit:
            joined = [x for x in search.levels if symmetry_of(x) in symmetries]
            self._check_light(level, joined, reach)
            needed += [x for x in joined if x.energy < level.energy + reach + margin]
            needed += [x for x in self.record.levels if symmetry_of(x) in symmetries]
        listed |= {(*symmetry_of(x), place) for x in needed for place in range(x.place + 1)}
        counts: dict[Symmetry, int] = {}
        for j, parity, place in sorted({*self._stored, *listed}):
            counts[Symmetry(j, parity)] = place + 1
        return counts

    def _frequency_limit(self, level: PairLevel, joined: Sequence[PairLevel]) -> float:
        """Above it, the light nears a line to a level that the cavity does not hold."""
        ceiling = min(x.energy for x in self.record.waves)
        unheld = (x.energy for x in joined if radius_for(x, self.record, self.basis))
        last = (x.energy for x in joined if x.place + 1 == self.search.depths[symmetry_of(x)])
        return NEAR * (min([ceiling, *unheld, *last]) - level.energy)

    def _check_light(self, level: PairLevel, joined: Sequence[PairLevel], reach: float) -> None:
        if reach and NEAR * reach > (limit := self._frequency_limit(level, joined)):
            fix = f"stay above {math.ceil(NM_HARTREE / limit)} nm, or " * bool(limit > 0)
            raise InputError(
                f"light of {NM_HARTREE / (NEAR * reach):g} nm ionizes {level.name}, or nears its "
                f"lines to levels that the cavity does not hold; {fix}solve in a new file with a "
                "larger --radius"
            )

    def _solve(self, alone: World, block: Block, count: int) -> Solved:
        right, symmetry = block.right_vectors(alone, count, STOP)[0], block.vectors.symmetry
        left = block.left_vectors(alone, right, STOP)
        levels = [
            self._stored[key] for i in range(count) if (key := (*symmetry, i)) in self._stored
        ]
        if len(levels) < count:
            energies = np.sum(left * block.apply(right), axis=1)
            levels += Labels(block).levels(energies, right)[len(levels) :]
        changes = [block.first_order(Block(x, symmetry, count), right) for x in self._variants]
        rotation = self._with_breit(levels)
        return Solved(levels, rotation @ left, rotation @ right, rotation @ changes / _STEP)

    def _with_breit(self, levels: list[PairLevel]) -> Floats:
        """The rotation by which the pair's own Breit interaction mixes them."""
        rotation, own = np.eye(len(levels)), [x for x in levels if x.breit_mixing]
        if own:
            matrix = np.array([x.breit_mixing for x in own]) + np.diag([x.energy for x in own])
            vectors = np.linalg.eigh((matrix + matrix.T) / 2)[1]
            vectors = vectors[:, linear_sum_assignment(vectors**2, maximize=True)[1]]
            rotation[: len(own), : len(own)] = (vectors * np.sign(np.diag(vectors))).T
        return rotation

    def _set_energies(self, solved: list[PairLevel]) -> None:
        totals, highest = self._totals, self._totals.levels[-1]
        ground, shift = totals.total(totals.levels[0]), totals.total(highest).value - highest.energy
        error = _UNSOLVED * max((totals.total(x) - ground).uncertainty for x in totals.levels)
        self.records = {self._level(x): x for x in solved}
        self.computed = {
            level: totals.total(own)
            if (*symmetry_of(own), own.place) in self._stored
            else ground + (own.energy + shift - ground.value) + TRUNCATION.error(error, level)
            for level, own in self.records.items()
        }
        self.every = sorted(self.records, key=lambda level: self.computed[level].value)
        named = [
            NamedLevel(configuration, term * (not own.is_mixed), own.j, own.parity, above)
            for level in self.every
            for own in [self.records[level]]
            for configuration, term in [own.multiplet or ("", "")]
            for above in [CM_PER_HARTREE * (self.computed[level].value - ground.value)]
        ]
        self._table = held_pair_levels(parse_species(self.species), self.basis.settings.core)
        matched = zip(self.every, self._table.matched(named, totals.ionization()[0]), strict=True)
        self.measured = {level: x / CM_PER_HARTREE for level, x in matched if x is not None}

    def _warn(self) -> None:
        own = [self.records[level] for level in self.levels]
        self.notes += [f"{text}." for text in warnings_of(own)]
        unsolved = (x for x in own if (*symmetry_of(x), x.place) not in self._stored)
        if squeezed := [x.name for x in unsolved if radius_for(x, self.record, self.basis)]:
            self.notes.append(f"The cavity is too small for {', '.join(squeezed)}.")
        if self.record.choices["scaled"]:
            self.notes.append("The Hamiltonian is scaled to the ion's measured levels.")

    def computed_gap(self, a: Level, b: Level) -> Uncertain:
        gap = self.computed[a] - self.computed[b]
        if (term := self.records[a].multiplet) and term == self.records[b].multiplet:
            gap += TRUNCATION.error(self.spin_orbit_error(a) * gap.value, "spin-orbit", term)
        return gap

    def gap(self, a: Level, b: Level) -> Uncertain:
        if a not in self.measured or b not in self.measured:
            return self.computed_gap(a, b)
        gap = self.measured[a] - self.measured[b]
        return gap + OMITTED.error(math.hypot(_MEASURED_CM / CM_PER_HARTREE, _ISOTOPES * gap))

    def spin_orbit_error(self, level: Level) -> float:
        """Relative: that of the ion's fine structure, and Breit's where the job lacks it."""
        breit = 0.0 if self.record.choices["full_breit"] else (5 / self.z) ** 1.5
        return math.hypot(0.01, self._totals.relative_error(1) / 5, min(breit, 2))

    def energy(self, level: Level) -> Energy:
        removal, source = -CM_PER_HARTREE * self.computed[level].value, "this calculation"
        if level in self.measured:  # from the ground state, whose own binding may be ours
            ground = self._table.binding_cm or -CM_PER_HARTREE * self.computed[self.ground].value
            removal, source = ground - CM_PER_HARTREE * self.measured[level], "experiment"
        return Energy(state=str(level), source=source, removal_energy_cm=removal)
