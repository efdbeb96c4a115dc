"""svd.h5 and boot.h5. docs/hdf5.md describes their layout and their checksums."""
