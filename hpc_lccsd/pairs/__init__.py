"""Two valence electrons: their effective Hamiltonian, its levels, and the names of those."""
