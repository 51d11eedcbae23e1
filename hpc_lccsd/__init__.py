"""Relativistic all-order calculations for atoms with one valence electron."""
