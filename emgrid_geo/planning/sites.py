"""The candidate sites and existing depots, placed on a flight model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import XY, Bools, Floats, Ints, Texts, cells_of, number_points
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.places import find_places, names_amenities, names_places, names_roofs
from emgrid_geo.models.flight_model import SERVED, FlightModel
from emgrid_geo.models.landing import HAZARDS
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.customers import read_sites
from emgrid_geo.readers.points import PointSource

_NOTABLE_MOVE_M = 10.0
_EDGE_TOLERANCE_M = 1.0
_MOST_LISTED = 3
_EXISTING = "existing depot"
_SIGNS_OF_A_PLAN = ("depot", "customers", "total_km")
"""The columns by which the depots of an earlier plan are known."""
_RESULTS_OF_A_PLAN = (
    *_SIGNS_OF_A_PLAN,
    *("existing", "near", "ground", "parcels", "landing_height_m"),
    *("drones", "batteries", "drones_lower_bound", "batteries_lower_bound"),
)


@dataclass(frozen=True, eq=False)
class SiteTable(Stored):
    """Places where a depot stands or may stand, row for row with `columns`, which are the user's own."""

    xy: XY
    capacity: Floats
    """In parcels; infinite where there is no limit."""
    columns: pd.DataFrame

    @classmethod
    def at(cls, xy: XY, capacity: float = np.inf) -> SiteTable:
        count = len(xy)
        return cls(xy, np.full(count, capacity), pd.DataFrame(index=range(count)))

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Ints | Bools) -> SiteTable:
        columns = self.columns.iloc[rows].reset_index(drop=True)
        return SiteTable(self.xy[rows], self.capacity[rows], columns)

    def followed_by(self, others: SiteTable) -> SiteTable:
        """Add those of `others` that stand elsewhere."""
        if not len(self):
            return others
        spot = number_points(np.concatenate([self.xy, others.xy]))[1]
        others = others[~np.isin(spot[len(self) :], spot[: len(self)])]
        return SiteTable(
            np.concatenate([self.xy, others.xy]),
            np.concatenate([self.capacity, others.capacity]),
            pd.concat([self.columns.astype(object), others.columns.astype(object)], ignore_index=True),
        )


def place_candidates(
    model: FlightModel, source: PointSource | None, capacity: float | str, reading: dict[str, Any]
) -> SiteTable | None:
    """Place the sites on offer. `capacity` is a number or a column, and `reading` goes to the reader."""
    if source is None:
        return None
    sites, problems = _place(model, source, "site", capacity, reading)
    if not len(sites):
        raise InputError(f"No depot can stand on any of the {option('sites')} ({problems[0]}). Offer others.")
    if problems:
        listed = problems if len(problems) <= _MOST_LISTED else [*problems[:_MOST_LISTED], "..."]
        left_out = f"Left out {counted(len(problems), 'site')}"
        warn(f"{left_out}: {'; '.join(listed)}.", brief=f"{left_out} on which no depot can stand.")
    # Of several sites on one spot, the largest is the one to build.
    order = np.argsort(-sites.capacity, kind="stable")
    return sites[np.sort(order[np.unique(sites.xy[order], axis=0, return_index=True)[1]])]


def place_existing(
    model: FlightModel, source: PointSource | None, capacity: float | str, reading: dict[str, Any]
) -> SiteTable:
    if source is None:
        return SiteTable.at(np.empty((0, 2)))
    depots, problems = _place(model, source, _EXISTING, capacity, reading)
    if problems:
        raise InputError(
            f"An existing depot cannot be kept ({problems[0]}). "
            f"Correct {option('existing')}, or change the area."
        )
    spots, spot = number_points(depots.xy)
    if len(spots) < len(depots):
        warn(f"The {len(depots)} existing depots fall on {counted(len(spots), 'place')}, and count as such.")
    joined = replace(depots, capacity=np.bincount(spot, depots.capacity).astype(np.float64)[spot])
    return joined[np.sort(np.unique(spot, return_index=True)[1])]


def _place(
    model: FlightModel, source: PointSource, noun: str, capacity: float | str, reading: dict[str, Any]
) -> tuple[SiteTable, list[str]]:
    """Find where the usable ones stand, and what is wrong with each of the others."""
    given, names = _read(model, source, noun, capacity, reading)
    points = np.asarray(shapely.points(given.xy))
    usable = shapely.dwithin(model.city.metric.area, points, _EDGE_TOLERANCE_M)
    places, reasons = given.xy.copy(), np.full(len(given), "outside the area", dtype=object)
    if len(inside := np.flatnonzero(usable)):
        strays = inside[_belongs_beside(model, source, noun, places[inside])]
        places[strays] = _ground_beside(model, places[strays])
        placement = model.place_sites(places[inside])
        places[inside], reasons[inside] = placement.stops, placement.reason
        usable[inside] = placement.status == SERVED
    if names_roofs(source) and model.kind != "grid":
        rows = np.flatnonzero(usable)
        for row, hazard in zip(rows, model.landing_places(places[rows]).hazard, strict=True):
            if hazard is not None:
                usable[row], reasons[row] = False, HAZARDS[hazard]
    _warn_of_moves(model, given.xy[usable], places[usable], noun)
    placed = replace(given, xy=places)
    labels = [name if isinstance(name, str) else f"number {row + 1}" for row, name in enumerate(names)]
    return placed[usable], [f"{labels[row]}: {reasons[row]}" for row in np.flatnonzero(~usable)]


def _belongs_beside(model: FlightModel, source: PointSource, noun: str, points: XY) -> Bools:
    """Tell which points stand for the open ground beside them, and not for the very spot."""
    if names_places(source) and not names_roofs(source):
        # An amenity is mostly a building. In a car park, a measured surface may show a tree or a lorry.
        return np.asarray(pd.notna(model.landing_places(points).hazard) | names_amenities(source))
    return np.asarray((model.ground_at(points) == "water") & (noun == _EXISTING))


def _ground_beside(model: FlightModel, points: XY) -> XY:
    """Return where a parcel for each point would land, or the point itself if none could in the area."""
    if not len(points):
        return points
    stops = model.place_customers(points).stops
    return np.where(shapely.intersects_xy(model.city.metric.area, stops)[:, None], stops, points)


def _warn_of_moves(model: FlightModel, given: XY, placed: XY, noun: str) -> None:
    moves = np.hypot(*(placed - given).T)
    if noun == _EXISTING and moves.any():
        before, after = (model.landing_places(xy).hazard for xy in (given, placed))
        is_rescued = pd.notna(before) & pd.isna(after)
        if is_rescued.any():
            where = " or ".join(HAZARDS[hazard] for hazard in dict.fromkeys(before[is_rescued]))
            warn(
                f"Moved {counted(is_rescued.sum(), noun)} that stood {where} to safe ground, "
                f"up to {moves[is_rescued].max():.0f} m away."
            )
        moves = moves[~is_rescued]
    if moved := int((moves > _NOTABLE_MOVE_M).sum()):
        warn(f"Moved {counted(moved, noun)} by up to {moves.max():.0f} m, onto the {model.kind}.")


def _read(
    model: FlightModel, source: PointSource, noun: str, capacity: float | str, reading: dict[str, Any]
) -> tuple[SiteTable, Texts]:
    city, column = model.city, capacity if isinstance(capacity, str) else None
    if not names_places(source):
        read = read_sites(source, city.area, noun=noun, capacity=column, **reading)
        table, names, capacities = read.table, read.names, read.capacities
    elif column is None:
        table = find_places(city, str(source))
        names, capacities = cells_of(table["name"]), None
    else:
        raise InputError(
            f"{option('capacity')} names the column {column!r}, but {source} has none. Give a "
            f"number of parcels."
        )
    xy = city.frame.project(shapely.get_coordinates(table.geometry.to_numpy()))
    columns = pd.DataFrame(table.drop(columns=table.active_geometry_name)).reset_index(drop=True)
    limits = np.full(len(xy), capacity, dtype=float) if capacities is None else capacities
    if set(_SIGNS_OF_A_PLAN) <= set(columns):
        # The new plan works these out afresh, and states a capacity too if there is one.
        stale = [*_RESULTS_OF_A_PLAN, "capacity"] if np.isfinite(limits).any() else list(_RESULTS_OF_A_PLAN)
        columns = columns.drop(columns=stale, errors="ignore")
    return SiteTable(xy, limits, columns), names
