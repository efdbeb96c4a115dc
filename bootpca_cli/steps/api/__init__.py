"""The parts of the Python API that are no command: objects go in, and objects come out."""
