"""Draw the area, the border and no-fly zones by hand, in a notebook or in a browser."""
