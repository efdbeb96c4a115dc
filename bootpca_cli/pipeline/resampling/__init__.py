"""Drawing resamples and permutations, and solving them."""
