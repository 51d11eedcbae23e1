"""The diagonal of the equations: Delta = e_m + e_n - e_a - e_b, and e_m - e_a for singles."""

import numpy as np

from hpc_lccsd.amplitudes.layout import Layout
from hpc_lccsd.kernels.arrays import Bools, Floats, Ints, kernel


@kernel("void(f8[:, :, ::1], f8[:, ::1], i8[:, ::1], f8[::1], i8[::1], f8[:, :, ::1])")
def _add_product(
    x: Floats, energies: Floats, waves: Ints, pair: Floats, filled: Ints, out: Floats
) -> None:
    for t in range(len(x)):
        e_m, e_n = energies[waves[t, 0]], energies[waves[t, 1]]
        for m in range(x.shape[1]):
            for n in range(x.shape[2]):
                out[t, m, n] += (e_m[m] + e_n[n] - pair[t]) * x[t, m, n]
        out[t, : filled[waves[t, 0]]] = 0.0
        out[t, :, : filled[waves[t, 1]]] = 0.0


@kernel("void(f8[:, :, ::1], f8[:, ::1], i8[:, ::1], f8[::1], f8[:, :, ::1])")
def _divide(x: Floats, energies: Floats, waves: Ints, pair: Floats, out: Floats) -> None:
    for t in range(len(x)):
        e_m, e_n = energies[waves[t, 0]], energies[waves[t, 1]]
        for m in range(x.shape[1]):
            for n in range(x.shape[2]):
                out[t, m, n] = x[t, m, n] / (e_m[m] + e_n[n] - pair[t])


class Denominators:
    """Delta for one problem of a layout."""

    def __init__(self, layout: Layout, problem: int, energies: Floats) -> None:
        self._layout, self._energies = layout, energies
        tiles = layout.mine[layout.part(problem)]
        column = layout.column[tiles]
        self._waves = np.stack([layout.wave_m[tiles], layout.wave_n[tiles]], axis=1)
        self._pair = energies.flat[layout.lead[column]] + energies.flat[layout.hole[column]]
        self._filled = np.sum(~layout.slots.excited, axis=1)
        self._excited_energies = np.where(layout.slots.excited, energies, np.inf)
        rows = slice(None) if layout.is_core else slice(problem, problem + 1)
        leads = layout.leads[rows]
        self._singles = energies[leads // layout.size] - energies.flat[leads][:, None]
        self._mask: Bools = layout.singles_mask[rows]

    def add_product(self, vector: Floats, out: Floats) -> None:
        """out += Delta * vector, then clear the entries of `out` that are not amplitudes."""
        layout = self._layout
        singles = layout.singles(out) + self._singles * layout.singles(vector)
        layout.singles(out)[:] = np.where(self._mask, singles, 0)
        x, y = layout.tiles(vector), layout.tiles(out)
        _add_product(x, self._energies, self._waves, self._pair, self._filled, y)

    def clear(self, out: Floats) -> None:
        """The entries that are not amplitudes."""
        self.add_product(np.zeros(len(out)), out)

    def divide(self, vector: Floats, shift: float) -> Floats:
        """vector / (Delta - shift), with no reference coefficient."""
        layout, out = self._layout, np.empty_like(vector)
        out[0] = 0
        below = np.where(self._mask, self._singles - shift, np.inf)
        layout.singles(out)[:] = layout.singles(vector) / below
        x, y = layout.tiles(vector), layout.tiles(out)
        _divide(x, self._excited_energies, self._waves, self._pair + shift, y)
        return out
