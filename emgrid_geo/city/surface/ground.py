"""Take the ground from a measured surface, for a city that has no terrain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.city.surface.surface import SurfaceLayer
from emgrid_geo.city.terrain.envelope import spread
from emgrid_geo.city.terrain.terrain import Terrain, lay_terrain
from emgrid_geo.readers.elevations.patches import Patch, merge_cells

if TYPE_CHECKING:
    from emgrid_geo.city.city import City

_CELL_M = 5.0
_WIDEST_BUILDING_M = 160.0
"""A roof that is wider than this in every direction passes for ground. More would cut off hilltops."""
_LEAST_STEP_M, _STEP_A_METRE, _MOST_STEP_M = 1.0, 0.15, 3.5
"""The sudden drop that marks an object. It grows with the window's reach, because that of hills does too."""
_NOTABLE_GAP = 0.02


def ground_of(
    layers: Sequence[SurfaceLayer], classed: Mapping[SurfaceLayer, Patch], city: City
) -> Terrain | None:
    """Make a terrain from the points that are `classed` as ground, or else from the lowest of the surface.

    Heights that count from the ground need none.
    """
    layers = [layer for layer in layers if not layer.is_above_ground]
    if not layers:
        return None
    patches = [classed[layer] if layer in classed else _estimate(layer, city.frame) for layer in layers]
    names = tuple(dict.fromkeys(name for layer in layers for name in layer.sources))
    terrain = lay_terrain(patches, city, names, from_surface=True)
    if estimated := [layer.name for layer in layers if layer not in classed]:
        warn(
            f"The ground was estimated from {', '.join(estimated)}. Under wide roofs, in dense woods and on "
            f"ridges it may be several metres off. Give the bare ground with {option('terrain')}."
        )
    if terrain.unknown_share > _NOTABLE_GAP:
        warn(
            f"In the {terrain.unknown_share:.0%} of the area that the surface does not reach, the ground "
            f"counts as level with its nearest edge. Give the bare ground with {option('terrain')}."
        )
    return replace(terrain, elevation=terrain.completed, unknown_share=0.0, filled_voids=0)


def _estimate(layer: SurfaceLayer, frame: LocalFrame) -> Patch:
    """Blank whatever stands on the ground, by a progressive morphological filter.

    The surface is opened with ever wider windows. A hill shrinks a little each time, but a building or a
    tree vanishes at once when the window no longer fits on it.
    """
    grid = layer.patch.grid
    merged = max(1, round(_CELL_M / layer.resolution_m))
    lowest, cell_m = merge_cells(layer.values, merged, np.fmin).copy(), merged * layer.resolution_m
    is_void = np.isnan(lowest)
    eroded = opened = np.where(is_void, np.float32(np.inf), lowest)
    for reach in range(1, max(1, round(_WIDEST_BUILDING_M / 2 / cell_m)) + 1):
        eroded = -spread(-eroded, 1)
        before, opened = opened, spread(np.where(is_void, np.float32(-np.inf), eroded), reach)
        step_m = min(_LEAST_STEP_M + _STEP_A_METRE * reach * cell_m, _MOST_STEP_M * max(1, cell_m / _CELL_M))
        lowest[before > opened + step_m] = np.nan
    return Patch(lowest, grid.part(0, 0, *grid.shape[::-1], merged))
