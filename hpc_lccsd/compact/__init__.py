"""Natural orbitals, and the terms that are computed in them because SD lacks them."""
