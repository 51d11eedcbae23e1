"""The effective interaction of two valence electrons, between orbitals m n s u of a valence space.

    V_mnsu = L_mnsu + P(mn) P(su) lambda_s W_ndur rho_mrsd

rho_mrsd are the doubles of one electron in the orbital s, and r runs over the whole basis. The
singles are absorbed as in hamiltonian.py. SD keeps the terms of first degree in the amplitudes.
"""

from functools import cache

from hpc_lccsd.equations.forms import RHO2, T1, T2
from hpc_lccsd.equations.hamiltonian import RHO, Z, absorbing
from hpc_lccsd.tensors.derived import by_degree
from hpc_lccsd.tensors.expressions import Expression, symbol

TO_BASIS = {"h": symbol(3), "p": symbol(3)}  # the factors rho_prx, with r in the whole basis
SINGLES = symbol(2)  # t_re, likewise
OVERLAP = symbol(2)  # <n|r>


def _g(indices: str) -> Expression:
    """g_pqur, with a hole as q."""

    def plain(first: str, second: str) -> Expression:
        a, b = ("h" if index in "de" else "p" for index in (first, second))
        return RHO[a + "p"][first + "ux"] * Z["xy"] * TO_BASIS[b][second + "ry"]

    p, q = indices[0], indices[1]
    return (plain(p, q) - plain(q, p)).ordered(indices)


@cache
def ladder(linear: bool) -> Expression:
    """L_mnsu."""
    g = absorbing(T1)[1]
    whole = g["mnsu"] + g["desu"] * T2["mnde"] / 2
    constant, first, _ = by_degree(whole, [T1, T2])
    return constant + first if linear else whole


@cache
def screening(linear: bool) -> Expression:
    """W_ndur rho_mrsd, as [mnsu]."""
    W = _g("ndur")
    if not linear:
        f = _g("deur") * SINGLES["re"]
        W -= T1["ne"] * _g("edur") + OVERLAP["nr"] * f["du"] / 2
    return (W["ndur"] * RHO2["mrsd"]).ordered("mnsu")
