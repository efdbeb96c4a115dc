"""Where maps are seen: slices of a volume, views of a mesh, and the viewer."""
