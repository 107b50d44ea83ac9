"""Power lines and cable cars over uneven ground. A wire runs from pylon to pylon, also high over a valley."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Bools, Floats
from emgrid_geo.city.obstacles.rules import HEADROOM_M, FlightRules
from emgrid_geo.city.terrain.envelope import ground_envelope, spread
from emgrid_geo.city.terrain.terrain import Terrain, ground_elevation

if TYPE_CHECKING:
    from emgrid_geo.city.city import City


@dataclass(frozen=True, eq=False)
class Wire:
    """Points along one line of the city's structures, at most a cell of the terrain apart."""

    row: int
    xy: XY
    elevation: Floats
    is_too_high: Bools


def wire_elevation(terrain: Terrain | None, pylons: XY, height: float, along: Floats) -> Floats:
    """Give a wire's elevation at some distances along it."""
    return np.interp(along, _distances(pylons), ground_elevation(terrain, pylons) + height)


def trace_wires(city: City, rules: FlightRules) -> Iterator[Wire]:
    """Follow each wire whose pylons are no obstacles, and mark where it hangs too high to fly over."""
    below, highest = rules.obstacle_height, rules.effective_ceiling - HEADROOM_M
    structures, terrain = city.metric.structures, city.terrain
    heights = structures["height_m"].to_numpy(dtype=float)
    rows = np.flatnonzero(structures["is_wire"].to_numpy(dtype=bool) & (heights < below))
    if terrain is None or not len(rows):
        return
    envelope = ground_envelope(terrain, rules.clearance)
    # A flight starts to climb for a wire some way before it, where the ground may be lower still.
    lowest_near = -spread(-envelope.lowest, envelope.lift_cells + 2)
    lines, owners = shapely.get_parts(structures.geometry.to_numpy()[rows], return_index=True)
    for line, row in zip(lines, rows[owners], strict=True):
        xy = shapely.get_coordinates(line.segmentize(terrain.cell_m))
        elevation = wire_elevation(terrain, shapely.get_coordinates(line), heights[row], _distances(xy))
        (valley,) = terrain.cells.interpolate([lowest_near], xy[:, 0], xy[:, 1])
        is_raised = elevation > ground_elevation(terrain, xy) + below
        yield Wire(int(row), xy, elevation, is_raised & (elevation - valley > highest))


def high_spans(city: City, rules: FlightRules) -> GeoDataFrame:
    """Cut out the parts of those wires that no flight can cross, as rows like those of the structures."""
    rows, spans, heights = [], [], []
    for wire in trace_wires(city, rules):
        over_ground = wire.elevation - ground_elevation(city.terrain, wire.xy)
        for start, end in np.flatnonzero(np.diff(wire.is_too_high, prepend=False, append=False)).reshape(
            -1, 2
        ):
            rows.append(wire.row)
            spans.append(shapely.LineString(wire.xy[max(start - 1, 0) : end + 1]).simplify(0.01))
            heights.append(round(over_ground[start:end].max()))
    table = city.metric.structures.iloc[rows].assign(height_m=np.array(heights, dtype=float))
    return GeoDataFrame(
        table.drop(columns="geometry"), geometry=np.array(spans, dtype=object), crs=city.frame.crs
    )


def _distances(xy: XY) -> Floats:
    return np.asarray(np.r_[0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T))])
