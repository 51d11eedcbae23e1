"""The solvers on small matrices whose answers NumPy knows, split over any number of ranks."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import fsolve

from hpc_lccsd.numerics.solvers import block, davidson
from hpc_lccsd.numerics.solvers.base import Problem, Stop
from hpc_lccsd.numerics.solvers.conjugate import Conjugate
from hpc_lccsd.numerics.solvers.davidson import OneRoot
from hpc_lccsd.numerics.solvers.diis import Diis
from hpc_lccsd.numerics.solvers.recycled import Recycled
from hpc_lccsd.numerics.solvers.stabilized import Stabilized

pytestmark = pytest.mark.mpi
SIZE, STOP = 60, Stop(1e-8, 300)


def matrix(seed, coupling=0.02):
    noise = np.random.default_rng(seed).normal(0, coupling, (SIZE, SIZE))
    return noise + noise.T + np.diag([-2 * noise[0, 0], *np.linspace(1, 5, SIZE - 1)])


def solve(world, m, eigenproblem, make, squared=0.0, rough=None):
    """The residual gains `squared` times the square of each unknown. `rough` stands in for m."""
    rows = np.append(0, np.arange(1 + world.rank, SIZE, world.size))

    def part(whole):
        return whole[rows] * ((rows > 0) | world.root)

    def divide(r, shift, spare=None):
        return np.append(0, r[1:] / (np.diag(m)[rows[1:]] - shift))

    column = part(m[:, 0])
    solver = make(Problem(world, eigenproblem, column, column, divide, divide))
    while not solver.done:
        square = squared * solver.trial**2 * (rows > 0)
        used = rough if solver.rough else m
        solver.update(part(world.sum(used[:, rows] @ solver.trial)) + square)
    return solver


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("eigenproblem", [False, True])
@pytest.mark.parametrize("scheme", ["auto", "cis", "rle", "diis"])
def test_every_solver_finds_the_answer(world, seed, eigenproblem, scheme):
    def make(problem):
        if scheme == "auto":
            return (OneRoot if eigenproblem else Conjugate)(problem, STOP)
        return Stabilized(problem, STOP, scheme, 5)

    m = matrix(seed)
    linear = -m[0, 1:] @ np.linalg.solve(m[1:, 1:], m[1:, 0])
    solver = solve(world, m, eigenproblem, make)
    assert solver.converged
    assert solver.history[-1].energy == approx(
        np.linalg.eigvalsh(m)[0] if eigenproblem else linear, rel=1e-8
    )


@pytest.mark.parametrize("vectors", [davidson.MAX_VECTORS, 10])
def test_the_lower_of_two_mixed_roots_is_taken_and_the_other_is_offered(world, vectors):
    m = matrix(1)
    m[1, 1], m[0, 1], m[1, 0] = 0.05, 0.4, 0.4
    lower, upper = np.linalg.eigvalsh(m)[:2]
    solver = solve(world, m, True, lambda problem: OneRoot(problem, STOP, room=vectors))
    assert solver.history[-1].energy == approx(lower, rel=1e-8)
    assert [root.energy for root in solver.rivals] == approx([upper], rel=1e-2)
    other = solve(world, m, True, lambda problem: OneRoot(problem, STOP, near=upper + 0.01))
    assert other.history[-1].energy == approx(upper, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scheme", ["auto", "cis", "rle", "diis"])
def test_nonlinear_equations(world, seed, scheme):
    def make(problem):
        return Diis(problem, STOP) if scheme == "auto" else Stabilized(problem, STOP, scheme, 5)

    m = matrix(seed, 0.03)
    t = fsolve(lambda t: m[1:, 0] + m[1:, 1:] @ t + t**2, np.zeros(SIZE - 1), xtol=1e-13)
    solver = solve(world, m, False, make, squared=1)
    assert solver.converged
    assert solver.history[-1].energy == approx(m[0, 1:] @ t, rel=1e-8)
    assert solver.history[-1].energy != approx(solve(world, m, False, make).history[-1].energy)


@pytest.mark.parametrize("seed", range(3))
def test_rough_products_that_carry_too_much_weight_are_made_again(world, seed):
    m, rough = matrix(seed), matrix(seed) + 1e-4 * (matrix(seed + 9) - np.diag(np.diag(matrix(9))))
    rows = np.append(0, np.arange(1 + world.rank, SIZE, world.size))
    mine = (rows > 0) | world.root

    def divide(r, shift, spare=None):
        return np.append(0, r[1:] / (np.diag(m)[rows[1:]] - shift))

    column = m[rows, 0] * mine
    solver = OneRoot(Problem(world, True, column, column, divide, divide), STOP)
    while not solver.done:
        used, error = (m, 0.0) if solver.step_size == np.inf else (rough, 1e-4)
        solver.update(world.sum(used[:, rows] @ solver.trial)[rows] * mine, error)
    assert np.linalg.eigvalsh(rough)[0] != approx(np.linalg.eigvalsh(m)[0], rel=1e-7)
    assert solver.history[-1].energy == approx(np.linalg.eigvalsh(m)[0], rel=1e-8)


@pytest.mark.parametrize("tolerance", [0.5, 1e-8])
@pytest.mark.parametrize("kind", [Conjugate, OneRoot])
def test_a_rough_matrix_gives_the_start_and_never_the_answer(world, kind, tolerance):
    m, stop = matrix(0, 0.04), Stop(tolerance, 50)
    rough = m + matrix(1, 0.002) * (1 - np.eye(SIZE))
    rough[0], rough[:, 0] = m[0], m[:, 0]
    plain, wrong = (solve(world, x, kind is OneRoot, lambda p: kind(p, stop)) for x in (m, rough))
    solver = solve(world, m, kind is OneRoot, lambda p: kind(p, stop, rough=True), rough=rough)
    assert solver.converged and not solver.rough
    assert solver.history[0].energy == approx(wrong.history[0].energy, rel=1e-12)
    assert solver.history[0].energy != approx(plain.history[0].energy, rel=1e-5)
    assert solver.history[-1].energy == approx(plain.history[-1].energy, rel=tolerance)


def test_diis_converges_where_plain_iteration_diverges(world):
    m = matrix(0)
    m[1:9, 1:9] += 0.4
    plain = solve(world, m, False, lambda problem: Stabilized(problem, STOP, "cis", 1), 0.5)
    solver = solve(world, m, False, lambda problem: Diis(problem, Stop(1e-12, 30)), 0.5)
    assert (plain.failure, solver.converged) == ("diverged", True)


def test_divergence_is_seen_early(world):
    solver = solve(
        world, matrix(0, 0.3), False, lambda problem: Stabilized(problem, STOP, "cis", 1)
    )
    assert solver.failure == "diverged"
    assert len(solver.history) < 30


def test_stagnation_is_seen(world):
    m = np.eye(SIZE)
    m[0, :2], m[1, 0], m[1, 2], m[2, 1] = (0, 1), 1, 1, 1  # plain iteration goes nowhere
    m[0, 2] = 0.1
    solver = solve(world, m, False, lambda problem: Stabilized(problem, STOP, "cis", 1))
    assert solver.failure == "stagnated"


@pytest.mark.parametrize("kind", [Conjugate, OneRoot, Diis])
def test_nan_ends_a_solve_on_every_rank(world, kind):
    m = matrix(0)
    m[5, 7] = np.nan
    solver = solve(world, m, kind is OneRoot, lambda problem: kind(problem, STOP))
    assert "not finite" in solver.failure
    assert len(solver.history) == 1


def test_an_anchored_solution_keeps_its_reference_when_the_subspace_shrinks(world):
    def make(problem):
        start = problem.reference() - problem.divide(problem.column, 0.0)
        anchored = Problem(world, True, start, start, problem.divide, problem.divide)
        return OneRoot(anchored, STOP, room=9, anchored=True)

    solver = solve(world, matrix(0, 0.06), True, make)
    assert solver.converged and len(solver.history) > 9
    assert world.sum(solver.solution()[0]) == approx(1, abs=1e-12)


def test_trials_may_be_amended_in_any_way_as_they_are_multiplied(world):
    m, rng = matrix(0, 0.06), np.random.default_rng(world.rank)
    rows = np.append(0, np.arange(1 + world.rank, SIZE, world.size))
    mine = (rows > 0) | world.root

    def divide(r, shift):
        return np.append(0, r[1:] / (np.diag(m)[rows[1:]] - shift))

    start = (rows == 0) * mine - divide(m[rows, 0], 0.0)
    problem = Problem(world, True, start, start, divide, divide)
    solver = davidson.AmendedRoot(problem, STOP, room=9, anchored=True)
    while not solver.done:
        solver.trial[1:] *= rng.uniform(0.7, 1.3, len(rows) - 1)
        solver.update(world.sum(m[:, rows] @ solver.trial)[rows] * mine)
    assert solver.converged and len(solver.history) > 9
    assert solver.history[-1].energy == approx(np.linalg.eigvalsh(m)[0], rel=1e-8)
    x, energy = solver.of_remainder(len(rows))
    residual = world.sum(m[:, rows] @ x)[rows] * mine - energy * x
    assert solver.remainder() == approx(residual, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("energy_is_known", [False, True])
def test_recycled_directions_add_up_to_the_solution(world, seed, energy_is_known):
    m, rng = matrix(seed), np.random.default_rng(seed)
    side, state = rng.normal(size=SIZE), np.append(1, rng.normal(0, 0.1, SIZE - 1))
    state *= not energy_is_known

    def divide(r, shift):
        return np.append(0, r[1:] / (np.diag(m)[1:] - shift))

    solver = Recycled(world, divide)
    for energy in np.linspace(0.1, 0, 8):
        x, product = solver.solve(m.__matmul__, side * world.root, energy, state)
    assert product == approx(m @ x, abs=1e-12) and x[0] == 0
    residual = product - side * world.root
    assert (residual - residual[0] * state)[1:] == approx(0, abs=1e-5)


def skewed(seed):
    """Not symmetric, with a crowd of roots around the second and the third."""
    rng = np.random.default_rng(seed)
    m = rng.normal(0, 0.01, (SIZE, SIZE))
    m = 3 * (m + m.T) / 2 + m / 3
    return m + np.diag([0, 0.4, 0.8, *np.linspace(0.6, 5, SIZE - 3)])


@pytest.mark.parametrize("seed", range(3))
def test_a_block_has_the_left_and_right_vectors_of_the_same_roots(world, seed):
    m, guides = skewed(seed), np.eye(3, SIZE)
    energies, vectors = np.linalg.eig(m)
    wanted = np.argmax(np.abs(vectors[:3]), axis=1)

    def solved(matrix, **given):
        blocks = {0: block.Block(np.diag(m), **given)}
        solver = block.converge(world, blocks, lambda x, _: {0: x[0] @ matrix.T}, 1e-8)[0]
        assert solver.energies[solver.chosen] == approx(energies[wanted], abs=1e-7)
        if "partners" in given:  # they fix the roots from the first step on
            assert np.abs([x.energy - energies[wanted[0]] for x in solver.history]).max() < 1e-7
        return block.whole(world, solver.solution())

    right = solved(m, starts=guides.copy(), guides=list(guides))
    left = solved(m.T, starts=right.copy(), partners=list(right))
    assert right @ m.T == approx(energies[wanted, None].real * right, abs=1e-6)
    assert left @ m == approx(energies[wanted, None].real * left, abs=1e-6)
    assert left != approx(right, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_blocks_poles_are_the_resolvent(world, seed):
    m, (bra, ket) = skewed(seed), np.random.default_rng(seed).normal(size=(2, SIZE))
    own = block.Block(
        np.diag(m), np.eye(1, SIZE), [np.eye(SIZE)[0]], systems=[(ket, np.array([-0.3, 0.2]))]
    )
    solver = block.converge(world, {0: own}, lambda x, _: {0: x[0] @ m.T}, 1e-8)[0]
    poles = solver.poles(block.part(world, bra), block.part(world, ket))
    for energy in (-0.3, 0.2):
        exact = bra @ np.linalg.solve(m - energy * np.eye(SIZE), ket)
        assert np.sum(poles / (solver.energies - energy)) == approx(exact, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_left_vector_has_its_partners_energy_at_every_step(world, seed):
    m, rows = skewed(seed), np.append(0, np.arange(1 + world.rank, SIZE, world.size))
    energies, vectors = np.linalg.eig(m)
    root = np.argmax(np.abs(vectors[0]))

    def make(problem):
        start, right = problem.reference(), vectors[rows, root].real * ((rows > 0) | world.root)
        anchored = Problem(world, True, start, start, problem.divide, problem.divide)
        return OneRoot(anchored, STOP, energies[root].real, anchored=True, partner=right)

    solver = solve(world, m.T, True, make)
    assert solver.converged
    assert np.abs([step.energy - energies[root] for step in solver.history]).max() < 1e-10
