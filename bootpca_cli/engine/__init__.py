"""Threads, Dask, and the CPU and memory that may be used. It knows no images or statistics."""
