"""The errors of a removal energy and of a fine structure, in hartree. See docs/accuracy.md."""

import math
from dataclasses import replace

from hpc_lccsd.methods.method import DHF, MBPT2, Method
from hpc_lccsd.methods.records import Record
from hpc_lccsd.numerics.uncertain import BASIS, OMITTED, Uncertain

_SPLINE_MARGIN = 1.2  # the larger basis has an error of its own
_SCALE_UNCERTAINTY = 0.2  # of the tail: the ratio of all orders to the second drifts with l


def spline_uncertainty(record: Record) -> float | None:
    return record.spline_error and _SPLINE_MARGIN * abs(record.spline_error)


def tail_of(record: Record, method: Method, least_share: float = 0.0) -> Uncertain | None:
    tail, error = record.second_order_tail, record.second_order_tail_uncertainty
    scale = 1.0 if method == MBPT2 else record.tail_scale
    if tail is None or error is None or scale is None or method == DHF:
        return None
    if method == MBPT2:
        return tail + BASIS.error(error)
    error = max(scale, 1) * math.hypot(error, _SCALE_UNCERTAINTY * tail)
    return scale * tail + BASIS.error(max(error, least_share * abs(scale * tail)))


def missing_tail(waves: list[float]) -> float:
    """If it was not computed. Waves that fall as l^-3 add up to l / 2 times the last."""
    return waves[-1] * max(1, (len(waves) - 1) / 2) if waves else 0.0


def tail_error(record: Record, tail: Uncertain | None) -> float:
    return tail.uncertainty if tail else abs(missing_tail(record.partial_waves))


def basis_error(record: Record, tail: Uncertain | None) -> float:
    return math.hypot(tail_error(record, tail), spline_uncertainty(record) or 0)


def energy_error(record: Record, method: Method, tail: Uncertain | None) -> Uncertain:
    basis, omitted = BASIS.error(basis_error(record, tail)), OMITTED.error(record.omitted or 0)
    return basis + method.errors.of_energy(record) + omitted


def _difference(a: Record, b: Record, method: Method) -> Record:
    def minus(name: str) -> float | None:
        first, second = getattr(a, name), getattr(b, name)
        return None if first is None or second is None else first - second

    solves = {
        name: replace(
            own,
            history=[((own.energy or 0) - (other.energy or 0), 0.0)],
            outside=max(own.outside or 0, other.outside or 0),
        )
        for name in method.chain
        for own, other in [(a.solves[name], b.solves[name])]
    }
    return Record(
        dhf=minus("dhf"),
        spline_error=minus("spline_error"),
        second_order=minus("second_order"),
        relaxation=minus("relaxation"),
        partial_waves=[x - y for x, y in zip(a.partial_waves, b.partial_waves, strict=True)],
        # Each level meets core-excited ones of its own J, which err alike only as far as this.
        mixing=abs((a.mixing or 0) ** 2 - (b.mixing or 0) ** 2) ** 0.5,
        solves=solves,
    )


def splitting_error(a: Record, b: Record, method: Method) -> Uncertain:
    """Without what the Hamiltonian omits. The two levels share most of their error, so the rules
    are applied to the differences of their parts. Half of the tails' difference is in doubt."""
    own, first, second = _difference(a, b, method), tail_of(a, method), tail_of(b, method)
    tail = BASIS.error((first.value - second.value) / 2) if first and second else None
    return BASIS.error(basis_error(own, tail)) + method.errors.of_splitting(own)


def omitted_in_splitting(a: Record, b: Record) -> Uncertain:
    if a.omitted_parts and b.omitted_parts:
        return OMITTED.error(math.dist(a.omitted_parts, b.omitted_parts))
    return OMITTED.error(math.hypot(a.omitted or 0, b.omitted or 0))
