"""Energies that need no iteration: DHF, Breit, the second order, the tail and the third order."""

from dataclasses import replace

import numpy as np

from hpc_lccsd.angular.coupling import l_of
from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.basis.dhf import build_basis
from hpc_lccsd.cluster.equations import CoreEquations, ValenceEquations
from hpc_lccsd.cluster.second_order import by_partial_wave
from hpc_lccsd.cluster.tail import larger_settings, second_order_tail
from hpc_lccsd.cluster.triples import Triples
from hpc_lccsd.driver.diagnosis import cavity_warnings
from hpc_lccsd.driver.run import Run
from hpc_lccsd.integrals.compress import precise_integrals


def _lacking(run: Run, field: str) -> list[Shell]:
    return [shell for shell in run.plan.states if getattr(run.record(str(shell)), field) is None]


def add_dhf(run: Run) -> None:
    basis = coulomb = run.archive.basis
    if (shells := _lacking(run, "dhf")) and basis.settings.breit:
        coulomb = build_basis(replace(basis.settings, breit=False), run.world)
    for shell in shells:
        record = run.record(str(shell))
        record.dhf, record.warnings = coulomb.energy(shell), cavity_warnings(basis, shell)
        if basis.settings.breit:
            record.breit = basis.energy(shell) - record.dhf
    experiment = run.plan.experiment
    for name in run.archive.ledger.states:
        record = run.record(name)
        record.experiment_cm = run.plan.job.experiment.get(name) or (
            record.experiment_cm or experiment.get(name)
        )


def add_second_order(run: Run) -> None:
    basis = run.archive.basis
    for shell in _lacking(run, "second_order"):
        parts = by_partial_wave(run.world, basis, run.system.integrals.precise, basis.index(shell))
        record = run.record(str(shell))
        record.partial_waves, record.second_order = parts.tolist(), float(parts.sum())


def add_tails(run: Run) -> None:
    if shells := _lacking(run, "second_order_tail"):
        basis = build_basis(larger_settings(run.plan.settings), run.world)
        run.progress.note(
            f"tail: second order with {basis.size} orbitals, l <= {basis.settings.lmax}"
        )
        coulomb = precise_integrals(basis, run.plan.job.compression, run.world)
    for shell in shells:
        record = run.record(str(shell))
        larger = by_partial_wave(run.world, basis, coulomb, basis.index(shell))
        tail = second_order_tail(np.array(record.partial_waves), larger)
        record.second_order_tail, record.second_order_tail_uncertainty = tail
        run.pause()
    for shell in run.plan.states:
        record = run.record(str(shell))
        if (solve := record.solves.get("sd")) and solve.converged and solve.weight:
            record.tail_scale = solve.weight * _all_orders_over_second(run, shell)


def _all_orders_over_second(run: Run, shell: Shell) -> float:
    """sum x^2 Delta over sum g^2 / Delta, in the highest partial wave.

    Times the state's weight, this is how much more a high wave adds to dE than to the second order.
    """
    basis = run.archive.basis
    equations = ValenceEquations(run.system, np.array([basis.index(shell)]))
    layout, denominators = equations.layout, equations.denominators[0]
    x, source, scaled = run.archive.get((str(shell), "sd")), equations.sources()[0], layout.zeros()
    denominators.add_product(x, scaled)
    top = l_of(layout.wave_n[layout.mine]) == basis.settings.lmax
    products = x * scaled, source * denominators.divide(source, 0.0)
    all_orders, second = run.world.sum([layout.tiles(p)[top].sum() for p in products])
    return float(all_orders / second) if second else 1.0


def add_third_order(run: Run) -> None:
    """The triples term at m = v, with first-order doubles: the third order that SD lacks."""
    if not (shells := _lacking(run, "third_order_extra")):
        return
    system, basis = run.system, run.archive.basis
    triples, core = Triples(system), CoreEquations(system)
    first_order = -core.denominators[0].divide(core.source(), 0.0)
    for shell in shells:
        equations = ValenceEquations(system, np.array([basis.index(shell)]))
        doubles = -equations.denominators[0].divide(equations.sources()[0], 0.0)
        rows, out = (
            triples.rows(basis.index(shell), first_order, energy_only=True),
            equations.layout.zeros(),
        )
        rows.add_constants(out)
        rows.add_product(doubles, out)
        run.record(str(shell)).third_order_extra = float(run.world.sum(out[0]))
        run.pause()
