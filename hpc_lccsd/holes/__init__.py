"""One electron less than the closed core: its matrix in a compact space, and its solves."""
