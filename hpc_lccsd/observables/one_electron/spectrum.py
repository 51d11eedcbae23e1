"""The `Spectrum` of one valence electron, from a result file."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

from hpc_lccsd.atom.shells import parse_states, wave_index
from hpc_lccsd.atom.units import NM_HARTREE
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.property_fields import ClockQuantity
from hpc_lccsd.io.request_checks import named_states, polarized_states
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.uncertain import Uncertain
from hpc_lccsd.observables.hyperfine import Nucleus
from hpc_lccsd.observables.multiplet import Constants, Multiplet, Sublevel
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.one_electron.dhf_lines import REQUIRED_SHARE
from hpc_lccsd.observables.one_electron.elements import Elements
from hpc_lccsd.observables.one_electron.gaps import Gaps
from hpc_lccsd.observables.one_electron.orthogonal import partners
from hpc_lccsd.observables.one_electron.states import States
from hpc_lccsd.observables.one_electron.sublevel_lines import SublevelLines
from hpc_lccsd.observables.one_electron.sublevels import Sublevels
from hpc_lccsd.observables.one_electron.sums import Sums
from hpc_lccsd.observables.operators import MULTIPOLES, allowed_waves, weak
from hpc_lccsd.observables.spectrum import (
    NEAR,
    CoreExcitedLine,
    Ionizing,
    Line,
    ResolvedLines,
    Term,
    Unstored,
)
from hpc_lccsd.orbitals.settings import lmax_for
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.uncertainty.core_excited import CoreExcitedLevel


class OneElectronSpectrum(States):
    def __init__(self, archive: Archive, request: Request) -> None:
        super().__init__(archive, request)
        self._check_request(request)
        basis, self.z = self.dhf.basis, self.basis.settings.z
        self.species = self.physics["species"]
        self.ground = self.level_at(int(np.argmin(np.where(basis.excited, basis.energies, np.inf))))
        self._gaps, self.elements = Gaps(self), Elements(self)
        self._sums, self._weak = Sums(self, request.response), weak(self.basis.settings)
        self.core_response, self.core_polarizability = self._sums.core, self._sums.of_core
        self.gap, self.computed_gap = cache(self._gaps.best), cache(self._gaps.computed)
        self.element = cache(lambda operator, a, b: self.elements.of(operator).element(a, b))
        self._in_field = cache(lambda *field: Sublevels(self, self._gaps, self.elements, *field))
        self._in_light = cache(lambda x: SublevelLines(x, self._sums.core("E1").strengths.sum()))

    def _check_request(self, request: Request) -> None:
        named, path = parse_states(named_states(request)), self.archive.path
        if inside := [state for state in named if state in self.basis.settings.core]:
            raise InputError(f"{inside[0]} is inside the core; name a valence state")
        lmax = self.basis.settings.lmax
        if beyond := [state for state in named if state.l > lmax]:
            wanted = lmax_for(beyond[0].l)
            fix = f"solve it with --lmax {wanted}" if wanted >= beyond[0].l else "name a lower l"
            raise InputError(f"{beyond[0]} is beyond the lmax = {lmax} of {path}; {fix}")
        stored = [level.orbital for level in self.levels]
        missing = [state for state in named if state not in stored]
        if missing := missing or [state for state in self.dhf.required() if state not in stored]:
            names = ",".join(map(str, missing))
            raise InputError(
                f"the properties need {names}, which {path} lacks; repeat its run "
                f"with --states {names} --method {self.method}, which adds to the file"
            )
        if beyond := self.dhf.beyond_lmax():
            self.notes.append(
                f"lmax = {lmax} leaves out {', '.join(map(str, beyond))}, whose lines matter and "
                f"are taken in DHF; solve with --lmax {lmax_for(max(state.l for state in beyond))}."
            )

    def named(self, names: Sequence[str]) -> list[Level]:
        return list(map(self.level_of, parse_states(list(names))))

    def term(self, level: Level) -> Term:
        return Term(level.orbital.n, level.orbital.l, 0.5)

    def level_at(self, index: int) -> Level:
        return self.level_of(self.dhf.basis.shell(int(index)))

    def square_radius(self, level: Level) -> float:
        basis, grid = self.dhf.basis, self.dhf.basis.grid
        return float(np.sum(basis.radial(level.orbital) ** 2 * grid.r**2 * grid.weights))

    def dhf_element(self, operator: Operator, a: Level, b: Level) -> float:
        return float(self.matrix(operator)[self.index(a), self.index(b)])

    def terms(self, operator: Operator, a: Level, b: Level) -> tuple[dict[str, float], float]:
        return self.elements.of(operator).terms(a, b)

    def warn_of(self, operator: Operator) -> None:
        lacking = partners([level.orbital for level in self.levels])[1]
        if operator is MULTIPOLES["M1"] and lacking:
            self.notes.append(
                "M1 between states of one l but another n and j holds a false part, from their "
                "overlap; to take it out, repeat the run with "
                f"--states {','.join(map(str, lacking))}."
            )

    def lines(self, level: Level, multipole: str) -> list[Line]:
        rows = zip(*(x.tolist() for x in self.dhf.lines(level.orbital, multipole)), strict=True)
        return [Line(self.level_at(index), gap, element) for index, gap, element in rows]

    def shortest_wavelength(self, level: Level) -> float:
        unstored = (abs(x.gap) for x in self.lines(level, "E1") if x.to not in self.levels)
        return NM_HARTREE / (NEAR * min([10, *unstored]))

    def main_decays(self, level: Level) -> list[Level]:
        return list(map(self.level_of, self.dhf.for_lifetime(level.orbital, REQUIRED_SHARE)))

    def lacking(self, request: Request) -> list[Level]:
        required = map(self.level_of, self.dhf.for_request(request).required())
        return [level for level in required if level not in self.levels]

    def _element_to(self, other: CoreExcitedLevel, level: Level, multipole: str) -> float:
        """The size to be expected: a core electron's, if the other holds the state's orbital, and
        else what is borrowed through the state's correlation."""
        z, (hole, *particles) = self.dhf.matrix(multipole), other.orbitals
        if self.index(level) in particles:
            particles.remove(self.index(level))
            if direct := abs(z[hole, particles[0]]):
                return float(direct)
        weight = self.records[level].solves[self.method].weight or 0
        return float(np.sqrt(1 - weight) * np.abs(z[hole]).max())

    def core_excited_lines(
        self, level: Level, multipole: str, reach: float | None = None
    ) -> list[CoreExcitedLine]:
        checks, energy = self.checks, self.computed_energy(level)
        allowed = allowed_waves(MULTIPOLES[multipole], self.basis.waves)
        near = (
            checks.of(level).below if reach is None else checks.core_excited.below(energy + reach)
        )
        return [
            CoreExcitedLine(
                gap=other.energy - energy,
                gap_error=other.error,
                element=self._element_to(other, level, multipole),
                description=checks.describe(other, energy),
            )
            for other in near
            if allowed[wave_index(level.orbital.kappa), other.wave]
        ]

    def prepare_polarizabilities(self, request: Request) -> None:
        """All that the request will need at once, so that groups of ranks can share them."""
        dipoles = self.named(polarized_states(request))
        quadrupoles = self.named(request.quadrupole_polarizabilities + request.dispersion)
        self._sums.prepare([*product(dipoles, ["E1"]), *product(quadrupoles, ["E2"])])

    def unstored(self, level: Level, multipole: str, kind: str) -> Unstored:
        return self._sums.polarizability(level, multipole, kind, self._gaps.measured_errors(level))

    def ionizing(self, level: Level, kind: str, omega: float) -> Ionizing | None:
        return (
            self._sums.ionizing(level, kind, omega)
            if self.dhf.ionizes(level.orbital, omega)
            else None
        )

    def mixed_dipole(self, b: Level, scalar: Operator, a: Level) -> list[tuple[float, Uncertain]]:
        return list(self._sums.mixed_dipole(b.orbital, scalar, a.orbital))

    def weak_interaction(self) -> Operator:
        return self._weak

    def induced_decays(self, level: Level, nucleus: Nucleus) -> list[tuple[Level, Uncertain]]:
        """One electron has an allowed decay beside any such line."""
        return []

    def clock_line(self, a: Level, b: Level, nucleus: Nucleus) -> list[ClockQuantity]:
        """No level of one electron has J = 0."""
        return []

    def multiplet(
        self, level: Level, nucleus: Nucleus, gauss: float, constants: Constants
    ) -> Multiplet:
        return self._in_field(nucleus, gauss, constants).of(level)

    def resolved_lines(self, sublevels: Sequence[Sublevel], light: Floats) -> ResolvedLines:
        return self._in_light(sublevels[0].multiplet.atom).of(sublevels, light)
