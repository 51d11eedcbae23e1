"""Isotope shifts and the sensitivity to alpha, from the stored derivatives of the energies."""
