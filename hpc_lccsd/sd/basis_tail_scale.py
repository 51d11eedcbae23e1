"""How much the highest partial wave adds to a state's energy at all orders, over the second order.

It acts in two ways. The state's own doubles in that wave give -sum x^2 Delta. The core's doubles in
that wave relax the core's other amplitudes by d, which gives x . constants(d). The first is near
the second order for an alkali; the second takes a third off it for Cs 6s.
"""

import numpy as np

from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.arrays import Bools, Floats
from hpc_lccsd.numerics.coupling import l_of_wave
from hpc_lccsd.numerics.solvers.base import Problem, Stop
from hpc_lccsd.numerics.solvers.conjugate import Conjugate
from hpc_lccsd.sd.equations import CoreEquations, System, ValenceEquations
from hpc_lccsd.sd.layout import Layout

RELAXATION_STEPS = 3  # eight move the ratio by less than 0.005 for B, Na, K and Zn+


def _in_top_wave(system: System, layout: Layout) -> Bools:
    return l_of_wave(layout.wave_n[layout.mine]) == system.basis.settings.lmax


def core_relaxation(system: System, core: Floats) -> Floats:
    """d: the core's amplitudes in the lower waves, less what they are with no highest wave."""
    equations, layout = CoreEquations(system), system.core_layout
    top, diagonal = _in_top_wave(system, layout), equations.denominators[0]
    divide = diagonal.divide

    def lower_rows(vector: Floats) -> Floats:
        product = equations.apply(vector, Accuracy.ROUGH)  # the ratio is good to a few per cent
        layout.tiles(product)[top] = 0
        return product

    force = layout.zeros()
    layout.tiles(force)[top] = layout.tiles(core)[top]
    del core
    force = lower_rows(force)
    problem = Problem(
        system.world, False, force, force, divide, divide, True, diagonal.weighted_square
    )
    solver = Conjugate(problem, Stop(0.0, RELAXATION_STEPS))
    while not solver.done:
        solver.update(lower_rows(solver.trial))
    return solver.solution()


def all_orders_over_second(
    system: System, orbitals: list[int], solutions: list[Floats], relaxation: Floats
) -> list[float]:
    """The ratio for each state, but for a factor of its weight."""
    equations, ratios = ValenceEquations(system, np.array(orbitals)), []
    layout = equations.layout
    top, sources = _in_top_wave(system, layout), equations.sources()
    for p, change in enumerate(equations.constants(relaxation, Accuracy.COARSE)):
        x, source, denominators = solutions[p], sources[p], equations.denominators[p]
        scaled = layout.zeros(p)
        denominators.add_product(x, scaled)
        products = x * scaled, source * denominators.divide(source, 0.0)
        sums = [layout.tiles(product)[top[layout.part(p)]].sum() for product in products]
        own, second, through_core = system.world.sum([*sums, x @ change])
        ratios.append(float((own - through_core) / second) if second else 1.0)
    return ratios


def of_holes(system: System, orbitals: list[int], core: Floats) -> list[float]:
    """The same for some holes, from the core's doubles of the pairs that each one breaks."""
    equations, layout = CoreEquations(system), system.core_layout
    source, denominators = equations.source(), equations.denominators[0]
    denominators.add_product(core, scaled := layout.zeros())
    products = core * scaled, source * denominators.divide(source, 0.0)
    by_tile = np.array([layout.tiles(x).sum(axis=(1, 2)) for x in products])
    counts = layout.electrons_of(np.array(orbitals)) * _in_top_wave(system, layout)
    own, second = system.world.sum(by_tile @ counts.T)
    return np.divide(own, second, out=np.ones_like(own), where=second != 0).tolist()
