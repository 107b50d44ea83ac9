"""The former name of `boundaries`."""

from emgrid_geo.readers.boundaries import (
    AreaSource,
    drawn_roles,
    read_area,
    read_border,
    read_no_fly,
    read_zones,
)

__all__ = ["AreaSource", "drawn_roles", "read_area", "read_border", "read_no_fly", "read_zones"]
