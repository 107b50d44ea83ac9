"""Moved to `emgrid_geo.maps.drawing.standalone`."""

from emgrid_geo.maps.drawing.standalone import write_draw_page

__all__ = ["write_draw_page"]
