"""Inference that allows for noise. It is bootpca's own, and docs/calibration.md measures it."""
