"""The mathematics of choosing depots: NumPy and SciPy, no geography."""
