"""How many components to keep.

Tu I-P, Chen H, Chen X (2009). An eigenvector variability plot. Statistica Sinica 19.

The columns of stability.tsv are these.

- `variability`, `variability_se`: 1 - the mean absolute cosine, and its Monte Carlo error.
- `analytic`: sum l_h l_k / (l_h - l_k)^2 over h != k. Divided by 2n, it approximates the
  variability of a distinct component.
- `bartlett_statistic`, `bartlett_p`: The test that this eigenvalue equals the next. It assumes
  Gaussian, independent images.
- `group`, `group_size`: Neighbours with p >= 0.05 are chained into a group.
- `lower_bound`: 1 - mean(1 / sqrt(j)) for j up to the group's size: the paper's bound for an exact
  tie. Single components can lie below it.
- `safe_cut`: Whether keeping components 1 to k leaves every group whole, ends at a clear gap, and
  gives a span that would be called stable.
- `bulk`: Whether the component lies past the last clear gap. There a long group means only that the
  eigenvalues fall smoothly.
"""
