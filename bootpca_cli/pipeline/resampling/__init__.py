"""Draws resamples and permutations, and solves them."""
