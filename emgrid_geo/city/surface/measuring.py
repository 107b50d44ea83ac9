"""Let a surface settle what a city's map does not know: the heights of buildings, and the land in doubt."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats, Geometries
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted
from emgrid_geo.city.surface.comparing import judge_layers
from emgrid_geo.city.surface.outlines import in_frame, trace_cells
from emgrid_geo.city.surface.runs import Runs, running_totals
from emgrid_geo.city.surface.surface import Surface, SurfaceLayer
from emgrid_geo.readers.elevations.patches import Patch, merge_cells
from emgrid_geo.readers.features import MARGIN_M, PRESUMED_SEA

if TYPE_CHECKING:
    from emgrid_geo.city.city import City

SURFACE = "surface"
"""The `height_source` of a building whose height was measured so, and the kind of what only it shows."""

_STANDING_SHARE = 0.25
"""Where less of a footprint stands, the building is newer than the survey, which says nothing about it."""
_MOSTLY = 0.5
"""More of a footprint than this must be measured, for bare ground there to mean anything."""
_HIGHER_M = 1.0
"""The surface overrules a stated height only if it is higher by more than its own error."""
_COVER_CELL_M = 4.0
"""Voids in a whole surface are outlined this coarsely. Finer cells give more corners."""
_SAMPLES_ACROSS = 200
_NOTABLE_GAP = 0.05


def measure_city(city: City, layers: tuple[SurfaceLayer, ...]) -> tuple[Surface, dict[str, Any], Geometries]:
    """Give the city's surface, the new height columns of its buildings, and the land still in doubt."""
    untried = Surface(layers=layers, frame=city.frame, terrain=city.terrain)
    buildings = city.metric.buildings
    footprints = buildings.geometry.to_numpy()
    verdicts, shift_m = judge_layers(untried, footprints)
    trusted = [patch for patch, is_trusted in zip(untried.above_ground, verdicts, strict=True) if is_trusted]
    highest, known_share, stands = _measure_footprints(city, trusted, untried.roof_m)
    columns = _building_heights(buildings, highest, stands & (known_share == 1))
    is_unknown = (columns["height_source"] == "unknown").to_numpy(dtype=bool)
    newer = np.flatnonzero(is_unknown & ~stands & (known_share > _MOSTLY))
    partly_seen = np.flatnonzero(is_unknown & stands).tolist()
    surface = replace(
        untried,
        layers=tuple(
            replace(layer, shows_buildings=shows) for layer, shows in zip(layers, verdicts, strict=True)
        ),
        covered_share=_covered_share(city, trusted),
        measured_buildings=int((columns["height_source"] == SURFACE).sum()),
        shift_m=shift_m,
        newer_rows=tuple(newer.tolist()),
        unseen_parts={row: _unseen_part(footprints[row], trusted, city.frame) for row in partly_seen},
    )
    vars(surface)["above_ground"] = untried.above_ground  # it is slow to work out, and has not changed
    if trusted and surface.covered_share < 1 - _NOTABLE_GAP:
        warn(
            f"The surface covers {surface.covered_share:.0%} of the area. Elsewhere, routes are checked "
            "against the map alone."
        )
    if len(newer):
        warn(
            f"The surface shows bare ground under {counted(len(newer), 'building')} of unknown height, which "
            "may be newer than the survey. Routes in the airspace go round them."
        )
    return surface, columns, _land_in_doubt(city, trusted)


def _measure_footprints(city: City, trusted: list[Patch], roof_m: float) -> tuple[Floats, Floats, Bools]:
    """Give each footprint's greatest height, the share of it that was measured, and whether that stands."""
    footprints = city.metric.buildings.geometry.to_numpy()
    highest, known_share = np.full(len(footprints), np.nan), np.zeros(len(footprints))
    stands = np.zeros(len(footprints), dtype=bool)
    index = shapely.STRtree(footprints)
    for patch in trusted:
        grid, heights = patch.grid, patch.elevation
        rows = index.query(grid.outline(city.frame))
        runs = Runs.inside(footprints[rows], partial(grid.cells_at, frame=city.frame))
        known, standing = (
            runs.count(running_totals(each), grid.shape) for each in (~np.isnan(heights), heights >= roof_m)
        )
        highest[rows] = np.fmax(highest[rows], runs.highest(heights))
        known_share[rows] = np.maximum(known_share[rows], known / runs.cell_counts)
        stands[rows] |= (standing > 0) & (standing >= _STANDING_SHARE * known)
    return highest.round(1), known_share, stands


def _unseen_part(footprint: BaseGeometry, trusted: list[Patch], frame: LocalFrame) -> BaseGeometry:
    for patch in trusted:
        if not footprint.is_empty and (window := patch.grid.window(frame, footprint.bounds)):
            left, top, right, bottom = window
            nearby = Patch(patch.elevation[top:bottom, left:right], patch.grid.part(*window))
            footprint = footprint.difference(_cover(nearby, 1, frame))
    return footprint


def _building_heights(buildings: GeoDataFrame, highest: Floats, is_seen: Bools) -> dict[str, Any]:
    """Give unknown buildings their heights. Of a stated height and a measured one, the higher counts."""
    stated, cautious = (buildings[name].to_numpy(dtype=float) for name in ("height_m", "obstacle_height_m"))
    is_measured = np.where(np.isnan(stated), is_seen, highest > stated + _HIGHER_M)
    # The bound on a building that was only presumed low gives way to a measurement.
    measured_bound = np.fmax(highest, np.where(np.isnan(stated), buildings["least_height_m"], cautious))
    return {
        "height_m": np.where(is_measured, highest, stated),
        "obstacle_height_m": np.where(is_measured, measured_bound, cautious),
        "height_source": pd.Series(
            np.where(is_measured, SURFACE, buildings["height_source"]), buildings.index, object
        ),
    }


def _covered_share(city: City, trusted: list[Patch]) -> float:
    west, south, east, north = city.metric.area.bounds
    axes = np.linspace(west, east, _SAMPLES_ACROSS), np.linspace(south, north, _SAMPLES_ACROSS)
    xy = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    xy = xy[shapely.intersects_xy(city.metric.area, xy)]
    is_covered = np.zeros(len(xy), dtype=bool)
    for patch in trusted:
        is_covered |= np.isfinite(patch.values_at(xy, city.frame))
    return float(is_covered.sum() / max(len(xy), 1))


def _land_in_doubt(city: City, trusted: list[Patch]) -> Geometries:
    """Take what the surface covers away from the land without building data."""
    metric, doubt = city.metric, city.unmapped_land
    if metric.buildings.empty:
        # Water returns few laser pulses, so a void there hides nothing.
        water = metric.water.geometry.to_numpy()[(metric.water["kind"] != PRESUMED_SEA).to_numpy(dtype=bool)]
        doubt = np.array([metric.area.buffer(MARGIN_M + 1).difference(shapely.union_all(water))])
    for patch in trusted if len(doubt) else ():
        merged = max(1, round(_COVER_CELL_M / max(patch.grid.cell_size(city.frame))))
        doubt = shapely.difference(doubt, _cover(patch, merged, city.frame))
    parts = shapely.get_parts(doubt)
    return np.asarray(parts[shapely.area(parts) > 0])


def _cover(patch: Patch, merged: int, frame: LocalFrame) -> BaseGeometry:
    """Outline the known cells, in squares of `merged` cells each way that hold no void."""
    is_whole = ~np.isnan(merge_cells(patch.elevation, merged, np.maximum))
    in_cells = shapely.transform(
        trace_cells(is_whole), lambda cells: np.minimum(cells * merged, patch.grid.shape[::-1])
    )
    return shapely.union_all(shapely.make_valid(in_frame(in_cells, patch.grid, frame)))
