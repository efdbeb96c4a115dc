"""Arrays in, arrays and frozen dataclasses out. No files, printing or threads.

There is a package for each method. Its docstring gives the papers in full, and each module's says
which sections or equations it implements, or that it is bootpca's own.
"""
