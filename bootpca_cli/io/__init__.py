"""Images, tables and the HDF5 store. No statistics."""
