"""Conversions from atomic units (CODATA, through SciPy)."""

from scipy.constants import physical_constants as _codata

SPEED_OF_LIGHT: float = _codata["inverse fine-structure constant"][0]
CM_PER_HARTREE: float = _codata["hartree-inverse meter relationship"][0] / 100
HZ_PER_HARTREE: float = _codata["hartree-hertz relationship"][0]
KELVIN_PER_HARTREE: float = _codata["hartree-kelvin relationship"][0]
FM_PER_BOHR: float = _codata["Bohr radius"][0] * 1e15
SECONDS_PER_AU: float = _codata["atomic unit of time"][0]
PROTON_MASS: float = _codata["proton-electron mass ratio"][0]
ELECTRON_ANOMALY: float = _codata["electron mag. mom. anomaly"][0]  # (g - 2) / 2
