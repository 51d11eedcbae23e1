"""The states that a request for properties names, and the keys that it must have together."""

from collections.abc import Collection

from hpc_lccsd.atom.shells import parse_state
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.file_names import check_picture_name
from hpc_lccsd.io.keys import CORE_KEYS, Request
from hpc_lccsd.io.values import level_name

_WITH_CORE = ("wavelengths", "response", "partner", "amplitudes")
_OF_HOLES = (
    "operators", "terms", "amplitudes", "lifetimes", "moments", "oscillator_strengths", "response",
    "temperature", "spin", "magnetic_moment", "quadrupole_moment", "magnetization_radius",
)  # fmt: skip


def listed_polarizabilities(request: Request) -> list[str]:
    in_transitions = [level_name(x).state for pair in request.transitions for x in pair]
    return list(dict.fromkeys(request.polarizabilities + in_transitions))


def polarized_states(request: Request) -> list[str]:
    """All whose dipole polarizability is needed."""
    in_light = request.sublevels if request.wavelengths else []
    names = listed_polarizabilities(request) + request.tune_outs + request.dispersion + in_light
    return [name for name in dict.fromkeys(names) if name != "core"]


def named_states(request: Request) -> list[str]:
    names = request.lifetimes + polarized_states(request) + request.quadrupole_polarizabilities
    names += [
        level_name(x).state
        for pair in request.parity_violation + request.clock_points
        for x in pair
    ]
    return [x for x in dict.fromkeys(names + request.edm + request.sublevels) if x != "core"]


def _refuse_all_but(request: Request, allowed: Collection[str], whose: str, fix: str) -> None:
    for key, field in Request.model_fields.items():
        if key not in allowed and getattr(request, key) != field.default:
            raise InputError(f"{key} is not available for {whose}; remove it, or ask for {fix}")


def check_for_holes(request: Request) -> None:
    fix = "operators, lifetimes, moments or oscillator_strengths"
    _refuse_all_but(request, _OF_HOLES, "the levels of a hole", fix)


def split_off_core(request: Request, is_closed: bool) -> tuple[Request | None, Request | None]:
    """What it asks of the closed shell, and what of the species that the file is of."""
    if not (request.names_core or (is_closed and not named_states(request))):
        return None, request
    lists = {key: getattr(request, key) for key in CORE_KEYS}
    own = {key: ["core"] * ("core" in names) for key, names in lists.items()}
    own["polarizabilities"] += ["core"] * (not request.names_core)
    own["dispersion"] = own["dispersion"] or own["polarizabilities"]
    shared = {key: getattr(request, key) for key in _WITH_CORE}
    others = {key: [x for x in names if x != "core"] for key, names in lists.items()}
    rest = request.model_copy(update=others)
    is_alone = not (
        named_states(rest) or rest.operators or rest.moments or rest.oscillator_strengths
    )
    if is_alone or (is_closed and not named_states(rest)):
        _refuse_all_but(rest, _WITH_CORE, "a closed shell", "polarizabilities core")
        return Request().model_copy(update=own | shared), None
    idle: dict[str, list[float]] = (
        {"wavelengths": []} if not polarized_states(rest) + rest.quadrupole_polarizabilities else {}
    )
    partner = {} if rest.dispersion else {"partner": None}
    return Request().model_copy(update=own | shared), rest.model_copy(update=idle | partner)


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
    if (
        (request.wavelengths and not request.names_core) or request.window or request.plot
    ) and not lit:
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
