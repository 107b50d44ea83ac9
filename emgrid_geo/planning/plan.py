"""The result: depots, routes and what they cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from geopandas import GeoDataFrame
from pandas import DataFrame, Series

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.notices import ranked
from emgrid_geo.base.options import default
from emgrid_geo.base.units import option_amount
from emgrid_geo.base.viewable import Chart, CopiedTable, Exportable
from emgrid_geo.city.city import City
from emgrid_geo.flight.checks import CHECKS
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.drone import Drone
from emgrid_geo.flight.profile import fly_routes
from emgrid_geo.flight.trips import Trips, measure_trips
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.models.flight_model import SERVED, FlightModel
from emgrid_geo.planning import curves
from emgrid_geo.planning.plan_facts import plan_facts
from emgrid_geo.planning.plan_options import check_count, check_time_limit
from emgrid_geo.planning.plan_tables import names_beside
from emgrid_geo.planning.search.depot_search import DepotChoice, SitingProblem
from emgrid_geo.planning.search.objectives import COVERAGE, OBJECTIVES
from emgrid_geo.planning.sites import SiteTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from emgrid_geo.assessment.result import Assessment

_ASSESSMENTS = ("road", "weather", "ground_risk")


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
    energy_kwh : float or None
        The energy of all deliveries, if the size of the drone's battery is known.
    optimal : bool
        Whether the depots are proven the best of the candidate sites, and as few as can be if that was asked.
    objective_value, lower_bound : float
        The total or the costliest flight, in the kilometres, minutes or watt-hours of `cost`, and a figure
        that no choice of sites beats for the same customers.
    lower_bound_km : float or None
        The same bound, if the cost is in kilometres.
    depots_lower_bound : int or None
        If the fewest depots were asked for, the least number that could meet the goal.
    covered_share : float or None
        The share of all parcels that arrive within `within_min` minutes of take-off, if a time was given.
    route_checks : dict
        How many routes are `clear`, `tight`, `unchecked` and in `conflict`.
    served : int
        How many customers are served.
    skipped : dict
        How many customers are not served, by reason.
    conflicts : int
        How many routes touch an obstacle or cannot keep their heights.
    battery_charges, battery_charges_lower_bound : int
        The charges that the deliveries use, and a number that no packing of them can beat.
    model, city, drone, method, objective, cost, within_min, altitude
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
    _value: float
    _hours: float | None = None
    _free_sites: dict[str, float | bool] | None = None
    assessments: tuple[Assessment, ...] = ()
    """Those that `assessed` has added."""

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        if "_question" in state:
            state = cls._from_first_release(state)
        elif not np.isnan(state["profiles"].drop_doubt_m).any():
            return state
        # The figures stay as they were stored, but missions need the true heights of both ends of a flight.
        model, stored = state["_problem"].model, state["profiles"]
        ends = (model.landing_places(stored.xy[rows]) for rows in (stored.starts[:-1], stored.starts[1:] - 1))
        routes = model.city.frame.to_metres(state["routes"].geometry.to_numpy())
        return state | {"profiles": fly_routes(routes, model, *ends)[1]}

    @staticmethod
    def _from_first_release(state: dict[str, Any]) -> dict[str, Any]:
        asked, answer = state["_question"], state["_answer"]  # as release 0.1 called them
        model, objective = asked.model, OBJECTIVES[asked.objective]
        conditions = FlightConditions(drone=asked.drone, altitude=model.rules.altitude)
        routes = model.city.frame.to_metres(state["routes"].geometry.to_numpy())
        profiles = Profiles.level(routes, conditions.altitude)
        return state | {
            "profiles": profiles,
            "trips": measure_trips(profiles, conditions),
            "_problem": SitingProblem(
                model=model,
                stops=asked.stops,
                conditions=conditions,
                objective=objective,
                existing=SiteTable.at(asked.existing),
                sites=None if asked.sites is None else SiteTable.at(asked.sites),
            ),
            "_value": state[f"{asked.objective}_km"],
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
        return self.model.rules.altitude

    @property
    def optimal(self) -> bool:
        return self._choice.optimal

    @property
    def cost(self) -> str:
        return self._problem.cost

    @property
    def within_min(self) -> float | None:
        return None if self._problem.within_s == np.inf else self._problem.within_s / 60

    @property
    def objective_value(self) -> float:
        if self.cost != "km":
            return self._value
        return self.longest_km if self.objective == "longest" else self.total_km

    @property
    def lower_bound(self) -> float:
        return self.objective_value if self.optimal else self._choice.lower_bound

    @property
    def lower_bound_km(self) -> float | None:
        return self.lower_bound if self.cost == "km" else None

    @property
    def depots_lower_bound(self) -> int | None:
        return self._choice.fewest_bound

    @property
    def covered_share(self) -> float | None:
        if self.within_min is None:
            return None
        customers = self.customers
        return float(np.average(customers["in_time"], weights=customers["weight"]))

    @property
    def route_checks(self) -> dict[str, int] | None:
        """It is None for a plan that release 0.1 made, whose routes were never checked so."""
        routes = self.routes
        return (
            {check: int((routes["check"] == check).sum()) for check in CHECKS} if "check" in routes else None
        )

    @property
    def energy_kwh(self) -> float | None:
        deliveries = self.deliveries
        is_known = "energy_wh" in deliveries and self.drone.battery_wh is not None
        return float(deliveries["energy_wh"].sum()) / 1000 if is_known else None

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

    def km_by_depots(
        self, up_to: int | None = None, *, time_limit: float | str = default("time_limit")
    ) -> Chart:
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
        seconds = check_time_limit(option_amount("time_limit", time_limit))
        return curves.km_by_depots(self._problem, self._choice, self._value, last, seconds)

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
        by_delivery = np.asarray(shares.reindex(deliveries["customer"], fill_value=0.0), dtype=np.float64)
        parcel_kg = float(deliveries["parcel_kg"].mean()) if "parcel_kg" in deliveries else None
        return curves.km_by_deliveries(
            deliveries["round_trip_km"].to_numpy(), by_delivery, self.conditions, parcel_kg
        )

    def side_view(self, customer: int | str, ax: Axes | None = None) -> Axes:
        """Draw one route from the side, with the ground, roofs and zones beneath the flight.

        Parameters
        ----------
        customer : int or str
            The customer's number or label, as in `customers`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            Its axes are the metres along the route and the height.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> plan = em.plan_deliveries(grid, "random:20")
        >>> plan.side_view(plan.routes["customer"][0]).has_data()
        True
        """
        from emgrid_geo.maps.side_view import draw_side_view

        return draw_side_view(self, customer, ax)

    def save(
        self,
        folder: FilePath,
        *,
        missions: bool = False,
        autopilot: str = default("autopilot"),
        charts: Sequence[Chart] = (),
        assessments: Sequence[Assessment] = (),
    ) -> Path:
        """Write the layers, styles, map, figure and summary into a folder, whole or not at all.

        Parameters
        ----------
        folder : str or path
            It is made if it does not exist. Files of your own in it are left as they are.
        missions : bool, default False
            Whether to add a flight mission for each delivery.
        autopilot : {"ardupilot", "px4"}, default "ardupilot"
            The autopilot for which the missions are written.
        charts : sequence of Chart, optional
            Each adds a table and a picture.
        assessments : sequence, optional
            Results of `compare_with_road`, `weather_availability` and `ground_risk` for this plan. Each adds
            its figures to the summary, its layers to the maps, and a table and a picture of its own.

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
        whole = self.assessed(assessments)
        charts = [*charts, *(chart for each in whole.assessments for chart in each.charts())]
        return whole._write_folder(folder, missions=missions, autopilot=autopilot, charts=charts)

    def assessed(self, assessments: Sequence[Assessment]) -> Plan:
        """This plan with the columns, layers, figures and warnings of its assessments, for the outputs."""
        if not isinstance(assessments, Sequence):
            assessments = [assessments]
        if not assessments:
            return self
        self._check_assessments(assessments)
        added = {name: each.table[name].to_numpy() for each in assessments for name in each.customer_columns}
        customers = self.customers
        theirs = [name for name in customers.columns if name != "geometry"]
        return replace(
            self,
            customers=customers.rename(columns=names_beside(theirs, added)).assign(**added),
            assessments=tuple(sorted(assessments, key=lambda each: _ASSESSMENTS.index(each.key))),
            warnings=ranked(message for each in (self, *assessments) for message in each.warnings),
            inputs=tuple(dict.fromkeys(path for each in (self, *assessments) for path in each.inputs)),
        )

    def _check_assessments(self, assessments: Sequence[Assessment]) -> None:
        keys = [getattr(each, "key", None) for each in assessments]
        for each, key in zip(assessments, keys, strict=True):
            if key not in _ASSESSMENTS:
                raise InputError(
                    f"A {type(each).__name__} is no assessment. Give results of compare_with_road, "
                    "weather_availability and ground_risk."
                )
            if keys.count(key) > 1:
                raise InputError(f"A folder holds one assessment of the {key}. Save the other elsewhere.")
            # A plan that was pickled apart from its assessment is the same plan, but another object.
            other = each.plan
            if other is not self and not (
                other.customers.equals(self.customers) and other.routes.equals(self.routes)
            ):
                raise InputError(
                    f"The assessment of the {key} belongs to another plan. Make it from this one."
                )

    def layers(self) -> dict[str, GeoDataFrame]:
        heat = {} if self._site_costs is None else {"site_costs": self._site_costs.copy()}
        own = {"routes": self.routes, "customers": self.customers, "depots": self.depots}
        assessed = {name: layer for each in self.assessments for name, layer in each.own_layers().items()}
        return self.model.layers() | heat | own | assessed

    def tables(self) -> dict[str, DataFrame]:
        return {"deliveries": self.deliveries} | {each.key: each.table for each in self.assessments}

    def summary(self) -> dict[str, Any]:
        model, obstacles, terrain = self.model.summary(), self.model.obstacles, self.city.terrain
        del model["warnings"]
        places = self.depots.get_coordinates().to_numpy().tolist()
        return model | {
            "method": self.method,
            "objective": self.objective,
            "cost": self.cost,
            "optimal": self.optimal,
            "depots": [{"lon": round(lon, 7), "lat": round(lat, 7)} for lon, lat in places],
            "depots_lower_bound": self.depots_lower_bound,
            "customers": {"served": self.served, "skipped": sum(self.skipped.values())},
            "skipped_by_reason": self.skipped,
            "deliveries": len(self.deliveries),
            "total_km": round(self.total_km, 3),
            "longest_km": round(self.longest_km, 3),
            "lower_bound_km": _rounded(self.lower_bound_km, 3),
            "objective_value": round(self.objective_value, 3),
            "lower_bound": round(self.lower_bound, 3),
            "free_sites": self._free_sites and dict(self._free_sites),
            "flight_min": round(self.flight_min, 1),
            "energy_kwh": _rounded(self.energy_kwh, 3),
            **self._service_summary(),
            "altitude_m": self.altitude,
            "ceiling_m": obstacles.rules.effective_ceiling,
            "terrain": None if terrain is None else terrain.summary(),
            "surface": None if self.city.surface is None else self.city.surface.summary(),
            "wind": {"m_s": float(self.conditions.wind), "from_deg": float(self.conditions.wind_from)},
            "route_checks": self.route_checks,
            "conflicts": self.conflicts,
            "unknown_heights": obstacles.unknown_heights,
            "assumed_height_m": obstacles.rules.assumed_height,
            "battery_charges": self.battery_charges,
            "battery_charges_lower_bound": self.battery_charges_lower_bound,
            **self._fleet_summary(),
            **dict.fromkeys(_ASSESSMENTS),
            **{each.key: each.summary() for each in self.assessments},
            "drone": asdict(self.drone),
            "warnings": list(self.warnings),
        }

    def facts(self) -> list[tuple[str, str]]:
        facts = plan_facts(self)
        after_the_answer = [label for label, _ in facts].index("Total")
        facts[after_the_answer:after_the_answer] = [each.headline() for each in self.assessments]
        return facts

    def _service_summary(self) -> dict[str, Any]:
        customers, arrival, most = self.customers, None, None
        served = customers[customers["status"] == SERVED]
        if "arrival_min" in served and served["weight"].any():
            weights = served["weight"].to_numpy()
            median, p90 = np.quantile(
                served["arrival_min"], [0.5, 0.9], method="inverted_cdf", weights=weights
            )
            arrival = {"median": float(median), "p90": float(p90)}
        if self._problem.objective == COVERAGE:
            most = self._problem.share_in_time(self._choice.least_late)
        return {
            "within_min": self.within_min,
            "covered_share": _rounded(self.covered_share, 6),
            "covered_share_upper_bound": _rounded(most, 6),
            "arrival_min": arrival,
            "drop_points": {
                "median_m": round(float(served["snap_m"].median()), 1),
                "max_m": round(float(served["snap_m"].max()), 1),
                "at_depot": len(served) - len(self.trips),
            },
        }

    def _fleet_summary(self) -> dict[str, Any]:
        depots, names = self.depots, ("drones", "drones_lower_bound", "batteries", "batteries_lower_bound")
        return {"hours": self._hours} | {name: self._hours and int(depots[name].sum()) for name in names}


def _rounded(figure: float | None, digits: int) -> float | None:
    return None if figure is None else round(figure, digits)
