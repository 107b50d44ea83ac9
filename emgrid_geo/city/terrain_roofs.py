"""The elevation of roofs, masts and wires, counted from the ground on which they stand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Texts, cells_of
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles import HEADROOM_M, Obstacles, structure_outlines
from emgrid_geo.city.terrain import Terrain, ground_elevation
from emgrid_geo.city.terrain_envelope import Envelope, effective_ceiling, spread
from emgrid_geo.city.terrain_wires import trace_wires
from emgrid_geo.readers.rasters import Raster


@dataclass(frozen=True, eq=False)
class Built:
    """The buildings and structures of a city, with the heights that flights count on."""

    shapes: Geometries
    heights: Floats
    names: Texts
    is_known: Bools
    is_wire: Bools


def find_built(city: City, obstacles: Obstacles) -> Built:
    """List all that stands on the ground. A wire stays a line, and any other structure becomes a polygon."""
    buildings, structures = city.metric.buildings, city.metric.structures
    shapes, is_wire = structures.geometry.to_numpy(), structures["is_wire"].to_numpy(dtype=bool)
    is_known, bounds = (
        buildings["height_m"].notna().to_numpy(),
        buildings["obstacle_height_m"].to_numpy(dtype=float),
    )
    # A building that is presumed low counts with its upper bound, unless that would make it an obstacle.
    guesses = np.where(bounds < obstacles.altitude - HEADROOM_M, bounds, 0).clip(min=obstacles.assumed_height)
    return Built(
        shapes=np.concatenate(
            [buildings.geometry.to_numpy(), np.where(is_wire, shapes, structure_outlines(structures))]
        ),
        heights=np.r_[np.where(is_known, bounds, guesses), structures["height_m"].to_numpy(dtype=float)],
        names=np.concatenate(
            [cells_of(buildings["name"]), cells_of(structures["name"].fillna(structures["kind"]))]
        ),
        is_known=np.r_[is_known, np.ones(len(structures), dtype=bool)],
        is_wire=np.r_[np.zeros(len(buildings), dtype=bool), is_wire],
    )


def ground_under(terrain: Terrain | None, shapes: Geometries) -> tuple[Floats, Floats]:
    """Give the lowest and the highest ground at the corners and the middle of each shape."""
    middle = ground_elevation(terrain, shapely.get_coordinates(shapely.centroid(shapes)))
    corners, shape = shapely.get_coordinates(shapes, return_index=True)
    ground, lowest, highest = ground_elevation(terrain, corners), middle.copy(), middle.copy()
    np.minimum.at(lowest, shape, ground)
    np.maximum.at(highest, shape, ground)
    return lowest, highest


def lift_over_roofs(envelope: Envelope, city: City, obstacles: Obstacles) -> Raster:
    """Raise the surface that the altitude counts from, where a roof or wire would lack headroom.

    Routes go round what is tall enough to be an obstacle. Anything lower matters only on a slope, where its
    base may lie well above the ground beside it.
    """
    built, terrain, cells = find_built(city, obstacles), city.terrain, envelope.cells
    excess = built.heights + HEADROOM_M - obstacles.altitude
    roofs = np.flatnonzero((excess < 0) & ~built.is_wire)
    lowest, highest = ground_under(terrain, built.shapes[roofs])
    matters = highest + excess[roofs] > lowest
    shapes, levels = [built.shapes[roofs[matters]]], [(highest + excess[roofs])[matters]]
    below, ceiling = obstacles.altitude - HEADROOM_M, effective_ceiling(obstacles.altitude, obstacles.ceiling)
    for wire in trace_wires(city, below=below, highest=ceiling - HEADROOM_M, clearance=obstacles.clearance):
        matters = (wire.elevation - below > ground_elevation(terrain, wire.xy)) & ~wire.is_too_high
        shapes.append(np.asarray(shapely.points(wire.xy[matters])))
        levels.append(wire.elevation[matters] - below)
    order = np.argsort(all_levels := np.concatenate(levels))
    if not len(order):
        return envelope.highest
    raised = cells.burn(np.concatenate(shapes)[order], all_levels[order], touched=True)
    return np.maximum(envelope.highest, spread(raised, envelope.lift_cells))
