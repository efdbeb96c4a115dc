"""Connectomes: a matrix of regions for each person, read from a file or found from a run."""
