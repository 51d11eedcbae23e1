"""The size of what the Hamiltonian lacks: Breit and QED. It is never added to a result."""

import numpy as np

from hpc_lccsd.atom.shells import Shell, kappas_of, wave_index
from hpc_lccsd.atom.units import ELECTRON_ANOMALY, SPEED_OF_LIGHT
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.exchange import exchange

# Z, and F(Z alpha) in the self-energy of a hydrogen-like 1s level. From Shabaev, Tupitsyn and
# Yerokhin, Phys. Rev. A 88, 012513 (2013).
_SELF_ENERGY = {
    10: 4.654, 20: 3.246, 30: 2.552, 40: 2.135, 50: 1.864, 60: 1.683,
    70: 1.567, 80: 1.502, 90: 1.487, 100: 1.530, 110: 1.660, 120: 1.970,
}  # fmt: skip


def breit_shift(basis: Basis, state: Shell) -> float:
    """The Breit field of the core at first order, with no relaxation."""
    values = basis.values.reshape(2, basis.energies.size, -1)
    core, own = values[:, basis.core].transpose(0, 2, 1), basis.radial(state)[..., None]
    with_breit, without = (
        exchange(basis.grid, basis.core // basis.size, core, wave_index(state.kappa), own, breit)
        for breit in (True, False)
    )
    return float(np.sum(own * (with_breit - without)))


def _self_energy_of_1s(z: int) -> float:
    f = np.interp(np.log(z), np.log(list(_SELF_ENERGY)), list(_SELF_ENERGY.values()))
    f += 8 / 3 * np.log(max(1, 10 / z))  # the leading logarithm, below the table
    return float(f * z**4 / (np.pi * SPEED_OF_LIGHT**3))


def qed_shift(basis: Basis, state: Shell) -> float:
    """The self-energy, which vacuum polarization would lower by 5 to 30 %.

    It is that of 1s, scaled by the density well within a Compton wavelength of the nucleus, plus
    the anomalous moment's share of the spin-orbit energy.
    """
    near = basis.grid.weights * np.exp(-6 * SPEED_OF_LIGHT * basis.grid.r)
    own, inner = (np.sum(basis.radial(shell) ** 2 * near) for shell in (state, Shell(1, -1)))
    doublet = [Shell(state.n, kappa) for kappa in kappas_of(state.l)]
    spin_orbit = 0.0
    if len({shell in basis.settings.core for shell in doublet}) == 1:
        weights = [shell.two_j + 1 for shell in doublet]
        centre = np.average([basis.energy(shell) for shell in doublet], weights=weights)
        spin_orbit = basis.energy(state) - centre
    contact = _self_energy_of_1s(basis.settings.z) * own / inner
    return float(contact + 2 * ELECTRON_ANOMALY * spin_orbit)
