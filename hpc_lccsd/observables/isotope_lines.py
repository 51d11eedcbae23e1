"""The constants of a line, its K for alpha, and its shifts between isotopes."""

import math
from collections.abc import Mapping
from typing import Any

from hpc_lccsd.atom import nucleus
from hpc_lccsd.methods.errors import SECOND_ORDER_FLOOR
from hpc_lccsd.methods.method import METHODS
from hpc_lccsd.numerics.uncertain import OMITTED, TRUNCATION, Uncertain
from hpc_lccsd.observables.isotope_constants import FIELD, ISOTOPE, MASS, Q

_RADII_SHARE, _RADII_FLOOR = 0.05, 2e-3  # of a measured change in <r^2>, and fm^2


def fields_of(constants: Mapping[str, Uncertain], with_uncertainty: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, constant in constants.items():
        fields[name] = constant.value
        fields[f"{name}_uncertainty"] = constant.uncertainty if with_uncertainty else None
    return fields


def change_of_size(z: int, first: int, second: int) -> tuple[float, float, bool]:
    """Of <r^2> [fm^2], its uncertainty, and whether it is measured. The sources are never mixed."""
    a, b = (nucleus.measured(z, mass).radius_fm for mass in (first, second))
    if a and b:
        return b**2 - a**2, math.hypot(_RADII_SHARE * (b**2 - a**2), _RADII_FLOOR), True
    change = nucleus.fitted_radius_fm(second) ** 2 - nucleus.fitted_radius_fm(first) ** 2
    return change, abs(change), False


def _shift(constants: Mapping[str, Uncertain], z: int, first: int, second: int) -> dict[str, Any]:
    """nu(second) - nu(first), in MHz."""
    size, of_size, is_measured = change_of_size(z, first, second)
    inverse = 1 / nucleus.mass_u(z, second) - 1 / nucleus.mass_u(z, first)
    factors = {FIELD: size} | dict.fromkeys(MASS, 1e3 * inverse)
    parts = {name: factor * constants[name] for name, factor in factors.items()}
    total = sum(parts.values(), OMITTED.error(of_size * constants[FIELD].value))
    return {
        "from": first, "to": second, "value": total.value, "uncertainty": total.uncertainty,
        **{name: part.value for name, part in parts.items()},
        "inverse_mass_change": inverse, "mean_square_radius_change": size,
        "radii_measured": is_measured,
    }  # fmt: skip


def line(
    lower: Any,
    upper: Any,
    constants: Mapping[str, Mapping[str, Uncertain]],
    z: int,
    masses: list[int],
    splitting_uncertainty: float | None,
) -> dict[str, Any]:
    """Between two converged `State`s. Its frequency is measured, where both levels are.

    `splitting_uncertainty` [1/cm] is that of the computed one, if the two are a doublet.
    """
    of_lower, of_upper = constants[lower.state], constants[upper.state]
    own = {name: of_upper[name] - of_lower[name] for name in of_upper if name in of_lower}
    if splitting_uncertainty is not None and not METHODS[lower.method].chain:
        own = {name: x + TRUNCATION.error(SECOND_ORDER_FLOOR * x.value) for name, x in own.items()}
    correlated, measured = lower.method != "dhf", bool(lower.experiment_cm and upper.experiment_cm)
    key = "experiment_cm" if measured else "removal_energy_cm"
    frequency = getattr(lower, key) - getattr(upper, key)
    found = {"a": lower.state, "b": upper.state, "frequency_cm": frequency}
    found |= fields_of(own, correlated)
    if Q in own and frequency:
        found["k_alpha"] = k = 2 * own[Q].value / frequency
        of_gap = splitting_uncertainty or math.hypot(
            lower.uncertainty_cm or 0, upper.uncertainty_cm or 0
        )
        error = math.hypot(2 * own[Q].uncertainty, 0 if measured else k * of_gap) / abs(frequency)
        found["k_alpha_uncertainty"] = error if correlated else None
    shifts = [_shift(own, z, masses[0], mass) for mass in masses[1:] if set(ISOTOPE) <= set(own)]
    found["isotope_shifts"] = [x if correlated else x | {"uncertainty": None} for x in shifts]
    return found


def warnings(lines: list[dict[str, Any]]) -> list[str]:
    if all(x["radii_measured"] for own in lines for x in own["isotope_shifts"]):
        return []
    return [
        "some of the isotopes have no measured charge radius, so their field shifts rest on a "
        "formula; multiply field_shift by a change in <r^2> of your own"
    ]
