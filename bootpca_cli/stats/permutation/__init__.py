"""Whether images go with behaviours, a design or an outcome at all.

The test both permutes and flips signs, and keeps the larger p value. docs/formulas.md lists
its five steps.
"""
