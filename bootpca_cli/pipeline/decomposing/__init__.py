"""Finds the sample's principal components, and writes them to svd.h5."""
