"""The passes that turn voxels into maps, and the folder that receives them."""
