"""Confidence areas when only the measurement is random.

Josse J, Wager S, Husson F (2016). Confidence areas for fixed-effects PCA. Journal of Computational
and Graphical Statistics 25(1), 28-48.
"""
