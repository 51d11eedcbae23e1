"""Energies that need no iteration: the second order with and without Breit, the tail and
the third order."""

import numpy as np

from hpc_lccsd.driver.run import Run
from hpc_lccsd.methods.method import SD
from hpc_lccsd.orbitals.breit_integrals import LeadBreit
from hpc_lccsd.orbitals.compress import precise_integrals, precision_for
from hpc_lccsd.orbitals.dhf import build_basis
from hpc_lccsd.sd.basis_tail import larger_settings, second_order_tail
from hpc_lccsd.sd.basis_tail_scale import all_orders_over_second, core_relaxation, of_holes
from hpc_lccsd.sd.equations import CoreEquations, ValenceEquations
from hpc_lccsd.sd.sdpt import Triples
from hpc_lccsd.sd.sdpt_rows import Rows
from hpc_lccsd.sd.second_order import by_partial_wave
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.one_particle import BATCH


def add_second_order(run: Run) -> None:
    basis = run.archive.basis
    for level in run.in_turn("second order", run.lacking("second_order")):
        parts = level.sector.sign * by_partial_wave(
            run.world, basis, run.system.integrals.precise, basis.index(level.orbital)
        )
        record = run.record(level)
        record.partial_waves, record.second_order = parts.tolist(), float(parts.sum())


def add_two_body_breit(run: Run) -> None:
    basis = run.archive.basis
    for level in run.in_turn("two-body Breit", run.lacking("breit_two_body")):
        v, coulomb = basis.index(level.orbital), run.system.integrals.precise
        with_breit, without = (
            by_partial_wave(run.world, basis, coulomb, v, x) for x in (LeadBreit(basis, v), None)
        )
        run.record(level).breit_two_body = level.sector.sign * float(np.sum(with_breit - without))


def add_tails(run: Run) -> None:
    if levels := run.lacking("second_order_tail"):
        basis = build_basis(larger_settings(run.plan.settings), run.world)
        run.note(f"tail: second order with {basis.size} orbitals, l <= {basis.settings.lmax}")
        coulomb = precise_integrals(basis, run.plan.job.compression, run.world)
        precision = precision_for(run.plan.job.compression)
    for level in run.in_turn("tail", levels):
        record = run.record(level)
        larger = level.sector.sign * by_partial_wave(
            run.world, basis, coulomb, basis.index(level.orbital), None, precision
        )
        tail = second_order_tail(np.array(record.partial_waves), larger)
        record.second_order_tail, record.second_order_tail_uncertainty = tail


def add_tail_scales(run: Run) -> None:
    """Always afresh, since a state may have been solved again for another root."""
    solves = {level: run.record(level).solves.get(SD) for level in run.plan.levels}
    weights = [(level, s.weight) for level, s in solves.items() if s and s.converged and s.weight]
    if not weights:
        return
    archive = run.archive
    run.note("tail: scaling it to all orders")
    if run.plan.holes:
        orbitals = [archive.basis.index(level.orbital) for level, _ in weights]
        ratios = of_holes(run.system, orbitals, archive.get((CORE, SD)))
        for (level, weight), ratio in zip(weights, ratios, strict=True):
            run.record(level).tail_scale = weight * ratio
        return
    relaxation = core_relaxation(run.system, archive.get((CORE, SD)))
    for first in range(0, len(weights), BATCH):
        batch = weights[first : first + BATCH]
        orbitals = [archive.basis.index(level.orbital) for level, _ in batch]
        solutions = [archive.get((level, SD)) for level, _ in batch]
        ratios = all_orders_over_second(run.system, orbitals, solutions, relaxation)
        for (level, weight), ratio in zip(batch, ratios, strict=True):
            run.record(level).tail_scale = weight * ratio


def add_third_order(run: Run) -> None:
    """The triples term at m = v, with first-order doubles: the third order that SD lacks."""
    if not (levels := run.lacking("third_order_extra")):
        return
    system, basis = run.system, run.archive.basis
    triples, core = Triples(system), CoreEquations(system)
    first_order = -core.denominators[0].divide(core.source(), 0.0)
    for level in run.in_turn("third order", levels):
        equations = ValenceEquations(system, np.array([basis.index(level.orbital)]))
        doubles = -equations.denominators[0].divide(equations.sources()[0], 0.0)
        v = basis.index(level.orbital)
        rows = triples.rows(v, first_order, Rows.exact(basis, v, np.array([v])))
        out = equations.vectors.constants(rows) + equations.vectors.product([rows], doubles)
        run.record(level).third_order_extra = float(run.world.sum(out[0]))


def add_corrections(run: Run) -> None:
    """Those that the job asks for, once its method is solved."""
    job = run.plan.job
    if job.extrapolate:
        add_tails(run)
        add_tail_scales(run)
    if job.full_breit:
        add_two_body_breit(run)
    if job.third_order:
        add_third_order(run)
