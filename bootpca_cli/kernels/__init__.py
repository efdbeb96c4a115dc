"""Compiled inner loops, and their callers. docs/kernels.md describes them.

Each has a twin in NumPy in `stats/`, which is used where `library.chosen()` gives None.
"""
