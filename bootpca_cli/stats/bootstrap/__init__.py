"""The exact bootstrap, and what is computed from its replicates.

Fisher A, Caffo B, Schwartz B, Zipunnikov V (2016). Fast, exact bootstrap principal component
analysis for p > 1 million. Journal of the American Statistical Association 111(514), 846-860.
Its equations have no numbers, so sections are cited. Those of its supplement are 5.1 to 5.8.

How the precision is kept:

- G squares the spectrum. If a singular value is below 0.003 of the first, a second pass restores
  its precision, and such replicates are solved by SVD. With p <= n, G is not used, and a table with
  far more rows than columns is worked on in its p dimensions, to an eigenvector error of at most
  5e-10.
- Maps are computed in float32 where its error bound allows, and otherwise in float64.
- Large replicates are solved many at a time by block Lanczos, to an eigenvector error of 1e-11.
  Each residual is then measured, and a replicate that fails goes to the dense solver.
- With thousands of images, a replicate starts from the sample's leading 200 components and is
  refined by block Davidson, to an error of at most 5e-10. Each residual is measured with G itself.
- With --leading, G is summed in float64 from float32 products once n^2 p reaches 1e11, unless their
  rounding could pass 1e-4 of the least eigenvalue that is kept. From 2,000 images on, its
  replicates are solved to an error of 1e-6, mostly in float32.
- BCa counts the replicates below the estimate in float32, and again in float64 where one is close.
- A failed decomposition is retried with other drivers, then after random rotations. No replicate is
  dropped.

What is computed from the replicates:

- BCa: Efron (1987), with the acceleration from leaving out each image, as `scipy.stats.bootstrap`
  has it. If all replicates lie on one side, half of one is taken to lie on the other.
- A score in a replicate: The image, less that replicate's mean and covariate effects, times its
  component.
- EBLUP: That score times l / (l + s^2), where s^2 is the variance past K over p (Fisher et al.,
  supplement 5.6.3).
- A region's loading: The mean over its voxels in the mask, through q'V.
- `--procrustes`: Maps, scores and regions are rotated, and EBLUPs left out. Eigenvalues, cones and
  A^b are not rotated. Targets are first scaled to length 1.
- `--condition previous`: Component k is resampled with the first k - 1 scores set to 0. The
  subspace region and EBLUPs are left out.
- `--condition flat`: Each prepared image first loses its mean over the mask.
"""
