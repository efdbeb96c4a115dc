"""Cohorts whose truth is known. All of it is bootpca's own."""
