"""The equations of a hole, derived from the core's, and its matrix elements.

The electron that has left is one more particle v, with no energy and no integrals. The amplitudes
are r_va and r_vnab, and their residuals equal the ionization energy times them.
"""

from functools import cache

from hpc_lccsd.equations.forms import L1, L2, T1, T2, core
from hpc_lccsd.equations.hamiltonian import absorbed
from hpc_lccsd.equations.response import OPERATOR, core_source
from hpc_lccsd.tensors.derived import by_degree, gradient, with_line_replaced
from hpc_lccsd.tensors.expressions import Expression, P, symbol

R1, R2 = symbol(2), symbol(4)
AS_PARTICLE = symbol(2)  # delta_mv, in a space that has v among its particles


def _residuals(*r: Expression) -> list[Expression]:
    carriers = {T1: {0: r[0]}}
    if r[1:]:
        carriers[T2] = {0: r[1], 1: -r[1]["vnab"].ordered("nvab")}
    return [with_line_replaced(residual, "m", carriers) for residual in core()[1:]]


@cache
def right(linear: bool) -> list[Expression]:
    """The residuals [va] and [vnab] of CCSD. In the `linear` ones of SD, only r_va meets T."""
    if not linear:
        return _residuals(R1, R2)
    return [
        by_degree(every, [T1, T2])[0] + by_degree(of_singles, [T1, T2])[1]
        for every, of_singles in zip(_residuals(R1, R2), _residuals(R1), strict=True)
    ]


@cache
def left(linear: bool) -> list[Expression]:
    r1, r2 = right(linear)
    singles, doubles = gradient(L1["va"] * r1["va"] + L2["vnab"] * r2["vnab"] / 2, [R1, R2])
    return [singles, P("ab") * doubles["vnab"]]


def as_core_amplitudes() -> list[Expression]:
    return [AS_PARTICLE["mv"] * R1["va"], P("mn") * (AS_PARTICLE["mv"] * R2["vnab"])]


@cache
def element() -> Expression:
    """L_w exp(-T) z exp(T) R_v, as [wvx]. The core's own expectation value is left out."""
    h = absorbed(OPERATOR, T1, "x")
    hh = L1["wa"] * R1["vd"] + L2["wnab"] * R2["vndb"]
    hp = L1["wa"] * R2["vsad"] - L2["wnab"] * T2["snab"] * R1["vd"] / 2
    found = L2["wnab"] * R2["vsab"] * h["pp"]["nsx"] / 2 - hh * h["hh"]["dax"]
    found += hp * h["hp"]["dsx"] + L2["wnab"] * R1["va"] * core_source()["nbx"]
    return found.ordered("wvx")
