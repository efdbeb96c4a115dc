"""Who is in the cohort, and what their columns hold."""
