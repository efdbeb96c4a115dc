"""Choosing the voxels, storing the images, and preparing them for each later pass.

The preparation has this order.

- `--smooth FWHM`: Gaussian, in mm, before masking. Edges are mirrored, and NaN counts as 0. If that
  would mix each image's missing part into its neighbours, a warning says so.
- `--smooth-within-mask`: The smoothing averages the mask's voxels alone. The images are read twice,
  since the mask must be known first.
- `--log`: Voxels that are not positive in some image are left out, with a warning.
- `--image-mean remove` or `divide`: By each image's mean over the mask. `--log --image-mean remove`
  is the Scaled Subprofile Model.
- `--no-centre`: Leaves each voxel's mean in.
- `--unit-variance`: Divides each voxel by its SD after the covariates. Replicates keep the sample's
  SDs, since new ones would leave the sample's span.
"""
