"""Measured surfaces: the heights of all that stands on the ground, whether or not the map has it."""
