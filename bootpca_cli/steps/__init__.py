"""The commands as Python functions. Each reads its inputs, computes, and writes one target."""
