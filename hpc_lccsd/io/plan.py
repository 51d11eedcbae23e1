"""A job with its defaults filled in and its physics checked. Nothing here is heavy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.levels import held_levels
from hpc_lccsd.atom.pair_names import DEFAULT_LEVELS, PairName, parse_pair_name
from hpc_lccsd.atom.shells import LETTERS, Shell, kappas_of, parse_states
from hpc_lccsd.atom.species import Species, core_of, parse_species, valence_electrons, with_valence
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.contents import Physics
from hpc_lccsd.io.file_names import check_picture_name
from hpc_lccsd.io.hole_jobs import hole_states
from hpc_lccsd.io.keys import Job, Request
from hpc_lccsd.io.measured_levels import JobWithLevels
from hpc_lccsd.io.request_checks import check_request, named_states, polarized_states
from hpc_lccsd.io.values import either
from hpc_lccsd.methods.method import ALL_ORDER, METHODS
from hpc_lccsd.methods.task import Memory, Task
from hpc_lccsd.orbitals import settings as rules
from hpc_lccsd.orbitals.settings import BasisSettings
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.sectors.one_hole import OneHole
from hpc_lccsd.sectors.one_particle import OneParticle


@dataclass(frozen=True)
class Plan:
    job: Job
    species: Species  # as `Physics` names it, and with its mass number
    settings: BasisSettings
    states: list[Shell]
    pair_names: list[PairName] = field(default_factory=list)  # if the job's species has two
    memory: Memory = field(default_factory=Memory)
    valence_electrons: int = 1  # of the job's species, or -1 for a hole
    hole_states: list[Shell] = field(default_factory=list)  # if it has none

    @property
    def named_species(self) -> Species:
        if self.valence_electrons == 2 and not self.pair_names:
            return self.species
        return with_valence(self.species, self.settings.core, self.valence_electrons)

    @property
    def holes(self) -> list[Level]:
        return list(map(OneHole.inside(self.settings.core).level, self.hole_states))

    @property
    def levels(self) -> list[Level]:
        """Those that grow from one orbital."""
        return self.task.levels + self.holes

    @property
    def physics(self) -> Physics:
        s = self.settings
        return {
            "species": str(self.species),
            "core": " ".join(f"{shell}^{shell.two_j + 1}" for shell in s.core),
            "isotope": self.species.mass_number or 0,
            "nuclear_radius": s.nuclear_radius,
            "radius": s.radius,
            "splines": s.splines,
            "orbitals": s.orbitals,
            "lmax": s.lmax,
            "breit": s.breit,
            "compression": self.job.compression,
            "qed": s.qed,
            "wichmann_kroll": s.wichmann_kroll,
        }

    @cached_property
    def task(self) -> Task:
        job, core = self.job, self.settings.core
        levels = list(map(OneParticle.outside(core).level, self.states))
        root = {
            level: job.root[str(level)] for level in levels + self.holes if str(level) in job.root
        }
        holes = tuple(shell for shell in core if str(shell) in (job.holes or ()))
        solving = job.solver, job.stop, job.tolerance, job.max_iterations
        further = self.memory, bool(job.output or job.properties)
        return Task(METHODS[job.method], levels, *solving, root, job.space, holes, *further)

    @property
    def experiment(self) -> dict[str, float]:
        """Measured removal energies [1/cm] by state, as far as the job alone gives them."""
        job, core = self.job, self.settings.core
        table = job.table if isinstance(job, JobWithLevels) else held_levels(self.species, core)
        return table.removal_cm | job.experiment


def _lowest(core: tuple[Shell, ...], kappa: int) -> Shell:
    return Shell(Shell(1, kappa).l + 1 + sum(shell.kappa == kappa for shell in core), kappa)


def _default_states(species: Species, core: tuple[Shell, ...], lmax: int) -> list[Shell]:
    # In heavy ions of higher charge an f state is among the lowest.
    top = 3 if species.charge >= 2 and species.core_electrons >= 46 else 2
    return [_lowest(core, kappa) for l in range(min(top, lmax) + 1) for kappa in kappas_of(l)]


def _named_states(names: list[str], species: Species, core: tuple[Shell, ...]) -> list[Shell]:
    states = parse_states(names)
    for state in states:
        if state in core:
            raise InputError(
                f"{state} is inside the core of {species}; "
                f"the lowest such valence state is {_lowest(core, state.kappa)}"
            )
    return states


def _species(job: Job) -> Species:
    species = parse_species(job.species)
    if job.isotope and species.mass_number not in (None, job.isotope):
        raise InputError(f"'{job.species}' and isotope = {job.isotope} disagree; remove one")
    chosen = species.mass_number if job.isotope is None else job.isotope
    return Species(species.z, species.charge, nucleus.mass_number(species.z, chosen))


def _default_nuclear_radius(species: Species, stored: Mapping[str, Any]) -> float:
    """A file keeps the formula's radius, if it was made before the measured one was held."""
    mass = species.mass_number or 0
    fitted = nucleus.fitted_radius_fm(mass)
    own = stored.get("nuclear_radius") == fitted
    return fitted if own else nucleus.charge_radius_fm(species.z, mass)


def _check_basis(settings: BasisSettings, states: list[Shell]) -> None:
    if settings.orbitals > settings.splines:
        raise InputError(
            f"{settings.orbitals} orbitals cannot be made from {settings.splines} splines; "
            f"use at most {settings.splines} orbitals, or at least {settings.orbitals} splines"
        )
    if settings.splines > rules.MAX_SPLINES:
        raise InputError(
            f"a radius of {settings.radius:g} bohr needs more than {rules.MAX_SPLINES} splines in "
            f"this ion; use {rules.default_radius(states, settings.z, settings.core):g}"
        )
    widest = max((*settings.core, *states), key=lambda shell: shell.l)
    if widest.l > rules.MAX_LMAX:
        raise InputError(
            f"{widest} has l = {widest.l}, and partial waves end at {rules.MAX_LMAX}; "
            "ask for a state of lower l"
        )
    if widest.l > settings.lmax:
        raise InputError(
            f"lmax = {settings.lmax} leaves out the {LETTERS[widest.l]} orbital {widest}; "
            f"use lmax = {widest.l} at the least, and {rules.lmax_for(widest.l)} for a good result"
        )
    above_core = (Shell(shell.n + 1, shell.kappa) for shell in settings.core)
    highest = max((*states, *above_core), key=lambda shell: shell.nodes)
    if highest.nodes >= settings.orbitals:
        raise InputError(
            f"{settings.orbitals} orbitals for each kappa do not reach {highest}; "
            f"use at least {highest.nodes + 1}, and many more for a good result"
        )
    least = 3 / settings.ion_charge
    if settings.radius < least:
        raise InputError(
            f"a radius of {settings.radius:g} bohr would crush the core; "
            f"use {rules.default_radius(states, settings.z, settings.core):g}"
        )


def _check_options(job: Job, states: list[Shell]) -> None:
    if job.method == "dhf" and job.extrapolate:
        raise InputError(
            f"extrapolate needs a correlation energy; use method {either(list(METHODS)[1:])}"
        )
    if job.method not in ALL_ORDER and (job.properties or job.third_order):
        raise InputError(
            f"properties and third_order need amplitudes; use method {either(ALL_ORDER)}"
        )
    if job.root and job.solver != "auto":
        raise InputError(f"{job.solver} cannot choose a root; use solver auto")
    if stray := [state for state in job.root if state not in map(str, states)]:
        raise InputError(f"root names {stray[0]}, which is not among the states; add it to them")
    if job.properties:
        check_request(job.properties)
        if (wanted := job.properties.amplitudes) and METHODS[wanted] not in METHODS[
            job.method
        ].chain:
            raise InputError(f'amplitudes = "{wanted}" needs method = "{wanted}"')


def _check_holes(job: Job, species: Species, core: tuple[Shell, ...]) -> None:
    """Naming 6p is right for a core that holds 6p1/2 alone."""
    subshells = {(shell.n, shell.l): f"{shell.n}{LETTERS[shell.l]}" for shell in core}
    named = parse_states(job.holes or [])
    for shell in named:
        if not any((shell.n, shell.l) == (held.n, held.l) and held in named for held in core):
            raise InputError(
                f"holes names {shell}, which is not in the core of {species}; "
                f"choose among {','.join(subshells.values())}"
            )


def _check_isotopes(job: Job, species: Species, levels: int) -> None:
    for mass in job.isotopes:
        nucleus.mass_number(species.z, mass)
    if job.isotopes and levels < 2:
        raise InputError("isotopes needs a line to shift; name two states or more")
    if job.king_plot:
        if len(job.isotopes) < 3 or (len(job.lines) or levels - 1) < 2:
            raise InputError("king_plot needs three isotopes and two lines at the least; add some")
        check_picture_name(job.king_plot)


def _states_of_one(job: Job, species: Species, core: tuple[Shell, ...]) -> list[Shell]:
    if job.scaled:
        raise InputError(
            f"scaled is for two valence electrons, and {species} has one; for its matrix elements, "
            "it belongs under [properties]"
        )
    names = (job.states or []) + named_states(job.properties or Request())
    states = _named_states(names + [name for pair in job.lines for name in pair], species, core)
    if states or job.states is not None:
        return states
    return _default_states(species, core, rules.MAX_LMAX if job.lmax is None else job.lmax)


def _pair_names(job: Job, ion: Species, core: tuple[Shell, ...]) -> list[PairName]:
    if job.third_order:
        raise InputError(f"third_order needs one valence electron; remove it, or run {ion}")
    if job.scaled and job.method == "dhf":
        raise InputError(
            "scaled needs the core's response, which dhf lacks; use method mbpt2 or sd"
        )
    if job.scaled and not (job.levels or job.experiment or held_levels(ion, core)):
        raise InputError(
            f"scaled needs the measured levels of {ion}, which are not held; give NIST's table of "
            "that ion with --levels, or its removal energies with --experiment"
        )
    texts = dict.fromkeys((job.states or []) + [name for pair in job.lines for name in pair])
    names = [parse_pair_name(text, core) for text in texts]
    names = names or [PairName(count=DEFAULT_LEVELS)] * (job.states is None)
    needed = (parse_pair_name(text, core) for text in named_states(job.properties or Request()))
    return list(dict.fromkeys([*names, *needed]))


def _pair_orbitals(names: list[PairName]) -> list[Shell]:
    subshells = {x for name in names for x in name.configuration or ()}
    return [Shell(n, -l - 1) for n, l in sorted(subshells)]


def _pair_radius(names: list[PairName], z: int, core: tuple[Shell, ...]) -> float:
    """The outer electron sees one charge less, and by default reaches the second s and p."""
    most = max([DEFAULT_LEVELS, *(x.count + 8 * x.first for x in names if x.is_lowest)])
    most = max([most, *(8 * (x.first + x.count) for x in names if x.parity and not x.term)])
    above = [Shell(_lowest(core, k).n + 1 + (most - DEFAULT_LEVELS) // 12, k) for k in (-1, -2)]
    return rules.default_radius(above + _pair_orbitals(names), z - 1, core)


def make_plan(job: Job, stored: Mapping[str, Any] | None = None) -> Plan:
    """`stored` is the `physics` of the job's file. It settles the defaults that vary with a job."""
    named, stored = _species(job), stored or {}
    species = with_valence(named, core := core_of(named, job.core), 1)
    electrons, pair_names, holes = valence_electrons(named, core), [], []
    if electrons < 1:
        states, holes = [], hole_states(job, named, core)
        species = species if species.charge >= 0 else with_valence(named, core, -1)
    elif electrons == 1:
        states = _states_of_one(job, species, core)
    else:
        pair_names, lmax = _pair_names(job, species, core), job.lmax
        states = _default_states(species, core, rules.MAX_LMAX if lmax is None else lmax)
        states *= bool(pair_names)
    lit = polarized_states(job.properties) if job.properties and electrons == 1 else []
    polarized = _named_states(lit, species, core)
    # A polarizability is a sum over higher states, of which the nearest must fit too.
    nearest = [Shell(state.n + 2, state.kappa) for state in polarized]
    fitting = rules.default_radius(states + nearest, species.z, core)
    fitting = _pair_radius(pair_names, species.z, core) if pair_names else fitting
    radius = job.radius or stored.get("radius") or fitting
    orbitals = states + _pair_orbitals(pair_names)
    charge = max(1, with_valence(named, core, 0).charge)
    usual = rules.DEFAULT_SPLINES + rules.outer_splines(radius, charge)
    splines = job.splines or max(usual, stored.get("splines", 0))
    top = max([0, *(state.l for state in orbitals), *(state.l + 1 for state in polarized)])
    lmax = max(rules.DEFAULT_LMAX, stored.get("lmax", rules.lmax_for(top)))
    settings = BasisSettings(
        species.z,
        core,
        job.nuclear_radius or _default_nuclear_radius(species, stored),
        radius,
        splines,
        job.orbitals or splines - (rules.DEFAULT_SPLINES - rules.DEFAULT_ORBITALS),
        lmax if job.lmax is None else job.lmax,
        job.breit,
        job.qed,
        job.wichmann_kroll,
    )
    _check_basis(settings, orbitals)
    _check_options(job, states + holes)
    _check_holes(job, species, core)
    levels = (
        sum(2 * (not x.is_one_level) + 1 for x in pair_names) if pair_names else len(states + holes)
    )
    _check_isotopes(job, species, levels)
    return Plan(job, species, settings, states, pair_names, Memory(), electrons, holes)


def stored_plan(physics: Physics) -> Plan:
    """The plan that has this `physics`."""
    return make_plan(Job.read(physics))
