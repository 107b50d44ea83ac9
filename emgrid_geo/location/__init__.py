"""Facility location on a matrix of costs: p-median, p-center and covering. No geography."""
