"""The result: depots, routes and what they cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from geopandas import GeoDataFrame
from pandas import DataFrame

from emgrid_geo.base.files import FilePath
from emgrid_geo.base.text import counted
from emgrid_geo.base.viewable import Chart, CopiedTable, Exportable
from emgrid_geo.city.city import City
from emgrid_geo.flight.drone import Drone
from emgrid_geo.models.flight_model import SERVED, FlightModel
from emgrid_geo.planning import curves
from emgrid_geo.planning.options import check_count, check_time_limit
from emgrid_geo.planning.siting import Answer, Question

_DEPOTS_LISTED = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Exportable):
    """Depots and flights for a set of customers. Kilometres and minutes count round trips.

    Attributes:
        depots: Points with `depot` (from 1), `customers`, `total_km` and `existing`.
        routes: A line from the depot to each customer's drop point, with `length_m` (one way) and `conflict`.
        customers: The customers inside the area: their own columns, then `depot`, `status` and more.
        deliveries: A row a parcel, with the number of the battery `charge` that flies it.
        total_km: The distance flown to serve every served customer's weight.
        longest_km: The longest delivery.
        lower_bound_km: No choice of sites does better on the objective, for the customers served.
        optimal: The depots are proven the best of the candidate sites.
        battery_charges_lower_bound: No packing of these deliveries needs fewer charges.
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
    warnings: tuple[str, ...]
    inputs: tuple[Path, ...]
    _skipped: tuple[tuple[str, int], ...]
    _site_costs: GeoDataFrame | None
    _question: Question
    _answer: Answer

    @property
    def model(self) -> FlightModel:
        """The grid or airspace that was flown."""
        return self._question.model

    @property
    def city(self) -> City:
        return self.model.city

    @property
    def drone(self) -> Drone:
        return self._question.drone

    @property
    def objective(self) -> str:
        return self._question.objective

    @property
    def altitude(self) -> float:
        return self.model.obstacles.altitude

    @property
    def optimal(self) -> bool:
        return self._answer.optimal

    @property
    def lower_bound_km(self) -> float:
        reached = self.total_km if self.objective == "total" else self.longest_km
        return reached if self.optimal else min(reached, self._answer.lower_bound_m / 1000)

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

    def km_by_depots(self, up_to: int | None = None, *, time_limit: float = 60) -> Chart:
        """The best result for each number of depots, up to this plan's unless told: `.table` and `.plot()`.

        At most twelve numbers are tried, within `time_limit` seconds in all.
        """
        last = len(self._answer.depots) if up_to is None else check_count(up_to, "up_to")
        return curves.km_by_depots(self._question, self._answer, last, check_time_limit(time_limit))

    def km_by_deliveries(self) -> Chart:
        """Kilometres against the number of deliveries, with the one-battery line: `.table` and `.plot()`."""
        return curves.km_by_deliveries(self.deliveries, self.drone)

    def save(self, folder: FilePath, *, missions: bool = False, charts: Sequence[Chart] = ()) -> Path:
        """Write layers, styles, map, figure and summary into `folder`, whole or not at all.

        `missions` adds flight missions; each of `charts` adds a table and a picture.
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
            ("Model", self._model_fact()),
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

    def _model_fact(self) -> str:
        grid = self.model.grid_summary()
        shape = (
            f" {grid['rows']} x {grid['cols']}, border column {grid['border']}, "
            f"{grid['block_m']:.0f} m blocks, {grid['fit']} fit"
            if grid
            else ""
        )
        return f"{self.model.kind}{shape}; method {self.method}"
