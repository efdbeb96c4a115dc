"""The sample's own PCA. The papers are those of `stats.bootstrap`."""
