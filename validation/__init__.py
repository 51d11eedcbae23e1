"""Comparisons with the paper, with experiment and with other codes: `python -m validation`."""
