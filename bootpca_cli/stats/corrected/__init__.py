"""Inference that allows for noise. It is bootpca's own, and docs/validation.md measures it.

The target is the population's k-th eigenvalue and eigenvector. docs/formulas.md defines the
coupling, the tilt, and the model's and the sandwich variance, which the modules here compute.
"""

# Past this share of noise in an eigenvalue, plain 95% intervals typically cover under 90%.
LARGE_NOISE_SHARE = 0.03
