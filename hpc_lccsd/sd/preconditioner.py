"""An approximate inverse of the valence equations, for the default solver.

DHF denominators ignore the hole's pull on the excited electrons, which can be larger than the
denominators themselves. Here the orbitals are relaxed in the field of a hole in the outer shell,
the two electrons repel through their monopole integral, and the lowest states are solved exactly.
Those that lie near the valence state are deflated: they take in their coupling to the states above
them, without which they would be misplaced by more than their spacing.
"""

from dataclasses import dataclass

import numpy as np

from hpc_lccsd.numerics.arrays import REAL, Floats, Ints, Precision, Reals, kernel
from hpc_lccsd.numerics.coupling import swap_sign
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sd.layout import Layout
from hpc_lccsd.sd.low_block import Entries, hamiltonian
from hpc_lccsd.sd.rotation import Rotation, rotate_tile

_BLOCK_STATES = 400  # the most that are solved exactly
_BLOCK_CEILING = 0.25  # hartree for each unit of charge, above the ionization limit
_REACH = 0.15  # hartree above a valence state, up to which levels are deflated
_TAIL_STATES = 5000  # for each such level: the next above the block, to which they are coupled
_MOST_COUPLINGS = 10_000_000
_LEVEL_ERROR = 5e-3  # hartree, of the higher orders; a nearer level is not known to be nearer
_MAIN = 1e-3  # the weight in such a level, from which a state's couplings count
_FOR_SINGLES = 300  # states, through which those levels are coupled to the singles
_LIFTED = 1e3  # hartree, for pairs of the wrong symmetry


@kernel(
    "void(f8[:, :, ::1], f[:, :, :], f[:, :, :], i8[:, ::1], f8[:, :, :, ::1], f8[::1],"
    " i8[::1], f8[::1], f8[:, :, ::1])"
)
def _divide(
    tiles: Floats,
    rows: Reals,
    columns: Reals,
    waves: Ints,
    particles: Floats,
    holes: Floats,
    positions: Ints,
    values: Floats,
    out: Floats,
) -> None:
    """By particles[waves] - holes, in rotated orbitals. There, `values` replace some quotients."""
    size, replaced = tiles.shape[1], 0
    work = np.empty((3, 1, size, size), REAL)
    rounded, half, tile = work[0], work[1], work[2]
    flat = tile.reshape(-1)
    for t in range(len(tiles)):
        rotate_tile(tiles[t], rows, columns, waves[t], rounded, half, tile)
        energies, target = particles[waves[t, 0], waves[t, 1]].reshape(-1), out[t].reshape(-1)
        offset = holes[t]
        for e in range(len(flat)):
            target[e] = flat[e] / REAL(energies[e] - offset)
        while replaced < len(positions) and positions[replaced] // len(flat) == t:
            target[positions[replaced] % len(flat)] = values[replaced]
            replaced += 1
        rotate_tile(out[t], columns, rows, waves[t], rounded, half, tile)
        for e in range(len(flat)):
            target[e] = flat[e]


@dataclass(frozen=True)
class LowBlock:
    positions: Ints  # in the array of all tiles
    energies: Floats
    vectors: Floats  # [position, state]


@dataclass(frozen=True)
class Tails:
    """What a block's lowest levels have outside it."""

    positions: Ints
    diagonal: Floats
    vectors: Floats  # [position, level]
    to_singles: Floats  # [slot, level]: the Hamiltonian's elements


class RelaxedOrbitals:
    """Excited orbitals in the field of the core with one outer electron removed."""

    def __init__(self, system: System) -> None:
        basis, precise = system.basis, system.integrals.precise
        self.system = system
        self.rotation, energies = system.world.on_root(self._relax)
        self.coulomb = precise.rotated(self.rotation)
        by_wave = (self.rotation.mT * basis.energies[:, None]) @ self.rotation
        self.fock = (np.eye(basis.waves)[:, None, :, None] * by_wave[:, :, None]).reshape(
            energies.size, -1
        )
        orbitals = np.arange(energies.size)
        densities = self.coulomb.density(orbitals, orbitals)
        repulsion = (densities @ precise.kernels[0] @ densities.T).reshape(energies.shape * 2)
        pairs = energies[:, :, None, None] + energies + repulsion
        self.pair_energies = pairs.transpose(0, 2, 1, 3).copy()  # [wave m, wave n, m, n]
        self._blocks: dict[int, LowBlock] = {}

    def _relax(self) -> tuple[Floats, Floats]:
        basis, precise = self.system.basis, self.system.integrals.precise
        outer = basis.core[[np.argmax(basis.energies.flat[basis.core])]]
        field = precise.density(outer, outer)[0] @ precise.kernels[0]
        pull = np.einsum("cwmx,cwnx->wmn", precise.values * field, precise.values)
        rotation, energies = np.zeros_like(pull), np.full(basis.energies.shape, np.inf)
        for wave, excited in enumerate(basis.excited):
            block = np.ix_(excited, excited)
            matrix = (np.diag(basis.energies[wave]) - pull[wave])[block]
            energies[wave, excited], rotation[wave][block] = np.linalg.eigh(matrix)
            rotation[wave, ~excited, ~excited] = 1
        return rotation, energies

    def _lowest(self, layout: Layout, count: int, ceiling: float) -> tuple[Ints, Floats]:
        """The positions of up to so many states, and their diagonal energies."""
        holes = self.system.basis.energies.flat[layout.hole[layout.column]]
        lowest = self.pair_energies.min(axis=(2, 3))[layout.wave_m, layout.wave_n] - holes
        tiles = np.flatnonzero(lowest < ceiling)
        diagonal = self.pair_energies[layout.wave_m[tiles], layout.wave_n[tiles]]
        diagonal = (diagonal - holes[tiles, None, None]).ravel()
        if len(diagonal) > count:
            ceiling = min(ceiling, np.partition(diagonal, count)[count])
        # The margin keeps (m n) and (n m) together, though rounding may split their energies.
        tile, within = np.divmod(low := np.flatnonzero(diagonal < ceiling - 1e-9), layout.size**2)
        return tiles[tile] * layout.size**2 + within, diagonal[low]

    def _solve_block(self, layout: Layout) -> LowBlock:
        ceiling = _BLOCK_CEILING * self.system.basis.settings.ion_charge
        positions = self._lowest(layout, _BLOCK_STATES, ceiling)[0]
        wave = layout.leads[0] // layout.size
        if not len(positions):
            return LowBlock(positions, np.zeros(0), np.zeros((0, 0)))
        e = Entries.at(layout, positions)
        matrix = hamiltonian(e, e, int(wave), self.coulomb, self.fock)
        # Tiles of equal waves also span pairs of the wrong symmetry. Lift those out of the way.
        mirror = (e.tile[:, None] == e.tile) & (e.m[:, None] == e.n) & (e.n[:, None] == e.m)
        sign = swap_sign(e.m // layout.size, e.n // layout.size, e.J)
        matrix += _LIFTED * (np.diag(mirror.any(axis=1)) - sign * mirror)
        return LowBlock(positions, *np.linalg.eigh(matrix))

    def low_block(self, orbital: int) -> LowBlock:
        """The same for all valence states of one wave."""
        wave = orbital // self.system.basis.size
        if wave not in self._blocks:
            layout = Layout(self.system.basis, np.array([orbital]))
            self._blocks[wave] = self.system.world.on_root(lambda: self._solve_block(layout))
        return self._blocks[wave]

    def deflated(self, layout: Layout, block: LowBlock, energy: float) -> tuple[LowBlock, Tails]:
        """The block with its levels near this energy at the second order. Not collective."""
        near = block.vectors[:, block.energies < energy + _REACH]
        count, main = near.shape[1], (near**2).max(axis=1) > _MAIN
        most = min(_TAIL_STATES * count, _MOST_COUPLINGS // main.sum())
        positions, diagonal = self._lowest(layout, most, np.inf)
        above = ~np.isin(positions, block.positions)
        positions, diagonal = positions[above], diagonal[above]
        low, high = (Entries.at(layout, x) for x in (block.positions[main], positions))
        wave = int(layout.leads[0]) // layout.size
        coupling = hamiltonian(low, high, wave, self.coulomb, self.fock).T @ near[main]
        tails = -coupling / np.maximum(diagonal - energy, _REACH)[:, None]
        matrix = np.diag(block.energies[:count] - energy) + coupling.T @ tails
        unit = np.linalg.inv(np.linalg.cholesky(np.eye(count) + tails.T @ tails)).T
        gaps, axes = np.linalg.eigh(unit.T @ matrix @ unit)
        energies, vectors = block.energies.copy(), block.vectors.copy()
        energies[:count], vectors[:, :count] = energy + gaps, near @ unit @ axes
        tails = tails @ unit @ axes
        both = np.append(block.positions, positions), np.vstack([vectors[:, :count], tails])
        to_singles = self._to_singles(layout, *both)
        return LowBlock(block.positions, energies, vectors), Tails(
            positions, diagonal, tails, to_singles
        )

    def _to_singles(self, layout: Layout, positions: Ints, levels: Floats) -> Floats:
        """[slot, level], from the levels' largest amplitudes."""
        main = np.argsort(-np.abs(levels).max(axis=1), kind="stable")[:_FOR_SINGLES]
        e, wave = Entries.at(layout, positions[main]), layout.leads[0] // layout.size
        singles = wave * layout.size + np.arange(layout.size)[:, None]
        g = self.coulomb.antisymmetric(e.J, e.m, e.n, singles, e.hole) * layout.weight[e.tile]
        return self.rotation[wave] @ g @ levels[main]


def low_amplitudes(relaxed: RelaxedOrbitals, layout: Layout, vector: Floats) -> Floats:
    """A state's doubles along each eigenstate of its low block. Collective."""
    block, size = relaxed.low_block(int(layout.leads[0])), layout.size
    tiles, position = np.unique(block.positions // size**2, return_inverse=True)
    held, picked = layout.tile_owner[tiles] == layout.rank, np.zeros((len(tiles), size, size))
    picked[held] = layout.tiles(vector)[layout.local(tiles[held])]
    left, right = (relaxed.rotation[waves[tiles]] for waves in (layout.wave_m, layout.wave_n))
    rotated = (left.transpose(0, 2, 1) @ picked @ right).reshape(len(tiles), size**2)
    return relaxed.system.world.sum(rotated[position, block.positions % size**2]) @ block.vectors


class ValencePreconditioner:
    def __init__(
        self,
        relaxed: RelaxedOrbitals,
        orbital: int,
        precision: Precision,
        held_at: float | None = None,
    ) -> None:
        """With `held_at` it serves the doubles alone, at that energy."""
        system = relaxed.system
        self._rotation = Rotation(relaxed.rotation, precision)
        self._relaxed, self._world = relaxed, system.world
        self._layout = layout = system.layout(np.array([orbital]))
        mine, energies = layout.mine, system.basis.energies
        self._energy = energies.flat[orbital] if held_at is None else held_at
        self._block, free = relaxed.low_block(orbital), layout.singles_mask[0] & (held_at is None)
        self._tails = Tails(
            np.zeros(0, int), np.zeros(0), np.zeros((0, 0)), np.zeros((layout.size, 0))
        )
        if (self._block.energies < self._energy + _REACH).any():
            self._block, self._tails = system.world.on_root(
                lambda: relaxed.deflated(layout, self._block, self._energy)
            )
        self._holes = energies.flat[layout.hole[layout.column[mine]]]
        self._singles = np.where(free, energies[orbital // layout.size], np.inf)
        positions = np.append(self._block.positions, self._tails.positions)
        self._count, order = len(positions), np.argsort(positions)
        self._held = order[layout.tile_owner[positions[order] // layout.size**2] == layout.rank]
        tile, within = np.divmod(positions[self._held], layout.size**2)
        self._local = layout.local(tile) * layout.size**2 + within
        self._low_tiles, place = np.unique(self._local // layout.size**2, return_inverse=True)
        self._in_low_tiles = place * layout.size**2 + within

    def _solve_low(self, residual: Floats, energy: float) -> tuple[Floats, Floats]:
        """The singles; and the block, followed by the tails. `residual` has all three."""
        block, tails, near = self._block, self._tails, slice(self._tails.vectors.shape[1])
        ends = np.cumsum([len(self._singles), len(block.positions)])
        singles, inside, outside = np.split(residual, ends)
        levels = inside @ block.vectors
        levels[near] += outside @ tails.vectors
        # Rounding leaves a little of the lifted pairs, which must be corrected like the rest.
        gaps = np.where(block.energies < _LIFTED / 2, block.energies - energy, 1)
        levels /= (gaps := _away_from_zero(gaps, _LEVEL_ERROR))
        # The near levels and the singles push one another apart.
        free, coupling = 1 / _away_from_zero(self._singles - energy), tails.to_singles
        matrix = np.diag(gaps[near]) - coupling.T * free @ coupling
        levels[near] = np.linalg.solve(
            matrix, levels[near] * gaps[near] - coupling.T * free @ singles
        )
        singles = free * (singles - coupling @ levels[near])
        outside = outside / _away_from_zero(tails.diagonal - energy) + tails.vectors @ levels[near]
        return singles, np.append(block.vectors @ levels, outside)

    def __call__(self, residual: Floats, correlation: float) -> Floats:
        """Roughly (M - dE)^-1 residual, among the amplitudes."""
        layout, rotation = self._layout, self._rotation
        energy, out = self._energy + correlation, np.empty_like(residual)
        out[0] = 0
        tiles, few = layout.tiles(residual), self._low_tiles
        rotated = np.empty((len(few), layout.size, layout.size), rotation.precision)
        rotation.into(tiles[few], layout.waves[few], rotated)
        low = np.zeros(self._count)
        low[self._held] = rotated.flat[self._in_low_tiles]
        gaps = layout.waves, self._relaxed.pair_energies, self._holes + energy
        singles, low = self._solve_low(
            self._world.sum(np.append(layout.singles(residual), low)), energy
        )
        layout.singles(out)[:], exact = singles * self._world.root, (self._local, low[self._held])
        _divide(tiles, rotation.rows, rotation.columns, *gaps, *exact, layout.tiles(out))
        return out


def _away_from_zero(gaps: Floats, least: float = 1e-3) -> Floats:
    """A chance near-degeneracy must not swamp the rest of the correction."""
    return np.copysign(np.maximum(np.abs(gaps), least), gaps)
