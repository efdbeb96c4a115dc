"""Inference that allows for noise. It is bootpca's own, and docs/calibration.md measures it."""

# Past this share of noise in an eigenvalue, plain 95% intervals typically cover under 90%.
LARGE_NOISE_SHARE = 0.03
