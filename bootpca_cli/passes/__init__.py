"""What the steps share. An image goes through these modules in turn:

`cohort` opens it, `voxels` chooses where to look, `ingest` stores it, `decompose` finds the
sample's components, `replicate` the resamples', `maps` visits the voxels, and `folder` writes.
"""
