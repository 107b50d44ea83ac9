"""The paper: the EM-grid, its costs, its ten methods and an exact solver. No geography."""

from emgrid_geo.emgrid.grid import EMGrid

__all__ = ["EMGrid"]  # pickles of release 0.1 look for it here
