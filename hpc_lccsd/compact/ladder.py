"""The integrals of four particles of a compact space, made in packed form from their factors."""

import numpy as np

from hpc_lccsd.compact.integrals import PairFactors
from hpc_lccsd.numerics.arrays import Floats, Ints, kernel
from hpc_lccsd.numerics.coupling import c_tensor, couples, multipole_factor, parity, swap_sign
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.orbitals.coulomb import Coulomb
from hpc_lccsd.orbitals.recoil_integrals import Recoil
from hpc_lccsd.tensors.packed.pair_matrix import PairMatrix, row_shares
from hpc_lccsd.tensors.packed.pairs import pairs_of
from hpc_lccsd.tensors.spaces import Space, legs


@kernel(
    "void(f8[:, :, :, ::1], f8[:, :, :, ::1], i8[::1], i8[:, ::1], f8[:, :, :, ::1], i8[:, :, ::1],"
    " f8[::1])"
)
def _fill(
    potentials: Floats,
    densities: Floats,
    sizes: Ints,
    waves: Ints,
    factors: Floats,
    places: Ints,
    out: Floats,
) -> None:
    """For the waves p q r s of one p: factors[i, direct or exchange, k, J], and places[i, J] =
    (the block's start, its transpose's or -1, the stride).

    The tables are [wave, k or wave, pair, x].
    """
    for i in range(len(waves)):
        p, q, r, s = waves[i]
        coupled = np.zeros((factors.shape[3], sizes[p], sizes[q], sizes[r], sizes[s]))
        for exchange in range(2):
            one, two = (s, r) if exchange else (r, s)
            for k in range(factors.shape[2]):
                if not factors[i, exchange, k].any():
                    continue
                radial = (
                    potentials[one, k, : sizes[p] * sizes[one]]
                    @ densities[q, two, : sizes[q] * sizes[two]].T
                )
                block = radial.reshape(sizes[p], sizes[one], sizes[q], sizes[two])
                plain = (
                    (block.transpose(0, 2, 3, 1) if exchange else block.transpose(0, 2, 1, 3))
                    .copy()
                    .ravel()
                )
                for J in np.flatnonzero(factors[i, exchange, k]):
                    target, factor = coupled[J].ravel(), factors[i, exchange, k, J]
                    for t in range(len(plain)):
                        target[t] += factor * plain[t]
        for J in np.flatnonzero(places[i, :, 2]):
            (start, mirror, stride), row = places[i, J], 0
            for a in range(sizes[p]):
                for b in range(a if p == q else 0, sizes[q]):
                    column, orders = 0, 1.0 if p == q and a == b else 2.0
                    for c in range(sizes[r]):
                        for d in range(c if r == s else 0, sizes[s]):
                            value = coupled[J, a, b, c, d] * np.sqrt(
                                orders * (1.0 if r == s and c == d else 2.0)
                            )
                            out[start + row * stride + column] = value
                            if mirror >= 0:
                                out[mirror + column * stride + row] = value
                            column += 1
                    row += 1


def ladder(
    world: World,
    coulomb: Coulomb,
    orbitals: list[Floats],
    particles: Space,
    recoil: Recoil | None = None,
) -> PairMatrix:
    """g_mnsu, for orbitals[wave][slot, orbital]."""
    pairs, sizes = pairs_of(particles.sectors), np.array(particles.sectors.sizes)
    used = np.flatnonzero(sizes)
    ranks = np.arange(len(coulomb.kernels))
    J = np.arange(pairs.first.shape[2])
    own = PairFactors(coulomb, recoil, p=orbitals)
    densities = np.zeros((len(sizes), len(sizes), sizes.max() ** 2, points := own.kernels.shape[1]))
    for p in used.tolist():
        for r in used.tolist():
            densities[p, r, : sizes[p] * sizes[r]] = own.density("p", p, "p", r).reshape(-1, points)
    shares = row_shares(particles.sectors, world.size)
    width, top, bottom = np.zeros((3, 4 * len(J)), np.int64)  # the last two, of this rank's rows
    for key, length in pairs.lengths.items():
        width[key], (top[key], bottom[key]) = length, shares.edges[key][world.rank :][:2]
    edges = np.append(0, np.cumsum(width * (bottom - top)))
    first, second = used[np.array(np.triu_indices(len(used)))]
    mine = shares.owner[first, second] == world.rank
    i, j = np.nonzero(mine[:, None] & ~(mine & np.tri(len(mine), k=-1, dtype=bool)))
    every = np.stack([first[i], second[i], first[j], second[j]], axis=1)
    every = every[parity(*every.T[:2]) == parity(*every.T[2:])]
    out = np.zeros(edges[-1])
    for p in np.unique(every[:, 0]):
        waves = every[every[:, 0] == p]
        _, q, r, s = waves.T[..., None]
        allowed = couples(p, q, J, parity(p, q)) & couples(r, s, J, parity(p, q))
        keys = 4 * J + parity(p, q)
        row, column = pairs.first[p, q, J], pairs.first[r, s, J]
        mirrored = shares.owner[r, s] == world.rank
        places = [
            edges[keys] + (row - top[keys]) * width[keys] + column,
            np.where(mirrored, edges[keys] + (column - top[keys]) * width[keys] + row, -1),
            width[keys] * allowed,
        ]
        _, q, r, s = waves.T[..., None, None]
        factors = [
            sign * allowed[:, None] * multipole_factor(p, q, one, two, J, ranks[:, None])
            for sign, one, two in ((1, r, s), (swap_sign(r, s, J), s, r))
        ]
        potentials = np.zeros((len(sizes), len(ranks), *densities.shape[2:]))
        for wave, k in np.argwhere(
            c_tensor(p, ranks, np.arange(len(sizes))[:, None]) * sizes[:, None]
        ):
            potentials[wave, k] = densities[p, wave] @ own.kernels[k]
        _fill(
            potentials,
            densities,
            sizes,
            waves,
            np.stack(factors, axis=1),
            np.stack(places, axis=-1),
            out,
        )
    matrices = {
        key: out[edges[key] : edges[key + 1]].reshape(-1, n) for key, n in pairs.lengths.items()
    }
    return PairMatrix(world, legs([particles] * 2, [particles] * 2), (0, 1), (2, 3), matrices)
