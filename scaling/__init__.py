"""Benchmarks and the strong-scaling study. Run them from the top folder, with `python -m`."""
