"""Outcomes predicted from the components. The papers are those of `stats.bootstrap`.

`--ridge L` adds L times the squared coefficients of the scores to the sum of squares, or to the
deviance.

For the out-of-bag error, each image is predicted by the replicates that did not draw it; squared
errors are averaged by image and then over images.

Each fit sees only about 63% of the images.

Whether left-out people are predicted beyond chance is a one-sided t test of each person's, or
cluster's, gain in squared out-of-bag error. Two groups must also gain in AUC. The test is cautious:
with 40 people, an error that is 15% smaller may not pass.

The statistic of the overall test is the sum of squares that the components explain beyond the
covariates. It is compared with `--permutations` permutations of the outcome, by the test of
`pls`, which keeps the bootstrap's clusters, strata and blocks. The out-of-bag figures allow for the
strata too, and both ignore strata that are the outcome's own groups.

Two groups are separated if some or all people can be classified without error. A warning counts the
separated resamples. A resample that draws one group alone counts as a zero map, with a warning;
`--strata` prevents that.
"""
