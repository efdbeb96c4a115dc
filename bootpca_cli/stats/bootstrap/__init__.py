"""The exact bootstrap, and what is computed from its replicates.

Fisher A, Caffo B, Schwartz B, Zipunnikov V (2016). Fast, exact bootstrap principal component
analysis for p > 1 million. Journal of the American Statistical Association 111(514), 846-860.
Its equations have no numbers, so sections are cited. Those of its supplement are 5.1 to 5.8.

docs/formulas.md gives the solvers' tolerances, and defines each quantity.
"""
