"""The cleaning, reduction and description of fMRI runs.

A step that uses only one run's data commutes with resampling whole runs.
"""
