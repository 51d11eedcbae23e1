"""Species, shells and the nucleus."""
