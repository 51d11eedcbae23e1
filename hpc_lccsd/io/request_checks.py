"""The states that a request for properties names, and the keys that it must have together."""

from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.file_names import check_picture_name
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.values import level_name


def listed_polarizabilities(request: Request) -> list[str]:
    in_transitions = [level_name(x).state for pair in request.transitions for x in pair]
    return list(dict.fromkeys(request.polarizabilities + in_transitions))


def polarized_states(request: Request) -> list[str]:
    """All whose dipole polarizability is needed."""
    in_light = request.sublevels if request.wavelengths else []
    names = listed_polarizabilities(request) + request.tune_outs + request.dispersion + in_light
    return list(dict.fromkeys(names))


def named_states(request: Request) -> list[str]:
    names = request.lifetimes + polarized_states(request) + request.quadrupole_polarizabilities
    names += [
        level_name(x).state
        for pair in request.parity_violation + request.clock_points
        for x in pair
    ]
    return list(dict.fromkeys(names + request.edm + request.sublevels))


def _check_fields(request: Request) -> None:
    is_scan = len(request.fields) > 1
    if (request.clock_points or request.zeeman_plot) and not is_scan:
        raise InputError(
            "clock_points and zeeman_plot need a range of magnetic_field in gauss, such as 100:160"
        )
    if request.zeeman_plot and not (request.sublevels or request.clock_points):
        raise InputError("zeeman_plot needs sublevels or clock_points; add one")
    if request.zeeman_plot:
        check_picture_name(request.zeeman_plot)
    named = [level_name(x) for pair in request.transitions for x in pair]
    by_m = request.sublevels or any(x.f is not None for x in named)
    if is_scan and by_m and request.window and (request.transitions or request.tune_outs):
        raise InputError(
            "the magic and tune-out wavelengths of sublevels need one magnetic_field; give one"
        )


def check_request(request: Request) -> None:
    _check_fields(request)
    if request.pair_core is not None and (request.parity_violation or request.edm):
        raise InputError("parity_violation and edm need one valence electron; remove them")
    lit = polarized_states(request) + request.quadrupole_polarizabilities
    if (request.wavelengths or request.window or request.plot) and not lit:
        raise InputError(
            "wavelengths, window and plot need polarizabilities or transitions; add one"
        )
    if request.tune_outs and not request.window:
        raise InputError("tune_outs needs a window of wavelengths in nm, such as 781,794")
    if request.partner and not request.dispersion:
        raise InputError("partner needs dispersion, which names this atom's state; add that")
    if request.plot and not polarized_states(request):
        raise InputError("plot needs polarizabilities, transitions or tune_outs; add one")
    for a, b in (map(parse_state, pair) for pair in request.parity_violation):
        if (a.l + b.l) % 2 or abs(a.two_j - b.two_j) > 2:
            raise InputError(
                f"{a} to {b} has no parity-violating E1 amplitude; name two states of one parity "
                "whose j differ by at most 1"
            )
    if request.plot and not request.window:
        raise InputError("plot needs a window of wavelengths in nm, such as 600,1100")
    if request.plot:
        check_picture_name(request.plot)
