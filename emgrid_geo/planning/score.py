"""How much the grid's idealisation costs on routes that can be flown."""

from dataclasses import dataclass

import numpy as np

from emgrid_geo.base.arrays import XY, number_points
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted, html_summary
from emgrid_geo.models.flight_model import SERVED, FlightModel, Placement
from emgrid_geo.pickles import Stored
from emgrid_geo.planning.demand import Demand, place_demand


@dataclass(frozen=True)
class AirspaceScore(Stored):
    """The grid's depot in the airspace, over the customers that both models serve.

    Attributes:
        grid_km: The total that the grid claims.
        flown_km: The total from the same depot on airspace routes.
        best_km: The total from the airspace's own best depot.
        lost_km: What building at the grid's depot loses.
        depot_moved_m: How far the grid's depot had to move to stand clear and on land.
        depots_apart_m: The distance between the two models' depots.
        median_error_percent: How far the grid's distance to a customer is off the airspace's.
        p90_error_percent: The same, at the ninetieth percentile.
    """

    customers: int
    grid_km: float
    flown_km: float
    best_km: float
    lost_km: float
    depot_moved_m: float
    depots_apart_m: float
    median_error_percent: float
    p90_error_percent: float

    def facts(self) -> list[tuple[str, str]]:
        share = f" ({self.lost_km / self.best_km:.1%})" if self.best_km else ""
        return [
            ("In the airspace", f"the grid's depot flies {self.flown_km:,.1f} km, not {self.grid_km:,.1f}"),
            ("Airspace optimum", f"{self.best_km:,.1f} km, from {self.depots_apart_m:,.0f} m away"),
            ("The grid loses", f"{self.lost_km:,.1f} km{share}"),
            (
                "Its distances are off",
                f"by a median {self.median_error_percent:.1f}%; "
                f"one in ten by over {self.p90_error_percent:.1f}%",
            ),
        ]

    def _repr_html_(self) -> str:
        return html_summary("The grid's depot in the airspace", self.facts())


def score_in_airspace(
    grid: FlightModel, airspace: FlightModel, demand: Demand, on_grid: Placement, depot: XY
) -> tuple[AirspaceScore, XY]:
    """The score of the grid's `depot`, and the airspace's own best site."""
    in_air = place_demand(airspace, demand)
    standing = _where_it_can_stand(airspace, depot)
    counts = (on_grid.status == SERVED) & (in_air.status == SERVED) & (demand.weights > 0)
    stops, stop_of = number_points(in_air.stops[counts])
    flown = airspace.distances(stops, standing)[stop_of, 0]
    counts[counts], flown = np.isfinite(flown), flown[np.isfinite(flown)]
    if not counts.any():
        raise InputError(
            "No route leads from the grid's depot to any customer. Check --no-fly and --altitude."
        )
    if missing := int((~counts & (demand.weights > 0)).sum()):
        warn(f"The airspace score leaves out {counted(missing, 'customer')} whom no route reaches.")
    weights = demand.weights[counts]
    stops, stop_of = number_points(in_air.stops[counts])
    best = airspace.best_site(stops, np.bincount(stop_of, weights).astype(np.float64), "exact").site
    flown_km, best_km = (
        float(weights @ flown) / 500,
        float(weights @ airspace.distances(stops, best)[stop_of, 0]) / 500,
    )
    if flown_km <= best_km:  # the grid's depot need not be among the airspace's candidates
        best, best_km = standing, flown_km
    claimed = grid.distances(on_grid.stops[counts], depot)[:, 0]
    errors = 100 * np.abs(claimed[flown > 0] / flown[flown > 0] - 1)
    median, p90 = np.percentile(errors, [50, 90]) if len(errors) else (0, 0)
    score = AirspaceScore(
        customers=int(counts.sum()),
        grid_km=float(weights @ claimed) / 500,
        flown_km=flown_km,
        best_km=best_km,
        lost_km=flown_km - best_km,
        depot_moved_m=float(np.linalg.norm(standing - depot)),
        depots_apart_m=float(np.linalg.norm(best - depot)),
        median_error_percent=float(median),
        p90_error_percent=float(p90),
    )
    return score, best


def _where_it_can_stand(airspace: FlightModel, depot: XY) -> XY:
    placement = airspace.place_sites(depot)
    if placement.status[0] == SERVED:
        return placement.stops
    sites = airspace.candidate_sites()
    gaps = np.hypot(*(sites - depot).T)
    warn(
        f"The grid's depot cannot be built ({placement.reason[0]}); "
        f"it is scored from {gaps.min():.0f} m away."
    )
    return sites[[int(gaps.argmin())]]
