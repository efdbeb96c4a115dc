"""How many components to keep.

Tu I-P, Chen H, Chen X (2009). An eigenvector variability plot. Statistica Sinica 19.
"""
