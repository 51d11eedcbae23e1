"""The stages of a run: they join equations to solvers, and record what comes out."""
