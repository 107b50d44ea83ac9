"""Draw the area, the border and no-fly zones by hand, in a notebook or in a browser."""

from emgrid_geo.maps.drawing.widget import draw

__all__ = ["draw"]
