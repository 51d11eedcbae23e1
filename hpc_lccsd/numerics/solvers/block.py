"""Blocks of roots side by side, for matrices that act on whole vectors and share their products."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpc_lccsd.errors import ConvergenceError
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.solvers.base import Problem, Stop
from hpc_lccsd.numerics.solvers.davidson import Davidson

_LEAST_GAP, _MAX_STEPS = 0.02, 80


@dataclass(frozen=True)
class Block:
    """A matrix's diagonal, and what `Davidson` is to be given. Every rank has all of it."""

    diagonal: Floats
    starts: Floats
    guides: Sequence[Floats] = ()
    partners: Sequence[Floats] = ()
    systems: Sequence[tuple[Floats, Floats]] = ()


def part(world: World, vectors: Floats) -> Floats:
    """This rank's. The numbers are dealt out in turn, so a vector's first ones stay first."""
    return np.ascontiguousarray(vectors[..., world.rank :: world.size])


def whole(world: World, rows: Floats) -> Floats:
    parts = world.collect(rows)
    out = np.empty((len(rows), sum(own.shape[1] for own in parts)))
    for rank, own in enumerate(parts):
        out[:, rank :: world.size] = own
    return out


def _solver(world: World, block: Block, tolerance: float, width: int, room: int) -> Davidson:
    diagonal = part(world, block.diagonal)

    def divide(residual: Floats, energy: float) -> Floats:
        return residual / np.maximum(diagonal - energy, _LEAST_GAP)

    return Davidson(
        Problem(world, True, diagonal, diagonal, divide, divide),
        Stop(tolerance, _MAX_STEPS),
        part(world, block.starts),
        [part(world, x) for x in block.guides],
        partners=[part(world, x) for x in block.partners],
        systems=[(part(world, side), energies) for side, energies in block.systems],
        width=width,
        room=room,
    )


def converge(
    world: World,
    blocks: Mapping[int, Block],
    apply: Callable[[dict[int, Floats], int], dict[int, Floats]],
    tolerance: float,
    room: int = 700,
) -> dict[int, Davidson]:
    """`apply` gets rows for every block, and the most that there will ever be."""
    targets = (
        len(x.guides) + len(x.partners) + sum(len(energies) for _, energies in x.systems)
        for x in blocks.values()
    )
    width = int(np.clip(max(targets, default=0), 4, 10))
    solvers = {key: _solver(world, block, tolerance, width, room) for key, block in blocks.items()}
    while active := [key for key, solver in solvers.items() if not solver.done]:
        products = apply({key: whole(world, x.trial) for key, x in solvers.items()}, width)
        for key in active:
            solvers[key].update(part(world, products[key]))
            if failure := solvers[key].failure:
                raise ConvergenceError(f"the response did not converge: its solver {failure}")
    return solvers
