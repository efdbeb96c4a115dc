"""Figures and the HTML page, drawn from output folders. Never opens HDF5."""
