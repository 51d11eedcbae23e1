"""Transition rates, branching ratios and lifetimes."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from hpc_lccsd.atom.units import KELVIN_PER_HARTREE, NM_HARTREE, SECONDS_PER_AU, SPEED_OF_LIGHT
from hpc_lccsd.io.property_fields import Decay, Lifetime, Line
from hpc_lccsd.methods.method import DHF
from hpc_lccsd.numerics.uncertain import OMITTED, TRUNCATION, ZERO, Uncertain
from hpc_lccsd.observables.hyperfine import Nucleus
from hpc_lccsd.observables.operators import DECAYS, MULTIPOLES, decay_rate
from hpc_lccsd.observables.spectrum import (
    DHF_SHARE,
    Spectrum,
)
from hpc_lccsd.sectors.level import Level

_ALWAYS, _LEAST_SHARE = ("E1", "E2", "M1"), 1e-6
_LEAST_ERROR = 0.02  # of a DHF element to a level that the cavity may squeeze


def _matter(spectrum: Spectrum, level: Level) -> list[str]:
    """The multipoles that are worth the pass over the amplitudes that their elements take."""
    rates = {
        name: sum(decay_rate(name, -x.gap, x.element, level.two_j) for x in lines if x.gap < 0)
        for name in DECAYS
        for lines in [spectrum.lines(level, name)]
    }
    return [x for x in DECAYS if x in _ALWAYS or rates[x] >= _LEAST_SHARE * sum(rates.values())]


def decays(
    spectrum: Spectrum, level: Level, nucleus: Nucleus
) -> Iterator[tuple[Level, Line, Uncertain]]:
    """Each with its lower level and its rate in 1/s, over every multipole up to rank 3.

    Weak ones are taken in DHF, if they are of a high rank or to levels that are not stored.
    """
    matter, stored = _matter(spectrum, level), set(spectrum.levels)
    for multipole in DECAYS:
        for lower, gap, element in spectrum.lines(level, multipole):
            omega = -gap + TRUNCATION.error(spectrum.correlation(level))
            if (omega := spectrum.gap(level, lower) if lower in stored else omega).value <= 0:
                continue
            z, method = element + TRUNCATION.error(DHF_SHARE * element), DHF
            if lower in stored and multipole in matter:
                z, method = spectrum.element(MULTIPOLES[multipole], lower, level), spectrum.method
            of_omega = partial(decay_rate, multipole, element=1, two_j_upper=level.two_j)
            rate = omega.nonlinear(of_omega) * abs(z).nonlinear(np.square) / SECONDS_PER_AU
            # The multipoles are in the long-wavelength limit, which errs at order (k r)^2.
            retarded = (omega.value / SPEED_OF_LIGHT) ** 2 * spectrum.square_radius(lower)
            nm = float(NM_HARTREE / omega.value)
            line = Line(to=str(lower), operator=multipole, level=method.name, wavelength_nm=nm)
            yield lower, line, rate + OMITTED.error(retarded * rate.value)
    for lower, square in spectrum.induced_decays(level, nucleus):
        omega, name = spectrum.gap(level, lower), spectrum.method.name
        rate = omega.nonlinear(partial(decay_rate, "E1", element=1, two_j_upper=level.two_j))
        nm = float(NM_HARTREE / omega.value)
        line = Line(to=str(lower), operator="hyperfine E1", level=name, wavelength_nm=nm)
        yield lower, line, rate * square / SECONDS_PER_AU


def note_missing_decays(spectrum: Spectrum, level: Level) -> float:
    """How fast [1/s] the level might decay to core-excited ones, which no rate includes."""
    rates = [
        (float(decay_rate(name, x.gap_error - x.gap, x.element, level.two_j)), name, x.description)
        for name in DECAYS
        for x in spectrum.core_excited_lines(level, name)
    ]
    if not rates:
        return 0.0
    rate, multipole, lower = max(rates, key=lambda entry: entry[0])
    spectrum.notes.append(
        f"The lifetime of {level} lacks decays to core-excited levels, such as {multipole} to "
        f"{lower}. They may add up to {rate / SECONDS_PER_AU:.0e} /s; add their measured rates."
    )
    return rate / SECONDS_PER_AU


def _thermal_rate(spectrum: Spectrum, level: Level, kelvin: float) -> Uncertain:
    """What the black body's dipole lines add, up and down, in 1/s. Their errors add in full."""
    # An orbital's correlation changes its elements by about three times the share of its energy.
    usual = min(DHF_SHARE, 3 * abs(spectrum.correlation(level) / spectrum.dhf_energy(level)))
    total, stored = ZERO, set(spectrum.levels)
    for other, gap, z in spectrum.lines(level, "E1"):
        relative = max(usual, _LEAST_ERROR)
        if other in stored:
            own = spectrum.element(MULTIPOLES["E1"], other, level)
            gap, z = spectrum.gap(other, level).value, own.value
            relative = own.uncertainty / abs(z)
        photons = 1 / math.expm1(min(max(abs(gap) * KELVIN_PER_HARTREE / kelvin, 1e-300), 600))
        rate = photons * float(decay_rate("E1", abs(gap), z, level.two_j)) / SECONDS_PER_AU
        total += rate + TRUNCATION.error(2 * rate * relative, "thermal")
    return total


def lifetime(spectrum: Spectrum, level: Level, nucleus: Nucleus, kelvin: float) -> Lifetime:
    found, missing = list(decays(spectrum, level, nucleus)), note_missing_decays(spectrum, level)
    if not found:
        if level != spectrum.ground:
            spectrum.notes.append(
                f"No decay of {level} up to rank 3 was found. It may have one of a higher rank, "
                "or lie near another level; store the states near it to see."
            )
        return {
            "state": str(level), "value": None, "uncertainty": None, "budget": {}, "variants": {},
            "decays": [], "temperature": kelvin, "at_temperature": None,
            "at_temperature_uncertainty": None,
        }  # fmt: skip
    summed = sum((rate for _, _, rate in found), ZERO)
    total, error = summed.without_errors(), sum(rate.uncertainty for _, _, rate in found)  # in full
    lost, rows = missing / (total.value + missing), list[Decay]()
    for _, line, rate in found:
        share, own = rate.without_errors() / total, spectrum.quote(rate)
        errors = (1 - share.value) * rate.uncertainty, share.value * (error - rate.uncertainty)
        share += TRUNCATION.error(math.hypot(math.hypot(*errors) / total.value, share.value * lost))
        rows.append({
            **line, "rate_per_s": own["value"], "uncertainty_per_s": own["uncertainty"],
            "branching": float(share.value),
            "branching_uncertainty": spectrum.quote(share)["uncertainty"] or None,
        })  # fmt: skip
    rows.sort(key=lambda row: -row["branching"])
    total += summed.source.error(error) + OMITTED.error(lost * total.value)
    tau = spectrum.quote(Uncertain(1.0) / total)
    natural = 1 / tau["value"] + TRUNCATION.error(tau["uncertainty"] / tau["value"] ** 2)
    warm = Uncertain(1.0) / (natural + _thermal_rate(spectrum, level, kelvin))
    return {
        "state": str(level), **tau, "decays": rows, "temperature": kelvin,
        "at_temperature": warm.value, "at_temperature_uncertainty": warm.uncertainty,
    }  # fmt: skip
