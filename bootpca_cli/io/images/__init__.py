"""Image files: a module for each format, behind `stack.open_stack` and `writers.write_maps`."""
