"""Arrays in, arrays and frozen dataclasses out. No files, printing or threads."""
