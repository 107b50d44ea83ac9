"""Everything that fitting found, and its form in a saved file."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import shapely
from shapely import LineString

from emgrid_geo.city.lattice import Lattice
from emgrid_geo.models.grid.spacing import SPACINGS
from emgrid_geo.pickles import Stored


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitting(Stored):
    """A grid without its city, in the city's frame.

    Attributes:
        border: The border column, from 1.
        drawn: The true shape of a drawn border or a river.
        undivided: `open` or `urban` if the whole area is that, else empty.
        grid_share: The share of street length that runs along the dominant grid.
        second_share: The same for a second grid; 0 if there is none.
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
    def from_record(cls, record: dict[str, Any]) -> Fitting:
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
