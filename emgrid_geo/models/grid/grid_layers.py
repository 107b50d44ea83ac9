"""A fitted grid as map layers."""

from collections.abc import Mapping

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Geometries
from emgrid_geo.base.frame import WGS84
from emgrid_geo.city.city import City
from emgrid_geo.city.lattice import Lattice
from emgrid_geo.models.grid.geometry_record import Fitting

_STRAIGHT_M = 1000.0
"""Longer lines get points between, or they would bow when drawn in degrees."""


def grid_layers(city: City, fitting: Fitting, inside: Bools) -> dict[str, GeoDataFrame]:
    def layer(shapes: Geometries, columns: Mapping[str, object]) -> GeoDataFrame:
        lonlat = city.frame.to_lonlat(shapely.segmentize(shapes, _STRAIGHT_M))
        return GeoDataFrame(dict(columns), geometry=lonlat, crs=WGS84)

    lattice, area = fitting.lattice, city.metric.area
    cols, rows = _col_lines(lattice, area), _col_lines(lattice.turned(), area)[::-1]
    zones = _zones(fitting, area)
    borders = {"column": cols[fitting.border - 1]}
    if fitting.drawn is not None:
        borders["drawn"] = fitting.drawn
    row, col = np.indices(inside.shape).reshape(2, -1)
    side = np.array(["open", "border", "urban"], dtype=object)[np.sign(col + 1 - fitting.border) + 1]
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


def _zones(fitting: Fitting, area: BaseGeometry) -> dict[str, BaseGeometry]:
    if fitting.undivided:
        sides = {fitting.undivided: area}
    else:
        right = fitting.lattice.right_of(float(fitting.lattice.cols[fitting.border - 1]), area)
        sides = {"open": area.difference(right), "urban": area.intersection(right)}
    parts = {side: shapely.get_parts(shape) for side, shape in sides.items() if shape.area > 0}
    return {side: shapely.MultiPolygon(list(each[shapely.area(each) > 0])) for side, each in parts.items()}
