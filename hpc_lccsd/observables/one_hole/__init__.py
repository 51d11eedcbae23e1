"""The levels of one hole, as a `Spectrum`."""
