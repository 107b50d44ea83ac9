"""The user's own candidate sites and existing depots, placed on a flight model."""

from typing import Any

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Texts
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.models.flight_model import SERVED, FlightModel
from emgrid_geo.planning.demand import CustomerSource
from emgrid_geo.readers.customers import read_sites
from emgrid_geo.readers.points import PointSource

_NOTABLE_MOVE_M = 10.0
_EDGE_TOLERANCE_M = 1.0


def place_candidates(model: FlightModel, source: CustomerSource, crs: Any) -> XY | None:
    if source is None:
        return None
    places, problems = _place(model, source, "site", crs)
    if not len(places):
        raise InputError(f"No depot can stand on any of the {option('sites')} ({problems[0]}). Offer others.")
    if problems:
        first = "; ".join(problems[:3]) + "; ..." * (len(problems) > 3)
        warn(f"Left out {counted(len(problems), 'site')}: {first}.")
    return _each_once(places)


def place_existing(model: FlightModel, source: CustomerSource, crs: Any) -> XY:
    if source is None:
        return np.empty((0, 2))
    places, problems = _place(model, source, "existing depot", crs)
    if problems:
        raise InputError(
            f"An existing depot cannot be kept ({problems[0]}). "
            f"Correct {option('existing')}, or change the area."
        )
    distinct = _each_once(places)
    if len(distinct) < len(places):
        warn(
            f"The {len(places)} existing depots fall on {counted(len(distinct), 'place')}, and count as such."
        )
    return distinct


def _place(model: FlightModel, source: PointSource, noun: str, crs: Any) -> tuple[XY, list[str]]:
    """Where the usable ones stand, and what is wrong with each of the others."""
    table = read_sites(source, model.city.area, noun=noun, crs=crs)
    points = model.city.frame.project(shapely.get_coordinates(table.geometry.to_numpy()))
    inside = shapely.dwithin(model.city.metric.area, np.asarray(shapely.points(points)), _EDGE_TOLERANCE_M)
    places = np.full(points.shape, np.nan)
    reasons: Texts = np.full(len(points), "outside the area", dtype=object)
    usable = inside.copy()
    if inside.any():
        placement = model.place_sites(points[inside])
        places[inside], reasons[inside], usable[inside] = (
            placement.stops,
            placement.reason,
            placement.status == SERVED,
        )
    moves = np.hypot(*(places - points)[usable].T)
    if (moved := moves > _NOTABLE_MOVE_M).any():
        warn(f"Moved {counted(int(moved.sum()), noun)} by up to {moves.max():.0f} m, onto the {model.kind}.")
    names = [name if isinstance(name, str) else f"number {row + 1}" for row, name in enumerate(table["name"])]
    return places[usable], [f"{names[row]}: {reasons[row]}" for row in np.flatnonzero(~usable)]


def _each_once(points: XY) -> XY:
    _, first = np.unique(points, axis=0, return_index=True)
    return points[np.sort(first)]
