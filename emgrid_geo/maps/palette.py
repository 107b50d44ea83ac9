"""Every colour of the web map, the still figure and the QGIS styles, as `#rrggbb`.

The basemap is pale and nearly grey, so that colour belongs to the plan. Red is kept for trouble, and
trouble always has a second sign (a dash, a cross, a hatch) for readers who do not see red.
"""

PAPER = "#fbfaf7"
INK = "#1f2430"
MUTED_INK = "#5c6370"
HALO = "#ffffff"

STREET = "#d9d6cf"
WATER = "#b9d7ea"
PARK = "#d6e6c8"
AREA = MUTED_INK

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

DEPOTS = ("#0b62a4", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#332288", "#00393f")
"""Mostly from Okabe and Ito's set for colour-blind readers, without its red."""

HEAT_BREAKS_PERCENT = (1, 5, 10, 25, 50)
HEAT = ("#00552e", "#1f8f4a", "#62bb6e", "#a8d98c", "#dff0b0", "#fffff0")
"""From the best sites to the worst, which fade out: one colour more than there are breaks."""


def depot_colour(depot: int) -> str:
    """The colour of a depot (numbered from 1), its customers and its routes. Colours repeat when spent."""
    return DEPOTS[(depot - 1) % len(DEPOTS)]
