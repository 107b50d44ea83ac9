"""The vocabulary of a map: styled shapes in switchable groups. Sizes are screen pixels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from numpy.typing import NDArray

from emgrid_geo.base.arrays import Floats, Geometries, Ints, Texts
from emgrid_geo.base.frame import WGS84
from emgrid_geo.maps.palette import HALO

if TYPE_CHECKING:
    from emgrid_geo.maps.scene.flows import RouteTree
    from emgrid_geo.maps.scene.surfaces import Surface

Bounds: TypeAlias = tuple[float, float, float, float]
Form: TypeAlias = Literal["area", "line", "name", "circle", "square", "diamond", "triangle", "cross"]
Key: TypeAlias = tuple[str, "Style"]

METRES_PER_DEGREE = 111_200

STACKING_ORDER = (
    *("zones", "land", "service_areas", "surface", "streets", "buildings", "terrain", "density", "unmapped"),
    *("obstacles", "structures", "aerodromes", "site_costs", "area", "population", "overflights"),
    *("geozones", "no_fly", "corridors", "time_bands", "vertices", "grid", "border", "risk_volumes"),
    *("routes", "unchecked", "tight", "conflicts", "customers", "late", "unserved"),
    *("flyable", "gain", "road_origins", "depots", "names"),
)
"""The names of all groups, from the bottom up."""


@dataclass(frozen=True)
class Style:
    """How shapes look.

    `width` is the stroke's, `size` a symbol's or a name's, and `opacity` the fill's or a line's. A symbol
    with a `far_size` shrinks to a dot of that size until the reader zooms in. A name is written along its
    shape, a straight line, `lift` above it, and only where there is room.
    """

    form: Form
    fill: str | None = None
    stroke: str | None = None
    width: float = 1.0
    size: float = 0.0
    opacity: float = 1.0
    dash: tuple[float, ...] = ()
    hatched: bool = False
    far_size: float = 0.0
    italic: bool = False
    lift: float = 0.0

    @property
    def is_symbol(self) -> bool:
        return self.form not in ("area", "line", "name")

    def from_afar(self) -> Style:
        """Give the look of the whole map at once, where a hollow symbol is a dot of its outline's colour."""
        if not self.far_size:
            return self
        colour = self.stroke if self.fill == HALO else self.fill
        return Style("circle", colour, size=self.far_size, opacity=0.5 if self.far_size < 1.5 else 0.85)


@dataclass(frozen=True)
class Outlines:
    """Coordinates in runs: a ring, a line or a point each. `owners` says which shape a run belongs to."""

    lonlat: Floats
    lengths: Ints
    owners: Ints


@dataclass(frozen=True)
class Mark:
    """Shapes of one style, in longitude and latitude.

    `texts` has a row of lines for each shape, which hovering shows. `numbers` are whole numbers by shape
    for the page's script: a customer's `route`, or the `top` and `bottom` of what a side view cuts through.
    """

    style: Style
    shapes: Geometries
    texts: Texts | None = None
    numbers: dict[str, Ints] = field(default_factory=dict)

    def __getitem__(self, rows: NDArray[Any]) -> Mark:
        texts = None if self.texts is None else self.texts[rows]
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        return Mark(self.style, self.shapes[rows], texts, numbers)

    def text(self, row: int) -> str:
        return "" if self.texts is None else "\n".join(filter(None, self.texts[row]))

    @cached_property
    def outlines(self) -> Outlines:
        runs, owners = self.shapes, np.arange(len(self.shapes))
        if (shapely.get_type_id(runs) > shapely.GeometryType.POLYGON).any():
            runs, owners = shapely.get_parts(runs, return_index=True)
        if self.style.form == "area":
            return _rings(runs, owners)
        lengths = shapely.get_num_coordinates(runs).astype(np.int64)
        return Outlines(shapely.get_coordinates(runs), lengths[lengths > 0], owners[lengths > 0])


def _rings(polygons: Geometries, owners: Ints) -> Outlines:
    """Wind holes against their shells, so that overlapping shapes fill as one and holes stay open."""
    is_polygon = (shapely.get_type_id(polygons) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(polygons)
    polygons, owners = polygons[is_polygon], owners[is_polygon]
    counts = shapely.get_num_interior_rings(polygons) + 1
    # Making a ring of each polygon is slow, and only those with holes need it.
    lengths = np.repeat(shapely.get_num_coordinates(polygons), counts).astype(np.int64)
    holed = shapely.get_rings(polygons[counts > 1])
    lengths[np.repeat(counts > 1, counts)] = shapely.get_num_coordinates(holed)
    lonlat, starts = shapely.get_coordinates(polygons), np.cumsum(lengths) - lengths
    ring = np.repeat(np.arange(len(lengths)), lengths)
    x, y = (lonlat - lonlat[starts][ring]).T
    is_anticlockwise = np.bincount(ring[1:], x[:-1] * y[1:] - x[1:] * y[:-1], len(lengths)) > 0
    is_shell = np.zeros(len(lengths), dtype=bool)
    is_shell[np.cumsum(counts) - counts] = True
    order = np.arange(len(lonlat))
    order = np.where((is_anticlockwise == is_shell)[ring], order, (2 * starts + lengths - 1)[ring] - order)
    return Outlines(lonlat[order], lengths, np.repeat(owners, counts))


@dataclass(frozen=True)
class Picture:
    """Pixels of red, green, blue and opacity, from the north-west corner of `bounds`."""

    bounds: Bounds
    pixels: NDArray[np.uint8]


@dataclass(frozen=True)
class Label:
    """Text in a box tied to a point. Its near edge stands `offset` (right, up) from the point."""

    lon: float
    lat: float
    text: str
    offset: tuple[float, float]


@dataclass(frozen=True)
class Group:
    """What one layer switch shows.

    `keys` are its legend entries, and `index` a longer list of its items for a page that has room.
    `notes` say what was left out or merged. A group that is not `shown` waits behind its switch.
    `tables` hold shapes that were made for the map alone, so that a GIS can show them too.
    """

    name: str
    title: str
    marks: list[Mark]
    keys: list[Key] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    index: list[Key] = field(default_factory=list)
    picture: Picture | None = None
    shown: bool = True
    tables: dict[str, GeoDataFrame] = field(default_factory=dict)


@dataclass(frozen=True)
class Scene:
    """Groups from the bottom up, and the bounds to show first.

    `checks` counts the routes by their check. `routes` and `ground` let a page show any one route.
    `views` name the groups that a page can show together, by the title of their button.
    """

    bounds: Bounds
    groups: list[Group]
    credits: tuple[str, ...] = ()
    checks: dict[str, int] = field(default_factory=dict)
    routes: RouteTree | None = None
    ground: Surface | None = None
    surface: Surface | None = None
    views: dict[str, list[str]] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        return [note for group in reversed(self.groups) if group.shown for note in group.notes]

    @property
    def tables(self) -> dict[str, GeoDataFrame]:
        return {name: table for group in self.groups for name, table in group.tables.items() if len(table)}


def shape_table(shapes: Geometries | Sequence[shapely.Geometry], **columns: Any) -> GeoDataFrame:
    return GeoDataFrame(columns, geometry=np.asarray(shapes, dtype=object), crs=WGS84)


def pad_bounds(bounds: Bounds, metres: float) -> Bounds:
    west, south, east, north = bounds
    up = metres / METRES_PER_DEGREE
    across = up / math.cos(math.radians((south + north) / 2))
    return west - across, south - up, east + across, north + up


def size_in_metres(bounds: Bounds) -> tuple[float, float]:
    west, south, east, north = bounds
    squeeze = math.cos(math.radians((south + north) / 2))
    return (east - west) * squeeze * METRES_PER_DEGREE, (north - south) * METRES_PER_DEGREE


def split_by_class(mark: Mark, classes: Ints, style_of: Callable[[int], Style]) -> list[Mark]:
    """Make a mark for each class that occurs, the lowest first."""
    parts = {number: mark[classes == number] for number in np.unique(classes).tolist()}
    return [Mark(style_of(number), part.shapes, part.texts, part.numbers) for number, part in parts.items()]


def hover_texts(*lines: Texts | Sequence[str] | pd.Series[Any]) -> Texts:
    """Set lines of text side by side, with a row for each shape. A missing line becomes an empty one."""
    texts = np.column_stack([np.asarray(line, dtype=object) for line in lines])
    texts[pd.isna(texts)] = ""
    return texts


def worded(values: NDArray[Any] | pd.Series[Any], wording: Callable[[Any], str]) -> Texts:
    """Put each value in words, once for each distinct one. A missing value gets no words.

    >>> worded(np.array([2.0, np.nan, 2.0]), "{:g} m".format).tolist()
    ['2 m', '', '2 m']
    """
    codes, distinct = pd.factorize(values)
    return np.array([*map(wording, distinct.tolist()), ""], dtype=object)[codes]
