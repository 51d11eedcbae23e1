"""The hyperfine constants, levels and sublevels of a request's states."""

from functools import cache
from itertools import groupby

from hpc_lccsd.errors import InputError
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.property_fields import UsedConstant
from hpc_lccsd.io.values import LevelName
from hpc_lccsd.observables.element_rows import matrix_elements
from hpc_lccsd.observables.hyperfine import nucleus_of
from hpc_lccsd.observables.light import Substate, by_m_j
from hpc_lccsd.observables.measured_constants import QUANTITIES, measured_constants
from hpc_lccsd.observables.moments import g_factor
from hpc_lccsd.observables.multiplet import DIPOLE, ZEEMAN, Constant, Multiplet
from hpc_lccsd.observables.spectrum import Spectrum
from hpc_lccsd.sectors.level import Level


class HyperfineLevels:
    """Methods are collective."""

    def __init__(self, spectrum: Spectrum, request: Request) -> None:
        self._spectrum, self._request = spectrum, request
        self.nucleus = nucleus_of(spectrum.physics, request)
        self.is_known = bool(self.nucleus.spin) and self.nucleus.magnetic_moment is not None
        self._rows, self.multiplet = cache(self._constants_by_state), cache(self._multiplet)
        self._measured = measured_constants(spectrum, request)
        self._found: dict[tuple[Level, str], Constant] = {}
        self._listed: set[tuple[Level, str]] = set()

    def spin_and_moments(self) -> tuple[float, float, float]:
        nucleus = self.nucleus
        if nucleus.spin == 0 and nucleus.magnetic_moment is None:
            return 0.0, 0.0, 0.0
        if not nucleus.spin or nucleus.magnetic_moment is None:
            mass = self._spectrum.physics["isotope"]
            raise InputError(
                f"the hyperfine levels need the nucleus of mass number {mass}, which is not held; "
                "give spin and magnetic_moment"
            )
        if nucleus.quadrupole_moment is None and nucleus.spin > 0.5:
            self._spectrum.notes.append("The hyperfine levels lack B; give quadrupole_moment.")
        return nucleus.spin, nucleus.magnetic_moment, nucleus.quadrupole_moment or 0.0

    def _constants_by_state(self, source: str) -> dict[str, tuple[float, float]]:
        spin, _, quadrupole = self.spin_and_moments()
        name, exists = ("hfs_A", spin) if source == DIPOLE else ("hfs_B", quadrupole)
        request = self._request.model_copy(update={"quadrupole_moment": quadrupole})
        exists = exists and (source == DIPOLE or any(x.two_j > 1 for x in self._spectrum.levels))
        rows = matrix_elements(self._spectrum, request, name) if exists else []
        return {row["a"]: (row["value"], row["uncertainty"]) for row in rows}

    def _computed(self, level: Level, source: str) -> tuple[float, float]:
        if source != ZEEMAN:
            return self._rows(source).get(str(level), (0.0, 0.0))
        if not level.two_j:
            return 0.0, 0.0
        g = g_factor(self._spectrum, level)
        return g["value"], g["uncertainty"]

    def _constant(self, level: Level, source: str) -> Constant:
        if (level, source) not in self._found:
            value, uncertainty = self._computed(level, source)
            error = uncertainty / abs(value) if value else 0.0
            used, uncertainty, by = self._measured.get((level, source), (value, uncertainty, None))
            ratio = used / value if value else 1.0
            self._found[level, source] = Constant(used, uncertainty, error, by, ratio)
        return self._found[level, source]

    def constant(self, level: Level, source: str) -> Constant:
        """Measured, if the request allows that and there is one. It is then among the `used`."""
        self._listed.add((level, source))
        return self._constant(level, source)

    def used(self) -> list[UsedConstant]:
        """By the levels whose constants or sublevels were asked for."""
        return [
            {
                "state": str(level), "quantity": quantity, "value": own.value,
                "uncertainty": own.uncertainty, "source": own.measured_by or "this calculation",
            }
            for level in self._spectrum.levels
            for source, quantity in QUANTITIES.items()
            if (level, source) in self._listed and (own := self._found.get((level, source)))
            if own.value
        ]  # fmt: skip

    def _multiplet(self, level: Level, gauss: float) -> Multiplet:
        self.spin_and_moments()
        self._listed |= {(level, source) for source in QUANTITIES}
        return self._spectrum.multiplet(level, self.nucleus, gauss, self._constant)

    def by_m(self, level: Level, gauss: float | None = None) -> list[Substate]:
        """By default in the request's first field."""
        multiplet = self.multiplet(level, self._request.fields[0] if gauss is None else gauss)
        return [Substate(level, x.m, x.f, (x,)) for x in multiplet.sublevels]

    def by_f(self, level: Level) -> list[Substate]:
        """In no field."""
        groups = groupby(self.multiplet(level, 0.0).sublevels, lambda x: x.f)
        return [Substate(level, None, f, tuple(own)) for f, own in groups]

    def named(self, name: LevelName) -> Substate:
        (level,) = self._spectrum.named([name.state])
        if name.f is None:
            states = [*by_m_j(level), Substate(level)]
        else:
            states = self.by_f(level) if name.m is None else self.by_m(level)
        if found := [state for state in states if (state.f, state.m) == (name.f, name.m)]:
            return found[0]
        if name.f not in (every := sorted({x.f or 0 for x in states})) and name.f is not None:
            mass = self._spectrum.physics["isotope"]
            fix = f"at mass number {mass} it has F = {', '.join(f'{f:g}' for f in every)}"
        else:
            top = level.two_j / 2 if name.f is None else name.f
            fix = f"m runs from {-top:g} to {top:g} in steps of 1"
        raise InputError(f"{name} does not exist: {fix}; name one of those")
