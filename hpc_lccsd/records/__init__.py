"""Typed records of what is stored and reported."""
