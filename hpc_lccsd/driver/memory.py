"""The memory that a job will need on its largest rank: its method's, and that of what it adds."""

from dataclasses import replace

from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.plan import Plan
from hpc_lccsd.io.request_checks import polarized_states
from hpc_lccsd.methods.costs import VALENCE_ITERATIONS, Costs
from hpc_lccsd.methods.method import CCSD, DHF
from hpc_lccsd.numerics.coupling import two_j
from hpc_lccsd.orbitals.basis import Slots
from hpc_lccsd.orbitals.settings import BasisSettings
from hpc_lccsd.orbitals.splines import make_grid
from hpc_lccsd.pairs.cost import PairCost
from hpc_lccsd.sd.basis_tail import larger_settings

INTERPRETER = 240_000_000  # bytes: Python, the libraries and the compiled kernels
HOLE_SPACE = 1.5  # what the holes' compact space costs, over the core's


def costs_of(plan: Plan, ranks: int, threads: int = 1, subspace: int = VALENCE_ITERATIONS) -> Costs:
    job, slots = plan.job, Slots(plan.settings)
    return Costs(plan.task, slots, job.compression, ranks, threads, bool(job.output), subspace)


def _basis_words(settings: BasisSettings) -> tuple[int, int]:
    """What the orbitals hold, and what making them and their integrals takes for a moment."""
    radii = len(make_grid(settings).r)
    orbitals = 2 * len(settings.kappas) * settings.orbitals * radii
    return orbitals, 4 * orbitals + 6 * radii**2


def _property_words(request: Request, costs: Costs) -> float:
    slots, method, response = costs.slots, costs.task.method, 0.0
    J_count, orbitals = int(two_j(slots.core // slots.size).max()) + 1, slots.waves * slots.size
    slices = J_count * len(costs.levels) * len(slots.core) ** 2 * orbitals
    if request.response != "none":  # about its size in Cs, in spaces of CCSD
        lit = polarized_states(request) or request.quadrupole_polarizabilities
        spaces = 4 if request.parity_violation or request.edm else 1.2 * bool(lit)
        response = spaces and spaces * replace(costs, ranks=1).compact(CCSD).words()
    projected = method.has_left_vectors  # one more copy, in the compact spaces
    core = costs.core * (len(method.of_core.chain) + projected)
    levels = (len(method.chain) + projected) * (3 * sum(costs.levels.values()) + slices)
    return response + core + levels + 2 * slices + 12 * orbitals**2


def memory_per_rank(
    plan: Plan, ranks: int, threads: int = 1, subspace: int = VALENCE_ITERATIONS
) -> int:
    """Bytes, if each level's solver grows a subspace of this size."""
    job, method, costs = plan.job, plan.task.method, costs_of(plan, ranks, threads, subspace)
    held, making = _basis_words(plan.settings)
    if method == DHF and not plan.pair_names:
        return INTERPRETER + 8 * (held + making)
    stages = list(method.peaks(costs))
    if plan.pair_names:
        stages.append(PairCost(costs).words())
    if plan.holes and method.chain:
        stages.append(HOLE_SPACE * costs.compact(CCSD).words())
    if plan.holes and method.has_left_vectors:
        stages.append(HOLE_SPACE * costs.words_with_triples())
    if (job.isotope_shifts or job.alpha_sensitivity) and method.chain and not plan.holes:
        # Two more solves stand beside the job's own, each with its integrals.
        vectors = len(method.chain) * (costs.core + sum(costs.levels.values()))
        held += 2 * (costs.integrals + held + vectors)
    if job.third_order:
        stages.append(7 * costs.core)
    if job.extrapolate:
        stages.append(sum(_basis_words(larger_settings(plan.settings))))
    if job.extrapolate and method.chain:  # the core relaxes, with one vector more than `auto` holds
        stages.append(costs.core_words(4.5))
    if job.properties:
        stages.append(_property_words(job.properties, costs))
    return INTERPRETER + 8 * int(held + max(making, costs.integrals + max(stages)))
