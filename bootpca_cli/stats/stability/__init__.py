"""How many components to keep. docs/method.md defines the columns of stability.tsv.

Tu I-P, Chen H, Chen X (2009). An eigenvector variability plot. Statistica Sinica 19.
"""
