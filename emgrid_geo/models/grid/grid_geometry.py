"""The geometry of a fitted grid: its lines, its vertices and its map layers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely import LineString
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Geometries, Ints
from emgrid_geo.base.frame import WGS84
from emgrid_geo.city.city import City
from emgrid_geo.city.streets.lattice import Lattice, nearest_index, pad_area
from emgrid_geo.models.grid.grid_lines import SPACINGS
from emgrid_geo.pickles import Stored

AMPLE_GRID_SHARE = 0.65
"""If less of the streets follows the dominant grid, the user is told how much does."""

_STRAIGHT_M = 1000.0
"""Longer lines get points between, or they would bow when drawn in degrees."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GridGeometry(Stored, stored_as="Fitting"):
    """A grid without its city, in the city's frame.

    Attributes
    ----------
    border
        The border column, from 1.
    drawn
        The true shape of a drawn border or a river.
    undivided
        `open` or `urban` if the whole area is that, else empty.
    grid_share, second_share
        The share of street length along the dominant grid, and along a second one (0 if there is none).
    """

    lattice: Lattice
    border: int
    drawn: LineString | None
    undivided: str
    evidence: str
    spacing: str
    block_m: float
    fit: str
    on_street: float
    streets_covered: float
    grid_share: float
    second_share: float
    wrong_side: float

    def to_record(self) -> dict[str, Any]:
        """Plain JSON values that keep every bit."""
        lattice = self.lattice
        return {field.name: getattr(self, field.name) for field in fields(self)} | {
            "lattice": {
                "bearing": lattice.bearing,
                "cols": lattice.cols.tolist(),
                "rows": lattice.rows.tolist(),
            },
            "drawn": None if self.drawn is None else shapely.get_coordinates(self.drawn).tolist(),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> GridGeometry:
        """Raises KeyError, TypeError or ValueError if the record is not one of `to_record`."""
        plain: dict[str, Any] = {
            field.name: kind(record[field.name])
            for field in fields(cls)
            if (kind := {"int": int, "float": float, "str": str}.get(str(field.type)))
        }
        lines = record["lattice"]
        cols, rows = (np.array(lines[key], dtype=float) for key in ("cols", "rows"))
        if not all(each.ndim == 1 and len(each) and (np.diff(each) > 0).all() for each in (cols, rows)):
            raise ValueError("its lines are out of order")
        if not 1 <= plain["border"] <= len(cols):
            raise ValueError("its border is not one of its columns")
        if plain["spacing"] not in SPACINGS:
            raise ValueError("its spacing is unknown")
        drawn = None if record["drawn"] is None else LineString(record["drawn"])
        return cls(lattice=Lattice(float(lines["bearing"]), cols, rows), drawn=drawn, **plain)


def inside_mask(lattice: Lattice, area: BaseGeometry) -> Bools:
    """`[row, col]`. A vertex on the very edge is inside."""
    row, col = np.indices((len(lattice.rows), len(lattice.cols)))
    xy = lattice.vertices(row.ravel(), col.ravel())
    return np.asarray(shapely.intersects_xy(pad_area(area), *xy.T)).reshape(row.shape)


def nearest_vertices(lattice: Lattice, inside: Bools, points: XY) -> Ints:
    """For each point the (row, col), from 0, of the nearest vertex inside the area."""
    across, along = lattice.from_map(points).T
    nearest = np.column_stack([nearest_index(lattice.rows, along), nearest_index(lattice.cols, across)])
    astray = ~inside[nearest[:, 0], nearest[:, 1]]
    if astray.any():
        # The answer then has an outside neighbour, for otherwise that neighbour would be nearer.
        padded = np.pad(inside, 1, constant_values=True)
        enclosed = padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
        rim = np.argwhere(inside & ~enclosed)
        index = shapely.STRtree(np.asarray(shapely.points(lattice.vertices(*rim.T))))
        nearest[astray] = rim[index.nearest(np.asarray(shapely.points(points[astray])))]
    return nearest


def grid_layers(city: City, geometry: GridGeometry, inside: Bools) -> dict[str, GeoDataFrame]:
    def layer(shapes: Geometries, columns: Mapping[str, object]) -> GeoDataFrame:
        lonlat = city.frame.to_lonlat(shapely.segmentize(shapes, _STRAIGHT_M))
        return GeoDataFrame(dict(columns), geometry=lonlat, crs=WGS84)

    lattice, area = geometry.lattice, city.metric.area
    cols, rows = _col_lines(lattice, area), _col_lines(lattice.turned(), area)[::-1]
    zones = _zones(geometry, area)
    borders = {"column": cols[geometry.border - 1]}
    if geometry.drawn is not None:
        borders["drawn"] = geometry.drawn
    row, col = np.indices(inside.shape).reshape(2, -1)
    side = np.array(["open", "border", "urban"], dtype=object)[np.sign(col + 1 - geometry.border) + 1]
    return {
        "zones": layer(np.array(list(zones.values())), {"side": list(zones)}),
        "grid": layer(
            np.concatenate([rows, cols]),
            {
                "kind": ["row"] * len(rows) + ["col"] * len(cols),
                "number": np.concatenate([np.arange(len(rows)), np.arange(len(cols))]) + 1,
            },
        ),
        "border": layer(np.array(list(borders.values())), {"kind": list(borders)}),
        "vertices": layer(
            np.asarray(shapely.points(lattice.vertices(row, col))),
            {"row": row + 1, "col": col + 1, "side": side, "inside": inside.ravel()},
        ),
    }


def _col_lines(lattice: Lattice, area: BaseGeometry) -> Geometries:
    """Each column through all its vertices, and on to the edge of the area."""
    start, end = np.full(len(lattice.cols), lattice.rows[0]), np.full(len(lattice.cols), lattice.rows[-1])
    col, chord_start, chord_end = lattice.chords(area)
    np.minimum.at(start, col, chord_start)
    np.maximum.at(end, col, chord_end)
    return shapely.transform(lattice.col_lines(start, np.maximum(end, start + 0.01)), lattice.to_map)


def _zones(geometry: GridGeometry, area: BaseGeometry) -> dict[str, BaseGeometry]:
    if geometry.undivided:
        sides = {geometry.undivided: area}
    else:
        right = geometry.lattice.right_of(float(geometry.lattice.cols[geometry.border - 1]), area)
        sides = {"open": area.difference(right), "urban": area.intersection(right)}
    parts = {side: shapely.get_parts(shape) for side, shape in sides.items() if shape.area > 0}
    return {side: shapely.MultiPolygon(list(each[shapely.area(each) > 0])) for side, each in parts.items()}
