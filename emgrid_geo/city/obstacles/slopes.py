"""What sloping ground does to a flight's heights, with the roofs and wires that stand on it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely

from emgrid_geo.base.arrays import Floats, Geometries
from emgrid_geo.city.obstacles.built import find_built
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.city.obstacles.wires import trace_wires
from emgrid_geo.city.terrain.envelope import Envelope, ground_envelope, spread
from emgrid_geo.city.terrain.terrain import Terrain, ground_elevation
from emgrid_geo.readers.rasters import Raster

if TYPE_CHECKING:
    from emgrid_geo.city.city import City


def ground_under(terrain: Terrain | None, shapes: Geometries) -> tuple[Floats, Floats]:
    """Give the lowest and the highest ground at the corners and the middle of each shape."""
    middle = ground_elevation(terrain, shapely.get_coordinates(shapely.centroid(shapes)))
    corners, shape = shapely.get_coordinates(shapes, return_index=True)
    ground, lowest, highest = ground_elevation(terrain, corners), middle.copy(), middle.copy()
    np.minimum.at(lowest, shape, ground)
    np.maximum.at(highest, shape, ground)
    return lowest, highest


def lift_over_roofs(envelope: Envelope, city: City, rules: FlightRules) -> Raster:
    """Raise the surface that the altitude counts from, where a roof or wire would lack headroom.

    Routes go round what is tall enough to be an obstacle. Anything lower matters only on a slope, where its
    base may lie well above the ground beside it.
    """
    built, terrain, cells = find_built(city, rules), city.terrain, envelope.cells
    excess = built.counted_m - rules.obstacle_height
    roofs = np.flatnonzero((excess < 0) & ~built.is_wire)
    lowest, highest = ground_under(terrain, built.shapes[roofs])
    matters = highest + excess[roofs] > lowest
    shapes, levels = [built.shapes[roofs[matters]]], [(highest + excess[roofs])[matters]]
    for wire in trace_wires(city, rules):
        level = wire.elevation - rules.obstacle_height
        matters = (level > ground_elevation(terrain, wire.xy)) & ~wire.is_too_high
        shapes.append(np.asarray(shapely.points(wire.xy[matters])))
        levels.append(level[matters])
    order = np.argsort(all_levels := np.concatenate(levels))
    if not len(order):
        return envelope.highest
    raised = cells.burn(np.concatenate(shapes)[order], all_levels[order], touched=True)
    return np.maximum(envelope.highest, spread(raised, envelope.lift_cells))


def find_steep_ground(city: City, rules: FlightRules) -> Geometries:
    """Outline the ground over which no height lies between the altitude and the ceiling."""
    if city.terrain is None:
        return np.empty(0, dtype=object)
    from rasterio.features import shapes

    envelope = ground_envelope(city.terrain, rules.clearance)
    relief = lift_over_roofs(envelope, city, rules) - envelope.lowest
    # Heights are interpolated between cells, and smoothing the outlines below may cut into one more.
    is_steep = spread((relief > rules.effective_ceiling - rules.altitude).astype(np.float32), 1) > 0
    found = shapes(is_steep.astype(np.uint8), mask=is_steep, transform=envelope.cells.transform)
    outlines = np.array([shapely.geometry.shape(outline) for outline, _ in found], dtype=object)
    return np.asarray(shapely.simplify(outlines, envelope.cells.size / 2))
