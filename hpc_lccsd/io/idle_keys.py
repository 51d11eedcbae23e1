"""Keys that were given and do nothing. They are no error, since a job file may serve many runs."""

from hpc_lccsd.io.keys import Job, Keys, Request
from hpc_lccsd.io.values import either, level_name
from hpc_lccsd.methods.method import ALL_ORDER, METHODS


def _idle(given: Keys, unmet: dict[str, tuple[bool, list[str]]]) -> list[str]:
    """`unmet` holds, by what some keys need: whether that is lacking, and those keys."""
    return [
        f"{key} does nothing without {need}; add that, or remove {key}"
        for need, (lacking, keys) in unmet.items()
        for key in keys
        if lacking and key in given.model_fields_set and getattr(given, key) is not False
    ]


def idle_job_keys(job: Job, valence_electrons: int) -> list[str]:
    """Two valence electrons have a space and a solver in any method, and a hole a space in SD."""
    two_electrons = valence_electrons == 2
    shaping = {
        key: [name for name in METHODS if key in METHODS[name].keys] for key in ("space", "holes")
    }
    shaping = {key: list(ALL_ORDER) for key in shaping} if valence_electrons < 1 else shaping
    shaping["space"] = list(METHODS) if two_electrons else shaping["space"]
    solving = ["solver", "stop", "root"] + ["tolerance", "max_iterations"] * (not two_electrons)
    return _idle(job, {
        "an all-order method such as sd": (job.method not in ALL_ORDER, solving),
        "isotope_shifts or alpha_sensitivity": (
            not (job.isotope_shifts or job.alpha_sensitivity), ["lines"]
        ),
        "an output file": (not job.output, ["overwrite", "checkpoint_interval"]),
        **{f"the method {either(names)}": (job.method not in names, [key])
           for key, names in shaping.items()},
    })  # fmt: skip


def idle_request_keys(request: Request, operators: list[str]) -> list[str]:
    """`operators` are those whose elements will be listed."""
    named = [level_name(x) for pair in request.transitions for x in pair]
    by_m = bool(request.sublevels or request.clock_points)
    by_m = by_m or any(None not in (x.f, x.m) for x in named)
    hyperfine = by_m or request.tune_outs or any(x.f is not None for x in named)
    dipole, quadrupole = (name in operators or bool(hyperfine) for name in ("hfs_A", "hfs_B"))
    if request.pair_core is not None and (request.lifetimes or request.transitions):
        dipole = quadrupole = True  # the nucleus opens lines that J forbids
    warm, lit = request.transitions or request.lifetimes, request.sublevels or request.transitions
    polarized = request.window or request.sublevels or any(x.m is not None for x in named)
    searched = request.transitions or request.tune_outs
    return _idle(request, {
        "transitions or lifetimes": (not warm, ["temperature"]),
        "transitions or plot": (not (searched or request.plot), ["window"]),
        "operators": (not operators, ["terms"]),
        "sublevels": (not by_m, ["magnetic_field"]),
        "sublevels and wavelengths": (not (lit and request.wavelengths), ["intensity"]),
        "a window or sublevels": (not polarized, ["polarization"]),
        "the operator hfs_A": (not dipole, ["magnetic_moment", "magnetization_radius"]),
        "the operator hfs_B": (not quadrupole, ["quadrupole_moment"]),
        "the operator hfs_A or hfs_B": (not (dipole or quadrupole), ["spin"]),
    })  # fmt: skip
