"""The eigensolver: Davidson's method for a block of roots of a non-symmetric matrix."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from hpc_lccsd.numerics.arrays import Floats, Ints, Precision, Reals
from hpc_lccsd.numerics.rounding import rounded
from hpc_lccsd.numerics.solvers import roots
from hpc_lccsd.numerics.solvers.base import Problem, Solver, Step, Stop
from hpc_lccsd.numerics.solvers.rows import add_combinations, all_dots, dot
from hpc_lccsd.numerics.solvers.subspace import Storage, Subspace

MAX_VECTORS = 24  # for one root; each is held with its product
_RIVAL_RESIDUAL = 1e-2  # enough to know that a rival is one root, and where
_SPARE_BITS = 20


class Davidson(Solver):
    """`trial` has up to `width` rows, and none once it is done. The `starts` go first.

    Each of the `guides` picks the root that has most weight in it.
    For left vectors, apply the transpose and give the right vectors as `partners`, in place of
    guides. `systems` are right sides b, each with energies E: the subspace is also made good for
    (M - E) x = b, less the chosen roots, so that its `poles` interpolate the resolvent.

    A step's residual is the largest correction, relative to the length of its vector.
    """

    def __init__(
        self,
        problem: Problem,
        stop: Stop,
        starts: Reals,
        guides: Sequence[Reals] = (),
        *,
        partners: Sequence[Reals] = (),
        systems: Sequence[tuple[Floats, Floats]] = (),
        width: int = 1,
        room: int = 700,
        precision: Precision | None = None,
        storage: Storage | None = None,
    ) -> None:
        super().__init__(problem, stop)
        self._width, self._systems = width, systems
        self._partners, self._guides = len(partners), len(partners) or len(guides)
        arrays = (storage or Storage()).arrays((room, starts.shape[1]), precision or starts.dtype)
        self._space = Subspace(self.world, *arrays, [*partners, *guides])
        starts = np.vstack([starts, *(side for side, _ in systems)])
        squares = self.world.sum([dot(start, start) for start in starts])
        starts /= rounded(np.where(squares, squares, 1) ** 0.5, _SPARE_BITS)[:, None]
        self._space.offer(starts, len(starts))
        self._fixed = self._space.offered * bool(systems)  # vectors that outlast a restart
        self._best = self._before = np.zeros((1, 0))  # [basis vector, target]
        self._next_trial()

    def _next_trial(self) -> None:
        space = self._space
        self.trial = space.v[space.count : space.offered][: self._width]

    def _rounded(self, numbers: Floats | float) -> Floats:
        """A block's products are exact, so it needs no rounding to be alike on any ranks."""
        return np.asarray(numbers)

    def _combined(self, coefficients: Floats, vectors: Reals) -> Floats:
        out = np.zeros((coefficients.shape[1], vectors.shape[1]), self.problem.column.dtype)
        return add_combinations(coefficients.T, vectors, out)

    def _residuals(self, x: Floats, energies: Floats, sides: Floats | float = 0.0) -> Floats:
        rest = x * self._rounded(energies) + sides
        return add_combinations(-rest.T, self._space.v, self._combined(x, self._space.mv))

    def _choose(self, energies: Floats, weights: Floats) -> Ints:
        return roots.heaviest(energies, weights)

    def _diagonalize(self) -> None:
        self._ritz = ritz = self.world.on_root(lambda: self._space.ritz(self._partners))
        self.energies, self.weights = ritz.energies, np.abs(ritz.along[: self._guides]) ** 2
        self.chosen = self.world.on_root(lambda: self._choose(self.energies.real, self.weights))

    def _real(self, which: Ints) -> Floats:
        """[basis vector, root]. The two roots of a complex pair span its plane."""
        vectors = self._ritz.vectors[:, which]
        return self._rounded(vectors.real + vectors.imag)

    def _targets(self) -> tuple[Floats, Floats, Floats]:
        """Solutions, energies and right sides, in the subspace."""
        x = self._real(self.chosen)
        found, right = [(x, self.energies[self.chosen], 0 * x)], self._ritz.vectors
        if self._systems:
            coefficients = self._space.coefficients(
                self._ritz, np.array([side for side, _ in self._systems])
            )
            coefficients[self.chosen] = 0
            for own, (_, energies) in zip(coefficients.T[..., None], self._systems, strict=True):
                gaps = np.where(own, self.energies[:, None] - energies, 1)
                x = right @ (own / gaps)
                size = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
                found.append((x / size, energies, right @ own / size))
        x, energies, sides = (np.hstack(part).real for part in zip(*found, strict=True))
        return x, energies, sides

    def update(self, product: Floats, error: float = 0.0) -> None:
        if not self._space.extend(np.atleast_2d(product), error):
            self._record(Step(np.nan, np.nan), False)
        elif self._space.count == self._space.offered:
            self._diagonalize()
            self._step()
        self._next_trial()

    def _step(self) -> None:
        self._best, energies, sides = self._targets()
        steps = self._residuals(self._best, energies, sides)
        for step, energy in zip(steps, energies, strict=True):
            step[:] = self.problem.precondition(step, energy)
        sizes = np.sqrt(self.world.sum(np.einsum("ij,ij->i", steps, steps)))
        self._record(last := Step(float(energies[0]), float(sizes.max())), self._met(last))
        if not self.done:
            slow = self.world.on_root(lambda: sizes > self.stop.tolerance)
            self._offer(steps[slow], self._best[:, slow])

    def _make_room(self, targets: Floats, rivals: Sequence[int] = ()) -> None:
        """A full subspace shrinks to the solutions, the last targets and the nearest other roots.

        The last targets keep the direction of the search, and the other roots stay deflated.
        """
        space = self._space
        if space.count + self._width > len(space.v):
            gaps = self.energies[:, None] - self.energies[self.chosen]
            distance = np.abs(gaps).min(axis=1, initial=np.inf)
            distance[list(rivals)] = 0
            near = [i for i in np.argsort(distance, kind="stable") if i not in self.chosen]
            before = np.pad(self._before, ((0, space.count - len(self._before)), (0, 0)))
            wanted = np.hstack([self._best, before, self._real(np.array(near, int))])
            basis = space.shrink(self._fixed, wanted[:, : (len(space.v) - self._fixed) * 2 // 3])
            self._best, targets = basis.T @ self._best, basis.T @ targets
        self._before = targets

    def _offer(self, corrections: Reals, targets: Floats, rivals: Sequence[int] = ()) -> float:
        self._make_room(targets, rivals)
        space = self._space
        return space.offer(corrections, min(self._width, len(space.v) - space.count))

    def solution(self) -> Floats:
        """The chosen roots' vectors, as rows of unit length."""
        return self._combined(self._best[:, : len(self.chosen)], self._space.v)

    def resolved(self, side: Floats, energies: Floats) -> Floats:
        """As rows, the x of (M - E) x = b for a `side` among the systems."""
        own = self._space.coefficients(self._ritz, side[None])
        x = self._ritz.vectors @ (own / (self.energies[:, None] - energies))
        return self._combined(x.real, self._space.v)

    def poles(self, bra: Floats, ket: Floats) -> Any:
        """[root]: its share of bra . ket, for a `ket` among the systems. It may be complex."""
        dots = self.world.sum(all_dots(self._space.v[: self._space.count], bra[None]))[:, 0]
        return dots @ self._ritz.vectors * self._space.coefficients(self._ritz, ket[None])[:, 0]


class OneRoot(Davidson):
    """A state x = (1, t), by the rules of base.py and roots.py. `trial` is one vector.

    The subspace is e_0, whose product is the column, and trials with no part in e_0. If it is
    `anchored`, the column is a start instead, and e_0 needs no product. The left vector of a
    `partner` is found so. `precision` is that of the subspace, by default the column's.
    """

    def __init__(
        self,
        problem: Problem,
        stop: Stop,
        near: float | None = None,
        start: Floats | None = None,
        room: int = MAX_VECTORS,
        anchored: bool = False,
        precision: Precision | None = None,
        rough: bool = False,
        partner: Reals | None = None,
        storage: Storage | None = None,
    ) -> None:
        first = problem.column if anchored else problem.reference()
        super().__init__(
            problem, stop, first[None], [np.full(1, float(problem.world.root))],
            partners=[] if partner is None else [partner],
            room=room, precision=precision, storage=storage,
        )  # fmt: skip
        self.rivals: list[roots.Root] = []
        self._near, self._held = near, 0.0  # the energy of a root that has been resolved
        self._best, self._trusting, self.step_size = np.ones((1, 1)), True, 1.0
        if not anchored:
            self._fixed, self.rough = 1, rough and start is None
            self._space.extend(problem.column[None], 0.0)
            self._start(
                -problem.precondition(problem.column, 0.0) if start is None else start.copy()
            )
            self._next_trial()

    def _next_trial(self) -> None:
        self.trial = self._space.v[self._space.offered - 1].astype(
            self.problem.column.dtype, copy=False
        )

    def _rounded(self, numbers: Floats | float) -> Floats:
        """Far more finely than the last residual can tell."""
        least = min([1.0, *(step.residual for step in self.history)])
        return rounded(numbers, _SPARE_BITS - math.frexp(least)[1], 1.0)

    def _choose(self, energies: Floats, weights: Floats) -> Ints:
        return np.array([roots.choose(energies, weights[0], self._held or self._near)])

    def _start(self, x: Floats) -> None:
        """With a subspace of e_0 and this."""
        x[0], self._space.count, self.step_size = 0, 1, 1.0 if self._trusting else math.inf
        self._best = self._before = np.array([[1], [self._space.offer(x[None], 1)]])

    @property
    def weight(self) -> float:
        return float(self.weights[0, self.chosen[0]])

    def solution(self) -> Floats:
        x = self._combined(self._best, self._space.v)[0]
        x[0] = self.world.root
        return x

    def remainder(self) -> Floats:
        """The residual of the solution."""
        return self._residual(int(self.chosen[0]))[1]

    def _residual(self, root: int) -> tuple[Floats, Floats, Step]:
        """Its solution in the subspace, its residual, and their measure."""
        leading, energy = self._ritz.along[-1, root], self.energies[[root]].real
        x = self._rounded((self._ritz.vectors[:, [root]] / (leading or 1e-150)).real)
        residual = self._residuals(x, energy)[0]
        return x, residual, self._measure(residual, float(energy[0]))

    def _rivals(self, chosen: int) -> list[int]:
        return roots.rivals(self.weights[0], chosen)

    def _step(self) -> None:
        chosen, weights, energies = int(self.chosen[0]), self.weights[0], self.energies.real
        x, residual, step = self._residual(chosen)
        self._best, target, settled = x, step, self._met(step)
        # False roots come and go among near levels, and must not lead it off one that is resolved.
        resolved = step.residual <= _RIVAL_RESIDUAL and weights[chosen] < roots.UNRIVALLED
        if self.world.on_root(lambda: resolved and not self.rough):
            self._held = step.energy
        # An unresolved rival may be a blend of roots, which could change the choice.
        rivals = self._rivals(chosen)
        self.rivals = [roots.Root(float(energies[i]), float(weights[i])) for i in rivals]
        for rival in rivals:
            if settled:
                x, residual, target = self._residual(rival)
                size = target.residual * np.sqrt(abs(target.energy / step.energy))
                settled = self.world.on_root(lambda: size <= _RIVAL_RESIDUAL)  # noqa: B023
        if settled and chosen != self.world.on_root(
            partial(roots.choose, energies, weights, self._near)
        ):
            self._held = 0.0
            self._diagonalize()
            return self._step()
        length = max(float(np.sum(self._best**2)) - 1, 1e-30) ** 0.5  # of the amplitudes
        error = self._space.errors[: self._space.count] @ np.abs(self._best[:, 0])
        spoilt = not self.rough and self.world.on_root(lambda: error > self.stop.tolerance * length)
        self._record(step, settled and not spoilt)
        if self.done:
            return
        if spoilt:  # inexact products came to carry more than their steps promised
            self._trusting = False
            self._start(self.solution())
            return
        correction = self.problem.precondition(residual, float(self._rounded(target.energy)))
        if self._leaves_rough():
            self._start(np.subtract(self.solution(), correction, out=correction))
            return
        norm = self._propose(correction, x, rivals, target)
        self.step_size = max(norm / length, target.residual) if self._trusting else math.inf

    def _propose(self, correction: Floats, x: Floats, rivals: list[int], target: Step) -> float:
        return self._offer(correction[None], x, rivals)


class AmendedRoot(OneRoot):
    """An anchored root whose trials the caller may amend in place, as it multiplies them.

    After the start, a trial is a residual at the energy `shift`, divided by the diagonal. It joins
    the subspace only with its product.
    """

    shift: float | None = None

    def _next_trial(self) -> None:
        if self.shift is None:
            super()._next_trial()

    def _propose(self, correction: Floats, x: Floats, rivals: list[int], target: Step) -> float:
        self._make_room(x, rivals)
        self.trial, self.shift = correction, float(self._rounded(target.energy))
        return math.inf

    def update(self, product: Floats, error: float = 0.0) -> None:
        if self.shift is not None:
            self._space.offer(self.trial[None], 1, product[None])
            product, self.trial = self._space.mv[self._space.count], product[:0].copy()
        super().update(product, error)

    def of_remainder(self, count: int) -> tuple[Floats, float]:
        """The very x and E whose residual is the `remainder`. Of x, the first so many numbers."""
        energy = self._rounded(self.energies[self.chosen].real).item()
        return self._best[:, 0] @ self._space.v[: len(self._best), :count], energy
