"""The result: depots, routes and what they cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from geopandas import GeoDataFrame
from pandas import DataFrame, Series

from emgrid_geo.base.files import FilePath
from emgrid_geo.base.options import default
from emgrid_geo.base.text import counted
from emgrid_geo.base.viewable import Chart, CopiedTable, Exportable
from emgrid_geo.city.city import City
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.drone import Drone
from emgrid_geo.flight.trips import Trips, measure_trips
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.models.flight_model import SERVED, FlightModel
from emgrid_geo.planning import curves
from emgrid_geo.planning.depots import DepotChoice, SitingProblem
from emgrid_geo.planning.objectives import OBJECTIVES
from emgrid_geo.planning.plan_options import check_count, check_time_limit

_DEPOTS_LISTED = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Exportable):
    """Hold the depots and flights for a set of customers. Kilometres and minutes count round trips.

    `plan_deliveries` makes one. Its tables are copies, in longitude and latitude.

    Attributes
    ----------
    depots : geopandas.GeoDataFrame
        A point for each depot, with its number from 1, its `customers` and its `total_km`.
    routes : geopandas.GeoDataFrame
        A line from the depot to each customer's drop point, with its `length_m` one way.
    customers : geopandas.GeoDataFrame
        The customers inside the area: their own columns, then `depot`, `status` and more.
    deliveries : pandas.DataFrame
        A row for each parcel, with the number of the battery `charge` that flies it.
    total_km, longest_km : float
        The distance flown for all served customers by their weights, and for the longest delivery.
    flight_min : float
        The time in the air for all deliveries.
    optimal : bool
        Whether the depots are proven the best of the candidate sites.
    lower_bound_km : float
        No choice of sites that reaches as many parcels does better on the objective.
    served : int
        How many customers are served.
    skipped : dict
        How many customers are not served, by reason.
    conflicts : int
        How many routes touch an obstacle.
    battery_charges, battery_charges_lower_bound : int
        The charges that the deliveries use, and a number that no packing of them can beat.
    model, city, drone, method, objective, altitude
        What the plan was made with.
    warnings : tuple of str
        Everything that was skipped, guessed or not proven.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
    >>> plan = em.plan_deliveries(grid, "random:20")
    >>> plan.served, plan.lower_bound_km == plan.total_km
    (20, True)
    """

    title = "Delivery plan"

    depots: CopiedTable[GeoDataFrame] = CopiedTable()
    routes: CopiedTable[GeoDataFrame] = CopiedTable()
    customers: CopiedTable[GeoDataFrame] = CopiedTable()
    deliveries: CopiedTable[DataFrame] = CopiedTable()
    method: str
    total_km: float
    longest_km: float
    battery_charges_lower_bound: int
    profiles: Profiles
    trips: Trips
    """The waypoints and the round trips, row for row with `routes`."""
    warnings: tuple[str, ...]
    inputs: tuple[Path, ...]
    _skipped: tuple[tuple[str, int], ...]
    _site_costs: GeoDataFrame | None
    _problem: SitingProblem
    _choice: DepotChoice

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        if "_question" not in state:
            return state
        asked, answer = state["_question"], state["_answer"]  # as release 0.1 called them
        model, objective = asked.model, OBJECTIVES[asked.objective]
        conditions = FlightConditions(drone=asked.drone, altitude=model.obstacles.altitude)
        routes = model.city.frame.to_metres(state["routes"].geometry.to_numpy())
        profiles = Profiles.level(routes, conditions.altitude)
        return state | {
            "profiles": profiles,
            "trips": measure_trips(profiles, conditions),
            "_problem": SitingProblem(model, asked.stops, conditions, objective, asked.existing, asked.sites),
            "_choice": DepotChoice(answer.depots, answer.optimal, answer.lower_bound_m / 1000),
        }

    @property
    def model(self) -> FlightModel:
        """The grid or airspace that was flown."""
        return self._problem.model

    @property
    def city(self) -> City:
        return self.model.city

    @property
    def drone(self) -> Drone:
        return self.conditions.drone

    @property
    def conditions(self) -> FlightConditions:
        return self._problem.conditions

    @property
    def objective(self) -> str:
        return self._problem.objective.name

    @property
    def altitude(self) -> float:
        return self.model.obstacles.altitude

    @property
    def optimal(self) -> bool:
        return self._choice.optimal

    @property
    def lower_bound_km(self) -> float:
        reached = self.total_km if self.objective == "total" else self.longest_km
        return reached if self.optimal else min(reached, self._choice.lower_bound)

    @property
    def served(self) -> int:
        return int((self.customers["status"] == SERVED).sum())

    @property
    def skipped(self) -> dict[str, int]:
        """How many customers are not served, by reason."""
        return dict(self._skipped)

    @property
    def conflicts(self) -> int:
        """How many routes touch an obstacle."""
        return int(self.routes["conflict"].sum())

    @property
    def flight_min(self) -> float:
        return float(self.deliveries["flight_min"].sum())

    @property
    def battery_charges(self) -> int:
        return int(self.deliveries["charge"].nunique())

    def km_by_depots(self, up_to: int | None = None, *, time_limit: float = default("time_limit")) -> Chart:
        """Find the best result for each number of depots.

        Parameters
        ----------
        up_to : int, optional
            The largest number of depots, by default this plan's. At most twelve numbers are tried.
        time_limit : float, default 60
            The seconds that all the searches share.

        Returns
        -------
        Chart
            Its `table` has a row for each number, and its `plot` draws the curve.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> plan = em.plan_deliveries(grid, "random:20")
        >>> plan.km_by_depots(3).table["depots"].tolist()
        [1, 2, 3]
        """
        last = len(self._choice.depots) if up_to is None else check_count(up_to, "up_to")
        return curves.km_by_depots(self._problem, self._choice, last, check_time_limit(time_limit))

    def km_by_deliveries(self) -> Chart:
        """Set the kilometres of the first n deliveries against what one battery flies.

        Returns
        -------
        Chart
            Its `table` has a row for each n, and its `plot` draws the lines.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> plan = em.plan_deliveries(grid, "random:20")
        >>> len(plan.km_by_deliveries().table)
        21
        """
        deliveries = self.deliveries
        shares = Series(self.trips.battery_share, index=self.routes["customer"])
        by_delivery = shares.reindex(deliveries["customer"], fill_value=0.0).to_numpy(dtype=np.float64)
        return curves.km_by_deliveries(deliveries["round_trip_km"].to_numpy(), by_delivery, self.conditions)

    def save(self, folder: FilePath, *, missions: bool = False, charts: Sequence[Chart] = ()) -> Path:
        """Write the layers, styles, map, figure and summary into a folder, whole or not at all.

        Parameters
        ----------
        folder : str or path
            It is made if it does not exist. Files of your own in it are left as they are.
        missions : bool, default False
            Whether to add a flight mission for each delivery.
        charts : sequence of Chart, optional
            Each adds a table and a picture.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        EMGridError
            If the folder cannot be written. An earlier result in it is then left as it was.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> plan = em.plan_deliveries(grid, "random:20")
        >>> (plan.save("out") / "routes.geojson").exists()
        True
        """
        return self._write_folder(folder, missions=missions, charts=charts)

    def layers(self) -> dict[str, GeoDataFrame]:
        heat = {} if self._site_costs is None else {"site_costs": self._site_costs.copy()}
        own = {"routes": self.routes, "customers": self.customers, "depots": self.depots}
        return self.model.layers() | heat | own

    def tables(self) -> dict[str, DataFrame]:
        return {"deliveries": self.deliveries}

    def summary(self) -> dict[str, Any]:
        model = self.model.summary()
        del model["warnings"]
        return model | {
            "method": self.method,
            "objective": self.objective,
            "optimal": self.optimal,
            "depots": [{"lon": round(lon, 7), "lat": round(lat, 7)} for lon, lat in self._depot_places()],
            "customers": {"served": self.served, "skipped": sum(self.skipped.values())},
            "skipped_by_reason": self.skipped,
            "deliveries": len(self.deliveries),
            "total_km": round(self.total_km, 3),
            "longest_km": round(self.longest_km, 3),
            "lower_bound_km": round(self.lower_bound_km, 3),
            "flight_min": round(self.flight_min, 1),
            "altitude_m": self.altitude,
            "conflicts": self.conflicts,
            "unknown_heights": self.model.obstacles.unknown_heights,
            "assumed_height_m": self.model.obstacles.assumed_height,
            "battery_charges": self.battery_charges,
            "battery_charges_lower_bound": self.battery_charges_lower_bound,
            "drone": asdict(self.drone),
            "warnings": list(self.warnings),
        }

    def facts(self) -> list[tuple[str, str]]:
        skipped = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in self._skipped)
        proof = "proven best" if self.optimal else f"not proven best; at least {self.lower_bound_km:,.2f} km"
        total_proof, longest_proof = (f" ({proof})", "") if self.objective == "total" else ("", f" ({proof})")
        charges, fewest = self.battery_charges, self.battery_charges_lower_bound
        trips = counted(len(self.deliveries), "delivery", "deliveries")
        return [
            *self._depot_facts(),
            ("Customers", f"{self.served:,} served" + (f"; skipped: {skipped}" if skipped else "")),
            ("Total", f"{self.total_km:,.1f} km of round trips{total_proof}"),
            ("Longest delivery", f"{self.longest_km:,.2f} km there and back{longest_proof}"),
            (
                "Flight time",
                f"{self.flight_min / 60:,.1f} h for {trips}",
            ),
            ("Battery charges", f"{charges:,}" + (f" (at least {fewest:,})" if fewest < charges else "")),
            (
                "Conflicts",
                f"{self.conflicts:,} of {counted(len(self.routes), 'route')} at {self.altitude:g} m",
            ),
            ("Model", f"{self.model.describe()}; method {self.method}"),
            ("Drone", str(self.drone)),
        ]

    def _depot_places(self) -> list[list[float]]:
        return list(self.depots.get_coordinates().to_numpy().tolist())

    def _depot_facts(self) -> list[tuple[str, str]]:
        depots = self.depots
        places = [f"lon {lon:.5f}, lat {lat:.5f}" for lon, lat in self._depot_places()]
        if len(depots) == 1:
            return [("Depot", places[0])]
        if len(depots) > _DEPOTS_LISTED:
            return [("Depots", f"{len(depots):,}")]
        return [
            (f"Depot {number}", f"{place}: {counted(customers, 'customer')}{', existing' * is_built}")
            for number, place, customers, is_built in zip(
                depots["depot"], places, depots["customers"], depots["existing"], strict=True
            )
        ]
