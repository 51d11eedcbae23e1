"""The holes that a job solves, if its species is a closed shell or lacks one electron of that."""

from hpc_lccsd.atom.hole_levels import default_holes, lowest_holes
from hpc_lccsd.atom.shells import Shell, parse_states, short_names
from hpc_lccsd.atom.species import Species, valence_electrons, with_valence
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.keys import Job, Request
from hpc_lccsd.io.request_checks import check_for_holes, named_states, split_off_core
from hpc_lccsd.methods.method import CCSD, METHODS, SDPT


def _check_keys(job: Job, species: Species, is_closed: bool) -> None:
    unfit = ["scaled", "third_order", "experiment"]
    unfit += ["isotope_shifts", "alpha_sensitivity", "lines", "root"] * is_closed
    for key in (key for key in unfit if getattr(job, key)):
        kind = "is a closed shell" if is_closed else "has a hole"
        raise InputError(f"{species} {kind}, for which {key} is not available; remove that key")
    if job.method == SDPT.name:
        raise InputError(f"sdpt needs a valence electron, and {species} has none; use sd or ccsd")


def _check_space(job: Job, holes: list[Shell], core: tuple[Shell, ...]) -> None:
    for method in METHODS[job.method].chain:
        size = (method if method.spaces else CCSD).spaces[job.space]
        inside = parse_states(job.holes) if job.holes else size.holes(core)
        if outside := [hole for hole in holes if hole not in inside]:
            wanted = short_names([x for x in core if x in inside or x in outside])
            raise InputError(
                f"the hole {outside[0]} lies below the shells that {method.title} would correlate "
                f"it with; use --holes {wanted}"
            )


def hole_states(job: Job, species: Species, core: tuple[Shell, ...]) -> list[Shell]:
    """For a closed shell, those that give its ionization energy."""
    _check_keys(job, species, is_closed := not valence_electrons(species, core))
    names = (job.states or []) + named_states(job.properties or Request())
    holes = parse_states(names + [name for pair in job.lines for name in pair])
    if is_closed and holes:
        raise InputError(
            f"{species} is a closed shell, whose excited levels are not computed; name no state, "
            f"or run {with_valence(species, core, -1)} for the levels of a hole"
        )
    if outside := [hole for hole in holes if hole not in core]:
        raise InputError(
            f"a level of {species} is named by the orbital that lacks an electron, and "
            f"{outside[0]} is not in its core; name some like {short_names(default_holes(core))}"
        )
    if job.properties and (rest := split_off_core(job.properties, is_closed)[1]):
        check_for_holes(rest)
    if job.states is None:
        usual = lowest_holes(core) if is_closed else default_holes(core)
        if species.charge == 0 and not is_closed:  # a halogen's s hole lies above its next limit
            usual = [x for x in usual if x.l]
        holes = list(dict.fromkeys(usual + holes))
    _check_space(job, holes, core)
    return holes
