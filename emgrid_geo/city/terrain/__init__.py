"""The elevation of the ground, and the bounds on it that flights count on."""
