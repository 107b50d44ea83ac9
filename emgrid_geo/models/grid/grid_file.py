"""Store a fitted grid and its flight rules in an `.emgrid` file, beside its city."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import GRID_VERTICES
from emgrid_geo.base.record import quietly
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.city.city import City, load_with_grid
from emgrid_geo.city.geozones.geozones import Geozones
from emgrid_geo.city.obstacles.obstacles import Obstacles, find_obstacles
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.models.grid.grid_geometry import GridGeometry

_SAVED_RULES = ("altitude", "clearance", "ceiling", "assumed_height", "unknown_heights", "authorised")
"""Files of the first format hold only the altitude and the assumed height."""


def grid_record(geometry: GridGeometry, obstacles: Obstacles, warnings: tuple[str, ...]) -> dict[str, Any]:
    """Return all that a grid adds to its city. The obstacles follow from the rules."""
    return {
        "fitting": geometry.to_record(),
        **{name: getattr(obstacles.rules, name) for name in _SAVED_RULES},
        "geozones": None if obstacles.rules.geozones is None else obstacles.rules.geozones.to_record(),
        "no_fly": [
            {"name": name if isinstance(name, str) else None, "metres_wkb": shapely.to_wkb(shape, hex=True)}
            for shape, name in zip(*obstacles.no_fly_zones(), strict=True)
        ],
        "warnings": list(warnings),
    }


def read_grid(path: Path) -> tuple[City, GridGeometry, Obstacles, tuple[str, ...]]:
    city, record = load_with_grid(path)
    if record is None:
        remedy = spelled(
            python="Open it with `City.load`, or write a grid with `CityGrid.save`.",
            command=f"Give it as {option('osm')}, or write a grid with emgrid fit {option('save')}.",
        )
        raise InputError(f"{path.name} holds a city but no grid. {remedy}")
    try:
        geometry = GridGeometry.from_record(record["fitting"])
        obstacles = _obstacles(city, record)
        warnings = tuple(map(str, record["warnings"]))
    except (KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"The grid in {path.name} is damaged ({error}). Fit and save it again.") from error
    GRID_VERTICES.check(
        len(geometry.lattice.rows) * len(geometry.lattice.cols), f"The grid in {path.name} has"
    )
    return city, geometry, obstacles, warnings


def _obstacles(city: City, record: dict[str, Any]) -> Obstacles:
    geozones = record.get("geozones")
    with quietly():  # the file holds the warnings already
        rules = FlightRules(
            geozones=None if geozones is None else Geozones.from_record(geozones, city),
            **{name: record[name] for name in _SAVED_RULES if name in record},
        )
        obstacles = find_obstacles(city, rules)
    # The zones go back in as they were saved, in metres: a trip through degrees would change their last bits.
    zones = record["no_fly"]
    shapes = shapely.from_wkb(np.array([zone["metres_wkb"] for zone in zones], object))
    return obstacles.with_zones(shapes, np.array([zone["name"] for zone in zones], dtype=object))
