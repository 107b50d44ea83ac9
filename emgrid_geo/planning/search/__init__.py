"""Choose depots: on the whole matrix for a district, and without one for a city."""
