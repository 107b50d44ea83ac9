"""A fitted grid in an `.emgrid` file, beside its city."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import GRID_VERTICES
from emgrid_geo.city.city import City, read_archive
from emgrid_geo.city.obstacles import Obstacles, find_obstacles
from emgrid_geo.models.grid.geometry_record import Fitting


def grid_record(fitting: Fitting, obstacles: Obstacles, warnings: tuple[str, ...]) -> dict[str, Any]:
    """All that a grid adds to its city. Its tall buildings follow from the altitude."""
    zones = obstacles.is_no_fly
    return {
        "fitting": fitting.to_record(),
        "altitude": obstacles.altitude,
        "assumed_height": obstacles.assumed_height,
        "no_fly": [
            {"name": name if isinstance(name, str) else None, "metres_wkb": shapely.to_wkb(shape, hex=True)}
            for name, shape in zip(obstacles.names[zones], obstacles.shapes[zones], strict=True)
        ],
        "warnings": list(warnings),
    }


def read_grid(path: Path) -> tuple[City, Fitting, Obstacles, tuple[str, ...]]:
    city, record = read_archive(path)
    if record is None:
        raise InputError(
            f"{path.name} holds a city but no grid. Give it as --osm, or save one with fit --save."
        )
    try:
        fitting = Fitting.from_record(record["fitting"])
        obstacles = _obstacles(city, record)
        warnings = tuple(map(str, record["warnings"]))
    except (KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"The grid in {path.name} is damaged ({error}). Fit and save it again.") from error
    GRID_VERTICES.check(len(fitting.lattice.rows) * len(fitting.lattice.cols), f"The grid in {path.name} has")
    return city, fitting, obstacles, warnings


def _obstacles(city: City, record: dict[str, Any]) -> Obstacles:
    # The zones go back in as they were saved, in metres: a trip through degrees would change their last bits.
    tall = find_obstacles(city, altitude=record["altitude"], assumed_height=record["assumed_height"])
    zones = record["no_fly"]
    return replace(
        tall,
        shapes=np.concatenate(
            [tall.shapes, shapely.from_wkb(np.array([zone["metres_wkb"] for zone in zones], object))]
        ),
        is_no_fly=np.append(tall.is_no_fly, np.ones(len(zones), dtype=bool)),
        heights=np.append(tall.heights, np.full(len(zones), np.nan)),
        names=np.concatenate([tall.names, np.array([zone["name"] for zone in zones], dtype=object)]),
    )
