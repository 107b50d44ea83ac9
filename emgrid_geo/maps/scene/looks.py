"""How everything on a map looks, with its words in the legend.

The web map, the figure and the QGIS styles are all made from this one table. Sizes are screen pixels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emgrid_geo.assessment.sora import DENSITY_BREAKS_KM2
from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Key, Mark, Style, split_by_class
from emgrid_geo.maps.scene.surfaces import round_levels


@dataclass(frozen=True)
class Scale:
    """The classes of a column's values: one more key than there are breaks. A break opens its class."""

    column: str
    breaks: tuple[float, ...]
    keys: tuple[Key, ...]

    @classmethod
    def of(
        cls,
        column: str,
        breaks: tuple[float, ...],
        words: str,
        unit: str,
        look: Style,
        fills: tuple[str, ...],
    ) -> Scale:
        """Name each class by putting its range into `words`, and give `look` one of the `fills` for each."""
        names = [words.format(name) for name in palette.class_names(breaks, unit)]
        keys = [
            (name[0].upper() + name[1:], replace(look, fill=fill))
            for name, fill in zip(names, fills, strict=True)
        ]
        return cls(column, breaks, tuple(keys))

    def classes(self, values: Floats) -> Ints:
        return np.digitize(values, self.breaks)

    def split(self, mark: Mark, values: Floats) -> tuple[list[Mark], list[Key]]:
        """Make a mark and a key for each class that occurs."""
        classes = self.classes(values)
        marks = split_by_class(mark, classes, lambda number: self.keys[number][1])
        return marks, [self.keys[number] for number in np.unique(classes).tolist()]


class Coat(NamedTuple):
    """A stroke along a route, `factor` times as wide plus `extra`. Without a colour it takes the route's."""

    colour: str | None
    factor: float = 1
    extra: float = 0
    dash: tuple[float, ...] = ()

    def over(self, route: Style) -> Style:
        width = round(route.width * self.factor + self.extra, 2)
        return line(self.colour or route.stroke, width, dash=self.dash)


def line(colour: str | None, width: float, opacity: float = 1, dash: tuple[float, ...] = ()) -> Style:
    return Style("line", stroke=colour, width=width, opacity=opacity, dash=dash)


# The city.
PARK = Style("area", palette.PARK)
WATER = Style("area", palette.WATER)
STREAM = line(palette.WATER, 2)
STREETS = tuple(line(palette.STREET, width) for width in (0.7, 1.5, 2.4))
STREET_RANKS = {
    **dict.fromkeys(("residential", "unclassified", "living_street", "pedestrian", "tertiary"), 1),
    **dict.fromkeys(("secondary", "primary", "trunk", "motorway"), 2),
}
"""A street's place in `STREETS`, which is 0 for any other."""
BUILDINGS = Scale.of("height_m", palette.HEIGHT_BREAKS_M, "{}", " m", Style("area"), palette.HEIGHTS)
ANY_BUILDING = "Building, darker if taller", BUILDINGS.keys[2][1]
NO_HEIGHT = "Building without a height", Style("area", palette.UNKNOWN_HEIGHT, palette.HEIGHTS[1], width=0.5)
CONTOUR = "Height above sea level", line(palette.CONTOUR, 0.6, 0.55)
SURFACE_EDGE = "Edge of the measured surface", line(palette.SURFACE, 0.8, 0.7, dash=(2, 3))
AREA_EDGE = line(palette.AREA, 0.8)
STREET_NAME = Style("name", palette.STREET_NAME, size=10, lift=8)
WATER_NAME = Style("name", palette.WATER_NAME, size=11, italic=True)
PARK_NAME = replace(WATER_NAME, fill=palette.PARK_NAME)
CONTOUR_NAME = Style("name", palette.CONTOUR, size=9, italic=True)
CAPTION = Style("name", palette.INK, size=10.5)

# Hazards.
OBSTACLE = "Obstacle", Style("area", stroke=palette.OBSTACLE, width=0.6)
MAST = "Mast, tower or chimney", Style("triangle", palette.INK, palette.HALO, width=0.8, size=9)
WIRE = "Power line or cable", line(palette.OBSTACLE, 0.9, dash=(7, 2, 1, 2))
AERODROME = (
    "Aerodrome or helipad",
    Style("circle", palette.HALO, palette.GEOZONES["authorisation"], 2, size=8),
)
UNMAPPED = (
    "No building data",
    Style("area", palette.UNKNOWN, palette.UNKNOWN_HATCH, 0.7, opacity=0.05, hatched=True),
)
COULD_BE_TALL = "Building that could be tall", Style("area", palette.UNKNOWN, opacity=0.5)
OBSTACLE_HIT = "Obstacle in their way", Style("area", palette.OBSTACLE_HIT, palette.CONFLICT, width=0.8)
OBSTACLE_SKIRTED = (
    "Obstacle that they skirt",
    Style("area", palette.CHECKS["tight"], palette.OBSTACLE, 0.8, opacity=0.45),
)
GEOZONE_TITLES = {
    "prohibited": "Prohibited zone",
    "authorisation": "Zone that needs authorisation",
    "conditional": "Zone with conditions",
    "height_limit": "Zone with a height limit",
    "free": "Zone without restriction",
    "unknown": "Zone of unknown type",
}
ZONE_EFFECTS = {
    "no effect": ("above", "below", "free"),
    "restricts": ("blocks_partly", "caps_height", "authorised"),
    "blocks": ("blocks",),
}
"""The verdicts on a zone, from the mildest to the strictest."""


def zone(colour: str, verdict: str) -> Style:
    """Hatch a zone that blocks, tint one that restricts, and leave bare one that does not matter."""
    if verdict in ZONE_EFFECTS["blocks"]:
        return Style("area", colour, colour, width=1.2, opacity=0.1, hatched=True)
    if verdict in ZONE_EFFECTS["restricts"]:
        return Style("area", colour, colour, width=1.2, opacity=0.08)
    return Style("area", None, colour, width=1, opacity=0, dash=(5, 3))


NO_FLY = "No-fly zone", zone(palette.NO_FLY, "blocks")

# The flight model.
SIDES = {
    "open": ("Open: straight flight", Style("area", palette.OPEN, opacity=palette.ZONE_OPACITY)),
    "urban": ("Urban: along streets", Style("area", palette.URBAN, opacity=palette.ZONE_OPACITY)),
}
BORDERS = {
    "drawn": ("Border", line(palette.BORDER, 1.4, dash=(1, 3))),
    "column": ("Border column", line(palette.BORDER, 1.8, dash=(8, 4))),
}
CORRIDOR = "Flyable streets", line(palette.CORRIDOR, 0.8, 0.6)
VERTEX = Style("circle", palette.GRID, size=3)
_MOST_STRONG_GRID_LINES = 200


def grid_line(count: int) -> Key:
    return "Grid", line(palette.GRID, 0.7, 0.7 if count < _MOST_STRONG_GRID_LINES else 0.3)


# The plan.
DROP_LINK = "To its drop point", line(palette.MUTED_INK, 0.7, 0.55)
TIME_BAND = line(palette.INK, 1, 0.8, dash=(4, 2))
PROMISED_TIME = line(palette.LATE, 2)
SITE_COSTS = Scale.of(
    "extra_percent", palette.HEAT_BREAKS_PERCENT, "Loses {}", "%", Style("area", opacity=0.6), palette.HEAT
)
FAULT_COATS = {
    "unchecked": (Coat(None), Coat(palette.HALO, 0.45, 0.8, (2, 4))),
    "tight": (Coat(palette.CHECKS["tight"], extra=3.5), Coat(None)),
    "conflict": (Coat(palette.CONFLICT, extra=0.5), Coat(palette.HALO, 0.3, 0.4, (3, 5))),
}
"""What a route with each fault is drawn with, from the bottom up. Each has a sign besides its colour."""
FAULT_KEYS = {
    "unchecked": ("Unchecked routes", line(palette.MUTED_INK, 1.6, dash=(4, 2))),
    "tight": ("Tight routes", line(palette.CHECKS["tight"], 5)),
    "conflict": ("Routes in conflict", line(palette.CONFLICT, 2.4, dash=(5, 2))),
}
FAULT_WIDTH_OVER_AN_OVERVIEW = 1.2
MOST_LARGE_DEPOTS = 12
_MOST_CROSSES = 300
_MOST_LARGE_DOTS, _MOST_FULL_DOTS, _MOST_FAR_DOTS = 500, 2_500, 5_000


def depot(colour: str, count: int, *, is_built: bool = False) -> Style:
    size = 20 if count <= MOST_LARGE_DEPOTS else 14
    if is_built:
        return Style("square", colour, palette.INK, width=1.6, size=size * 0.75)
    return Style("diamond", colour, palette.INK, width=1.6, size=size)


def customer(count: int, *, is_overview: bool) -> Style:
    """Size the dot of one of so many customers. In a crowd it shrinks until the reader zooms in."""
    dot = Style("circle", palette.MUTED_INK, palette.HALO, width=0.8, size=6.5)
    if count > _MOST_LARGE_DOTS:
        dot = replace(dot, size=4.5)
    if is_overview or count > _MOST_FULL_DOTS:
        dot = replace(dot, size=max(dot.size, 6), far_size=2.4 if count < _MOST_FAR_DOTS else 1.3)
    return dot


def late(dot: Style) -> Key:
    return "Reached late", Style("triangle", palette.HALO, palette.LATE, width=1.2, size=dot.size + 2.5)


UNSERVED = "Not served", Style("cross", palette.UNSERVED, palette.HALO, width=0.9, size=11)


def standing_out(symbol: Style, dot: Style, count: int) -> Style:
    """Let so many symbols shrink with a crowd of dots, but less than they do. A few keep their size."""
    return replace(symbol, far_size=dot.far_size + 0.7) if dot.far_size and count > _MOST_CROSSES else symbol


def service_area(colour: str, count: int) -> Style:
    # A single area needs no tint to set it apart, and a blue one would look like water.
    return Style("area", colour, colour, width=1.3, opacity=0.1 if count > 1 else 0.02)


# The assessments.
NO_ROAD = "No road reaches it", Style("cross", palette.INK, palette.HALO, width=0.9, size=10)
ROAD_ORIGIN = "Where the cars set out", Style("square", palette.ROAD, palette.INK, width=1.4, size=13)
RISK_VOLUMES = {
    "ground_risk_buffer": ("Ground risk buffer", Style("area", None, palette.RISK[2], 1.5)),
    "contingency_volume": ("Contingency volume", Style("area", None, palette.RISK[1], 1.2)),
    "flight_geography": ("Flight geography", Style("area", None, palette.RISK[0], 1.2)),
}
"""Outlines alone, so that the people's colours stay true."""
ADJACENT_AREA = "Adjacent area", Style("area", stroke=palette.MUTED_INK, opacity=0, dash=(6, 4))
UNCOUNTED = (
    "No count of people",
    Style("area", palette.MUTED_INK, palette.MUTED_INK, 0.6, opacity=0.04, hatched=True),
)
DENSEST_PLACE = "Densest place", Style("triangle", palette.INK, palette.HALO, width=1.4, size=14)
DENSITY = Scale.of(
    "density_km2", DENSITY_BREAKS_KM2, "{}", " people per km²", Style("area", opacity=0.55), palette.PEOPLE
)
_LEAST_GAIN_MIN = 0.005
"""Gains have two decimals, so this parts those above 0 from a tie."""
_GAIN_CLASSES = (
    "Road first by over 2 min",
    "Road first by 1 to 2 min",
    "Road first by up to 1 min",
    "Drone first by under 1 min",
    "Drone first by 1 to 2 min",
    "Drone first by 2 to 4 min",
    "Drone first by 4 min or more",
)
_LEAST_SHARE_STEP = 0.01
"""Finer classes would make a pattern of differences that matter to nobody."""


def gain(dot: Style) -> Scale:
    looks = [_measuring(dot, fill) for fill in palette.GAIN]
    return Scale(
        "gain_min", (-2, -1, _LEAST_GAIN_MIN, 1, 2, 4), tuple(zip(_GAIN_CLASSES, looks, strict=True))
    )


def flyable(dot: Style, shares: Floats) -> Scale:
    """Class the shares in round steps over their own range, since they often differ by little."""
    low, high, most = float(shares.min()), float(shares.max()), len(palette.FLYABLE) - 1
    levels = round_levels(low, max(high, low + most * _LEAST_SHARE_STEP), most)
    breaks = tuple(level for level in levels if level <= high)
    ranges = (
        palette.class_names(tuple(round(100 * level) for level in breaks), "%") if breaks else [f"{high:.0%}"]
    )
    fills = [palette.FLYABLE[round(place)] for place in np.linspace(0, most, len(ranges))[::-1]]
    keys = [
        (f"Flyable hours: {words}", _measuring(dot, fill)) for words, fill in zip(ranges, fills, strict=True)
    ]
    return Scale("flyable_share", breaks, tuple(keys))


def overflights(most: float) -> Scale:
    """Class the counts in steps of about three times. The top class is not left to a depot's own square."""
    ladder = [
        step * 10**power for power in range(9) for step in (3, 10) if step * 10**power <= max(most / 3, 3)
    ]
    breaks = tuple(ladder[1 - len(palette.OVERFLIGHTS) :])
    fills = palette.OVERFLIGHTS[: len(breaks) + 1]
    return Scale.of("overflights", breaks, "{}", " overflights", Style("area", opacity=0.6), fills)


def _measuring(dot: Style, fill: str) -> Style:
    """A dot whose colour is a figure must be larger than one that only shows a place."""
    far_size = dot.far_size + 1.1 if dot.far_size else 0
    return replace(dot, fill=fill, stroke=palette.MUTED_INK, width=0.4, size=dot.size + 2, far_size=far_size)
