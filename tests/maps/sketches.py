"""Results whose layers are given in metres, so that a test knows what the map must show."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.viewable import Viewable
from tests.support.towns import grid_town, lonlat

AWKWARD_NAMES = [
    "<img src=x onerror=alert(1)>",
    "</script><script>alert(2)</script>",
    "<!--<script>",
    "`tick` ${1+1}",
    "{{7*7}} {% raw %}",
    "Gate {#3",
    "[bold]A & B &amp; 'C' \"D\"",
    r"C:\new\table \u0041 \\",
    r"$\frac{1}$ and $5",
    "Töölö 東京 🚁",
]


@dataclass(repr=False)
class Sketch(Viewable):
    title = "Sketch"
    own: dict
    city: object = field(default_factory=grid_town)
    totals: tuple = (("Total", "12.3 km"),)
    warnings: tuple = ()
    within_min: float | None = None

    def layers(self):
        return self.own

    def facts(self):
        return list(self.totals)


def layer(shapes, **columns):
    return GeoDataFrame(columns, index=range(len(shapes)), geometry=lonlat(np.array(shapes)), crs="EPSG:4326")


def place(x, y):
    return lonlat(shapely.Point(x, y)).coords[0]


def depots(points, **columns):
    defaults = {"depot": np.arange(1, len(points) + 1), "customers": 1, "total_km": 1.0, "existing": False}
    return layer(shapely.points(points), **defaults | columns)


def customers(points, **columns):
    numbers = np.arange(1, len(points) + 1)
    defaults = {
        "customer": numbers,
        "label": [f"Customer {number}" for number in numbers],
        "depot": pd.array(np.ones(len(points), int), dtype="Int64"),
        "weight": 1.0,
        "status": "served",
        "reason": "",
        "length_m": 1234.4,
        "flight_min": 3.42,
    }
    return layer(shapely.points(points), **defaults | columns)


def routes(paths, **columns):
    defaults = {"customer": np.arange(1, len(paths) + 1), "depot": 1, "conflict": False, "weight": 1.0}
    return layer([shapely.LineString(path) for path in paths], **defaults | columns)


def marks_at(group, x, y):
    spot = lonlat(shapely.Point(x, y))
    return [
        mark
        for mark in group.marks
        if mark.style.form != "name" and shapely.dwithin(mark.shapes, spot, 1e-6).any()
    ]


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    across, up = ax.transData.transform(place(x, y))
    return tuple(pixels[int(len(pixels) - up), int(across), :3] / 255)
