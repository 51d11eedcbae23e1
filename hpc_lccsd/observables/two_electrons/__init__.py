"""The spectrum of two valence electrons, from their stored Hamiltonian and from their ion."""
