"""How much input the product takes. Each limit is checked before the work that it guards."""

import re
from dataclasses import dataclass

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.spelling import option


@dataclass(frozen=True)
class Limit:
    most: float
    unit: str
    remedy: str
    """An option stands in braces, as in `{block}`."""

    def check(self, amount: float, what: str) -> None:
        """Refuse an `amount` past the limit. `what` opens the message: "The area covers"."""
        if amount > self.most:
            remedy = re.sub(r"\{(\w+)\}", lambda name: option(name[1]), self.remedy)
            raise InputError(f"{what} {amount:,.0f} {self.unit}; the limit is {self.most:,.0f}. {remedy}")


AREA_KM2 = Limit(1_000, "km²", "Choose a smaller area, or plan district by district.")
AREA_SPAN_KM = Limit(100, "km", "Choose a smaller area, or plan district by district.")
GRID_VERTICES = Limit(1_000_000, "vertices", "Choose a smaller area or a longer {block}.")
GRID_LINES = Limit(10_000_000, "lines", "Use fewer rows or columns.")
LISTED_VERTICES = Limit(
    25_000_000,
    "vertices",
    "List the customers, or use an evenly spaced grid without weights and the method exact or an -f method.",
)
AIRSPACE_NODES = Limit(1_000_000, "corners and junctions", "Choose a smaller area or a higher {altitude}.")
TABLE_ROWS = Limit(10_000_000, "rows", "Cut the table to the area first.")
CUSTOMERS = Limit(1_000_000, "customers", "Merge neighbours into one row with a {weight} column.")
DELIVERIES = Limit(10_000_000, "deliveries", "Scale the weights down, for example to one day's parcels.")
MISSIONS = Limit(20_000, "missions", "Write missions for fewer customers at a time.")
MATRIX_CELLS = Limit(200_000_000, "distances", "Merge rows, or leave out columns.")
SURFACE_KM2 = Limit(400, "km²", "Choose a smaller area, or plan district by district.")
SURFACE_CELLS = Limit(
    1_000_000_000, "cells", "Choose a smaller area, or thin it by the highest of its cells."
)
SURFACE_POINTS = Limit(
    500_000_000, "points", "Choose a smaller area, or give a surface model made from them."
)
USER_FILE_MB = Limit(2_000, "MB", "Cut the file to the area first.")
WHOLE_MAP_FILE_MB = Limit(500, "MB", "Use an .osm.pbf extract, which is cut to the area while it is read.")
OSM_FILE_MB = Limit(20_000, "MB", "Use a regional extract.")
