"""Partial least squares correlation: the SVD of M = W'X, for weights W (n, m) on the images.

Krishnan, Williams, McIntosh and Abdi (2011), NeuroImage 56, review it, and McIntosh and Lobaugh
(2004), NeuroImage 23, its resampling.
"""
