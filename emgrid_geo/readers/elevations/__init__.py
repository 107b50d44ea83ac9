"""Read the heights of the ground, or of all that stands on it, from rasters and point clouds."""
