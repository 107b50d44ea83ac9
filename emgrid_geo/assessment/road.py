"""Whether the drone or a car reaches each customer first."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.assessment.result import Assessment, check_plan
from emgrid_geo.assessment.street_network import (
    DEFAULT_SPEED_KM_H,
    LONGEST_STRETCH_M,
    WALK_M_S,
    StreetNetwork,
    drivable,
)
from emgrid_geo.base.arrays import XY, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.options import default
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import recording, warn
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.base.text import counted
from emgrid_geo.base.units import option_amount
from emgrid_geo.base.viewable import CopiedTable
from emgrid_geo.city.city import City
from emgrid_geo.city.places import find_places, names_places
from emgrid_geo.models.flight_model import SERVED
from emgrid_geo.pickles import Stored
from emgrid_geo.planning.plan import Plan
from emgrid_geo.readers.archive import ROAD_RULES
from emgrid_geo.readers.customers import read_sites
from emgrid_geo.readers.opening import source_name
from emgrid_geo.readers.points import PointSource

DEPOTS = "depots"
_MOSTLY_GUESSED = 0.5


@dataclass(frozen=True)
class Delays(Stored):
    """The minutes before the drone and the car set out, and how much traffic stretches a drive."""

    launch_min: float
    road_start_min: float
    road_factor: float

    @classmethod
    def checked(cls, launch_min: float | str, road_start_min: float | str, road_factor: float) -> Delays:
        given = {"launch_min": launch_min, "road_start_min": road_start_min, "road_factor": road_factor}
        figures = {name: option_amount(name, value) for name, value in given.items()}
        for name, value in figures.items():
            is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
            if name == "road_factor" and not (is_number and value > 0):
                raise InputError(
                    f"{option(name)} is {value!r}. Give a number above 0, such as 1.5 for a drive that "
                    "takes half as long again."
                )
            if not (is_number and value >= 0):
                raise InputError(f"{option(name)} is {value!r}. Give a number of minutes, from 0.")
        return cls(*map(float, figures.values()))

    def __str__(self) -> str:
        if self.road_factor == 1:
            traffic = "no traffic"
        else:
            traffic = f"drives {self.road_factor:g} times as long as with no traffic"
        return (
            f"{self.launch_min:.3g} min before take-off, {self.road_start_min:.3g} min before the drive, "
            f"{traffic}"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RoadComparison(Assessment):
    """Hold each customer's minutes by road and by drone. `compare_with_road` makes one.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each customer: `road_min` and `drone_min`, each with its delay, the drone's `gain_min`, the
        `origin` of the drive and the `walk_m` from the street. A time is empty where there is no way.
    origins : geopandas.GeoDataFrame
        The points from which the cars set out, with the number of `customers` that each reaches first.
    drone_first_share, median_gain_min : float or None
        Over the customers whom both reach, by their weights.
    plan : Plan
        The plan that was assessed.
    warnings : tuple of str
        What was left out or guessed.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> plan = em.plan_deliveries(em.fit_grid(em.load_preset("helsinki").city(), "all-open"), "random:20")
    >>> em.compare_with_road(plan, road_start_min=30).drone_first_share
    1.0
    """

    title = "Against the road"
    key = "road"
    customer_columns = ("road_min", "gain_min")

    origins: CopiedTable[GeoDataFrame] = CopiedTable()
    _source: str
    _delays: Delays

    @property
    def drone_first_share(self) -> float | None:
        both = self._reached_by_both()
        return float(np.average(both["gain_min"] > 0, weights=both["weight"])) if len(both) else None

    @property
    def median_gain_min(self) -> float | None:
        return self._median("gain_min")

    def own_layers(self) -> dict[str, GeoDataFrame]:
        return {} if self._source == DEPOTS else {"road_origins": self.origins}

    def summary(self) -> dict[str, Any]:
        table, share = self.table, self.drone_first_share
        return {
            "drone_first_share": None if share is None else round(share, 4),
            "median_gain_min": self.median_gain_min,
            "median_road_min": self._median("road_min"),
            "median_drone_min": self._median("drone_min"),
            "compared": int(table["gain_min"].count()),
            "no_road": int(table["road_min"].isna().sum()),
            "no_drone": int(table["drone_min"].isna().sum()),
            "origins": self._source,
            "launch_min": round(self._delays.launch_min, 4),
            "road_start_min": round(self._delays.road_start_min, 4),
            "road_factor": self._delays.road_factor,
        }

    def headline(self) -> tuple[str, str]:
        if (share := self.drone_first_share) is None:
            return "Drone first", "no customer is reached both ways"
        return "Drone first", f"for {share:.1%}, median gain {self.median_gain_min:.1f} min ({self._delays})"

    def facts(self) -> list[tuple[str, str]]:
        summary = self.summary()
        counts = [f"{summary['compared']:,} reached both ways"]
        for name, words in (("no_road", "that no road reaches"), ("no_drone", "that no drone serves")):
            if summary[name]:
                counts.append(f"{summary[name]:,} {words}")
        facts = [self.headline(), ("Customers", "; ".join(counts))]
        if summary["median_road_min"] is not None:
            times = "{median_drone_min:.1f} min by drone, {median_road_min:.1f} min by road"
            facts.append(("Median time", times.format(**summary)))
        origins = "the depots" if self._source == DEPOTS else self._source
        return [*facts, ("Drives from", f"{origins} ({counted(len(self.origins), 'point')})")]

    def _reached_by_both(self) -> pd.DataFrame:
        table = self.table
        return table[table["gain_min"].notna() & (table["weight"] > 0)]

    def _median(self, column: str) -> float | None:
        if not len(both := self._reached_by_both()):
            return None
        values, weights = both[column].to_numpy(), both["weight"].to_numpy()
        # Taken from both ends, so that equal weights give the usual median of an even number.
        low, high = (
            sign * np.quantile(sign * values, 0.5, method="inverted_cdf", weights=weights) for sign in (1, -1)
        )
        return round(float(low + high) / 2, 2)


def compare_with_road(
    plan: Plan,
    origins: PointSource = DEPOTS,
    *,
    launch_min: float | str = default("launch_min"),
    road_start_min: float | str = default("road_start_min"),
    road_factor: float = default("road_factor"),
    crs: Any = None,
    encoding: str | None = None,
) -> RoadComparison:
    """Set the time of each flight against that of a drive on the city's own streets.

    The car keeps to one-way rules, access and speed limits, and meets no traffic and no red light. The last
    stretch from the street to the customer is walked.

    Parameters
    ----------
    plan : Plan
        The depots and flights.
    origins : str, path or table, default "depots"
        Where the cars set out: `"depots"`, `"amenity:VALUE"` or any source of points. Each customer is
        driven to from the one that is quickest.
    launch_min : float or str, default 0
        The minutes from an order to the drone's take-off, or a time with its unit, such as `"80s"`.
    road_start_min : float or str, default 0
        The minutes from an order to the start of the drive.
    road_factor : float, default 1
        How many times as long the drive takes in traffic.
    crs, encoding : optional
        How to read a table of origins that does not tell.

    Returns
    -------
    RoadComparison
        Both times and the gain for each customer, and the share for whom the drone is first.

    Raises
    ------
    InputError
        If a delay is negative, the origins cannot be read, or none of them lies near a street for cars.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> plan = em.plan_deliveries(em.fit_grid(em.load_preset("helsinki").city(), "all-open"), "random:20")
    >>> road = em.compare_with_road(plan, launch_min="80s", road_factor=1.5)
    >>> road.table.columns.tolist()[-3:]
    ['road_min', 'drone_min', 'gain_min']
    """
    check_plan(plan)
    delays, city = Delays.checked(launch_min, road_start_min, road_factor), plan.city
    with recording() as record, progress("Driving to the customers"):
        network = street_network(city)
        if is_from_depots(origins):
            source, depots = DEPOTS, plan.depots
            starts = depots[["geometry"]].assign(name="Depot " + depots["depot"].astype(str))
        else:
            source = str(origins).strip() if names_places(origins) else source_name(origins, "given points")
            starts = read_origins(origins, city, crs=crs, encoding=encoding)
        starts = origins_on_the_streets(starts, city, network)
        customers = plan.customers
        drives = network.drive(_in_metres(starts, city), _in_metres(customers, city))
        if missed := int((drives.origin < 0).sum()):
            warn(
                f"No road reaches {counted(missed, 'customer')}, whom the comparison leaves out. Their "
                "streets may be cut off at the edge of the area."
            )
    road_s = delays.road_factor * drives.drive_s + drives.walk_m / WALK_M_S
    table = pd.DataFrame(customers[["customer", "label", "depot", "weight"]])
    table["origin"] = starts["name"].reindex(drives.origin).to_numpy()
    table["walk_m"] = drives.walk_m.round(1)
    table["road_min"] = (delays.road_start_min + road_s / 60).round(2)
    table["drone_min"] = (delays.launch_min + _arrival_min(plan)).round(2)
    table["gain_min"] = (table["road_min"] - table["drone_min"]).round(2)
    starts = starts.assign(customers=np.bincount(drives.origin + 1, minlength=len(starts) + 1)[1:])
    comparison = RoadComparison(plan=plan, table=table, origins=starts, _source=source, _delays=delays)
    return comparison.with_record(record)


def is_from_depots(origins: object) -> bool:
    return isinstance(origins, str) and origins.strip().lower() == DEPOTS


def street_network(city: City) -> StreetNetwork:
    """Join the streets that are open to cars, and say which of their rules are not known."""
    streets = drivable(city.metric.streets)
    if streets.empty:
        raise InputError(
            "The map data has no street for cars. Use a download or an extract with its streets."
        )
    guessed = streets.length[streets["maxspeed_km_h"].isna()].sum() / streets.length.sum()
    if ROAD_RULES in city.lacks:
        warn(
            "This city was saved by an earlier release, so it lacks one-way rules, access and speed limits. "
            f"Every street is driven both ways at {DEFAULT_SPEED_KM_H:g} km/h. Read or download it again.",
            Rank.DECISIVE,
        )
    elif streets["maxspeed_km_h"].isna().all():
        warn(f"No street states a speed limit, so all are driven at {DEFAULT_SPEED_KM_H:g} km/h.")
    elif guessed:
        rank = Rank.NOTABLE if guessed > _MOSTLY_GUESSED else Rank.HOUSEKEEPING
        warn(f"{guessed:.0%} of the streets state no speed limit, and get the mean of their class.", rank)
    return StreetNetwork.of(streets, city.metric.water)


def read_origins(source: PointSource, city: City, *, crs: Any, encoding: str | None) -> GeoDataFrame:
    if names_places(source):
        table = find_places(city, str(source))
        names = cells_of(table["name"])
    else:
        read = read_sites(source, city.area, noun="origin", crs=crs, encoding=encoding)
        table, names = read.table, read.names
    labels = [name or f"Origin {number}" for number, name in enumerate(names, 1)]
    return GeoDataFrame({"name": labels}, geometry=table.geometry.to_numpy(), crs=WGS84)


def origins_on_the_streets(origins: GeoDataFrame, city: City, network: StreetNetwork) -> GeoDataFrame:
    is_near = network.origins_near_a_street(_in_metres(origins, city))
    far = f"more than {LONGEST_STRETCH_M:g} m from the city's streets"
    if not is_near.any():
        argument = spelled(python=option("origins"), command=option("road_from"))
        raise InputError(f"Every origin of a drive lies {far}. Check {argument}, or widen the area.")
    if count := int((~is_near).sum()):
        warn(f"Left out {counted(count, 'origin')} {far}, so the road may seem too slow.", Rank.DECISIVE)
    return origins[is_near].reset_index(drop=True)


def _in_metres(points: GeoDataFrame, city: City) -> XY:
    return city.frame.project(shapely.get_coordinates(points.geometry.to_numpy()))


def _arrival_min(plan: Plan) -> pd.Series[float]:
    """Give each customer's minutes from take-off to drop, from the trips, which even old plans hold."""
    customers = plan.customers
    flown = pd.Series(plan.trips.seconds_to_drop / 60, plan.routes["customer"])
    minutes = customers["customer"].map(flown).fillna(0).round(2)
    return minutes.where(customers["status"] == SERVED)
