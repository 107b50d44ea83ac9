"""A city's measured surface on the map: a tint for whatever stands, and a line where the survey ends."""

from __future__ import annotations

import math

import numpy as np

from emgrid_geo.city.city import City
from emgrid_geo.city.surface.surface import STANDING_M
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import looks
from emgrid_geo.maps.scene.basemap import map_window
from emgrid_geo.maps.scene.marks import Group, Mark, Picture, Style, size_in_metres
from emgrid_geo.maps.scene.surfaces import Surface
from emgrid_geo.readers.elevations.patches import Patch, merge_cells

_MOST_CELLS_ALONG = 900
"""More cells show finer roofs, and each costs a page about two bytes."""
_HEIGHTS_M, _OPACITIES = (STANDING_M, 15, 40, 100), (0.14, 0.3, 0.5, 0.8)


def sample_surface(city: City) -> Surface | None:
    """Sample the heights above the ground under the map, so that no spire falls between the samples."""
    if city.surface is None:
        return None
    window = map_window(city)
    cells_along = 1.5 * max(size_in_metres(window)) / city.surface.resolution_m
    blank = Surface.blank(window, int(min(cells_along, _MOST_CELLS_ALONG)))
    xy, heights = city.frame.project(blank.centres()), np.full(blank.values.size, np.nan)
    for patch in city.surface.above_ground:
        # A cell as wide as the diagonal between samples holds one of them, however it is turned.
        merged = math.ceil(math.sqrt(2) * blank.cell_m / min(patch.grid.cell_size(city.frame)))
        coarse = Patch(
            merge_cells(patch.elevation, merged), patch.grid.part(0, 0, *patch.grid.shape[::-1], merged)
        )
        np.fmax(heights, coarse.values_at(xy, city.frame), out=heights)
    return Surface(window, np.maximum(heights, 0).reshape(blank.values.shape))


def surface_group(heights: Surface) -> Group:
    pixels = np.empty((*heights.values.shape, 4), dtype=np.uint8)
    pixels[..., :3] = tuple(bytes.fromhex(palette.SURFACE[1:]))
    pixels[..., 3] = 255 * np.interp(np.nan_to_num(heights.values), _HEIGHTS_M, _OPACITIES, left=0)
    edges, _ = Surface(heights.bounds, np.isfinite(heights.values).astype(float)).contours([0.5])
    edge = looks.SURFACE_EDGE[1]
    keys = [
        ("Measured surface, darker if taller", Style("area", fill=palette.SURFACE, opacity=_OPACITIES[1]))
    ]
    if len(edges):
        keys.append(looks.SURFACE_EDGE)
    return Group(
        "surface", "Measured surface", [Mark(edge, edges)], keys, picture=Picture(heights.bounds, pixels)
    )
