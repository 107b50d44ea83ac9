"""The vocabulary of a map: styled shapes in switchable groups. Sizes are screen pixels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
import shapely

from emgrid_geo.base.arrays import Floats, Geometries, Ints, Texts
from emgrid_geo.maps.palette import class_names as class_names

Bounds: TypeAlias = tuple[float, float, float, float]
Form: TypeAlias = Literal["area", "line", "circle", "square", "diamond", "cross"]


@dataclass(frozen=True)
class Style:
    """`width` is the stroke's, `size` a point symbol's, and `opacity` the fill's or a line's."""

    form: Form
    fill: str | None = None
    stroke: str | None = None
    width: float = 1.0
    size: float = 0.0
    opacity: float = 1.0
    dash: tuple[float, ...] = ()
    hatched: bool = False


@dataclass(frozen=True)
class Outlines:
    """Coordinates in runs: a ring, a line or a point each. `owners` says which shape a run belongs to."""

    lonlat: Floats
    lengths: Ints
    owners: Ints


@dataclass(frozen=True)
class Mark:
    """Shapes of one style, in longitude and latitude, with the text that hovering each one shows.

    A mark for `zoom` "in" takes the place of those for "out" once the reader is close enough.
    """

    style: Style
    shapes: Geometries
    texts: Texts | None = None
    zoom: Literal["any", "in", "out"] = "any"

    def outlines(self) -> Outlines:
        runs, owners = self.shapes, np.arange(len(self.shapes))
        if (shapely.get_type_id(runs) > shapely.GeometryType.POLYGON).any():
            runs, owners = shapely.get_parts(runs, return_index=True)
        if self.style.form == "area":
            # Holes wind against their shells, so that overlapping shapes fill as one and holes stay open.
            runs, polygons = shapely.get_rings(shapely.orient_polygons(runs), return_index=True)
            owners = owners[polygons]
        lengths = shapely.get_num_coordinates(runs).astype(np.int64)
        return Outlines(shapely.get_coordinates(runs), lengths[lengths > 0], owners[lengths > 0])


@dataclass(frozen=True)
class Label:
    """Text tied to a point; its near edge stands `offset` (right, up) from it."""

    lon: float
    lat: float
    text: str
    offset: tuple[float, float]


@dataclass(frozen=True)
class Group:
    """What one layer switch shows. `keys` are its legend entries; `notes` say what was left out or merged."""

    name: str
    title: str
    marks: list[Mark]
    keys: list[tuple[str, Style]] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Scene:
    """Groups from the bottom up, and the bounds to show first."""

    bounds: Bounds
    groups: list[Group]

    @property
    def legend(self) -> list[Group]:
        """The groups as a legend lists them: the topmost first."""
        return [group for group in reversed(self.groups) if group.marks]

    @property
    def notes(self) -> list[str]:
        return [note for group in self.groups for note in group.notes]


def marks_by_class(
    shapes: Geometries, classes: Ints, style_of: Callable[[int], Style], texts: Texts | None = None
) -> list[Mark]:
    """A mark for each class that occurs, the lowest first."""
    marks = []
    for number in np.unique(classes).tolist():
        chosen = classes == number
        marks.append(Mark(style_of(number), shapes[chosen], None if texts is None else texts[chosen]))
    return marks


def hover_texts(*lines: Texts | list[str]) -> Texts:
    """A text a shape, made of those of its lines that say something."""
    rows = zip(*lines, strict=True)
    texts = ["\n".join(line for line in row if isinstance(line, str) and line) for row in rows]
    return np.array(texts, dtype=object)
