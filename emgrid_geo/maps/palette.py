"""Every colour of the web map, the still figure and the QGIS styles, as `#rrggbb`.

The basemap is pale and nearly grey, so that colour belongs to the plan. Red is kept for trouble, and
trouble always has a second sign (a dash, a cross, a hatch) for readers who do not see red.
"""

from itertools import pairwise

import numpy as np

from emgrid_geo.base.arrays import Floats

PAPER = "#fbfaf7"
INK = "#1f2430"
MUTED_INK = "#5c6370"
HALO = "#ffffff"
WARNING = "#8a3b00"

STREET = "#d9d6cf"
WATER = "#b9d7ea"
PARK = "#d6e6c8"
AREA = MUTED_INK
STREET_NAME = "#565b66"
WATER_NAME = "#2f6c96"
PARK_NAME = "#46703a"
SURFACE = "#4f6146"
GROUND = "#cdbfa5"
CONTOUR = "#9c8562"
SHADOW = "#3d3a35"

UNKNOWN_HEIGHT = "#f3f1ec"
HEIGHT_BREAKS_M = (15, 30, 60, 120)
HEIGHTS = ("#e3e1dc", "#d5d4d2", "#c4c5c8", "#b0b3bb", "#989dab")
"""Buildings from low to tall: one colour more than there are breaks."""

OPEN = "#f0e442"
URBAN = "#9a8fd0"
ZONE_OPACITY = 0.13
BORDER = INK
GRID = "#6f7686"
CORRIDOR = "#7a6fb5"

OBSTACLE = "#626979"
OBSTACLE_HIT = "#f2b8b5"
NO_FLY = "#c1121f"
CONFLICT = "#c1121f"
UNSERVED = "#c1121f"
LATE = "#7a4a12"
UNKNOWN = "#8a5fb0"
"""Buildings of unknown height under a route, and land without building data."""
UNKNOWN_HATCH = "#c3acd9"

CHECKS = {"conflict": CONFLICT, "tight": "#ffcf24", "unchecked": UNKNOWN, "clear": "#2e8555"}
"""The route checks, worst first. A clear route is drawn in the colour of its depot."""

GEOZONES = {
    "prohibited": NO_FLY,
    "authorisation": "#d9640d",
    "conditional": "#a88400",
    "height_limit": "#1d7f99",
    "free": "#5f9e6e",
    "unknown": MUTED_INK,
}
"""Official zones by their type."""

ROUTE_WIDTHS_PX = (1.3, 8.3)
_FEWEST_FOR_WIDEST = 25

DEPOTS = ("#0b62a4", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#332288", "#00393f")
"""Mostly from Okabe and Ito's set for colour-blind readers, without its red."""

HEAT_BREAKS_PERCENT = (1, 5, 10, 25, 50)
HEAT = ("#00552e", "#1f8f4a", "#62bb6e", "#a8d98c", "#dff0b0", "#fffff0")
"""From the best sites to the worst, which fade out: one colour more than there are breaks."""

ROAD = "#e66101"
GAIN = ("#8c3b04", ROAD, "#fdc086", "#b3d8ec", "#62a8d6", "#1f6db0", "#0a2f66")
"""From where the road is far quicker to where the drone is."""
FLYABLE = ("#1f6db0", "#62b5c4", "#c5dc8e", "#f6b443", "#c9520f")
"""From the customers with the most flyable hours to those with the fewest."""
RISK = ("#1a9641", "#e6b800", "#d7191c")
"""The flight geography, the contingency volume and the buffer, as applications for a permit colour them."""
PEOPLE = ("#f4f2f8", "#dfdcee", "#bcb8dc", "#8f87c2", "#5e3f9e", "#2d0a5e")
OVERFLIGHTS = ("#fee8b0", "#fdbb5c", "#ee7c2b", "#bd3f14", "#6b1a0a")


def depot_colour(depot: int) -> str:
    """Give the colour of a depot by its number, from 1. Colours repeat when they are spent."""
    return DEPOTS[(depot - 1) % len(DEPOTS)]


def depot_colours(lonlat: Floats) -> list[str]:
    """Colour any number of depots so that neighbours differ.

    The first seven take the colours in order. Each further one takes the colour that is used farthest away.

    >>> row = np.array([[0.01 * n, 50] for n in (0, 1, 2, 3, 4, 5, 6, -1)])
    >>> depot_colours(row)[7] == DEPOTS[6]
    True
    """
    places = lonlat * (np.cos(np.radians(lonlat[:, 1].mean())), 1)
    nearest = np.full((len(places), len(DEPOTS)), np.inf)
    colours = []
    for row, place in enumerate(places):
        chosen = int(nearest[row].argmax())
        nearest[:, chosen] = np.minimum(nearest[:, chosen], np.linalg.norm(places - place, axis=1))
        colours.append(DEPOTS[chosen])
    return colours


def route_widths(deliveries: Floats, most: float) -> Floats:
    """Give line widths in pixels, which grow with the root of the deliveries up to the busiest stretch's.

    >>> route_widths(np.array([1, 100]), most=100).round(1).tolist()
    [1.3, 8.3]
    """
    thinnest, widest = ROUTE_WIDTHS_PX
    share = (np.sqrt(np.maximum(deliveries, 1)) - 1) / (np.sqrt(max(most, _FEWEST_FOR_WIDEST)) - 1)
    return np.asarray(thinnest + (widest - thinnest) * share)


def class_names(breaks: tuple[float, ...], unit: str) -> list[str]:
    """Legend text for the classes between breaks.

    >>> class_names((15, 30), " m")
    ['under 15 m', '15 to 30 m', '30 m or more']
    """
    between = [f"{low:,} to {high:,}{unit}" for low, high in pairwise(breaks)]
    return [f"under {breaks[0]:,}{unit}", *between, f"{breaks[-1]:,}{unit} or more"]
