"""Lists every difference between the outputs of an earlier commit and of the checkout.

Usage: python -m benchmarks.differences COMMIT [--only PATTERN] [--source FOLDER] [--tolerance T]

`jobs.py` and `python_jobs.py` say what is run, on the files that `inputs.py` makes. `running.py`
runs and caches it, `files.py` reads the outputs, and `values.py` says what counts as a difference.
Only the public commands and names are used, so the package's inside may be laid out in any way.
"""
