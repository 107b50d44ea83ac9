"""Every method on the user's own city, and what the grid's depot is worth in the real airspace."""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from geopandas import GeoDataFrame
from pandas import DataFrame

from emgrid_geo.base.arrays import XY, number_points
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.options import default
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import recording, warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted, html_summary
from emgrid_geo.base.viewable import CopiedTable, Exportable
from emgrid_geo.city.city import City
from emgrid_geo.flight.trips import round_trip_km
from emgrid_geo.models.flight_model import SERVED, FlightModel, Placement
from emgrid_geo.pickles import Stored
from emgrid_geo.planning.audit import audit_heights
from emgrid_geo.planning.deliveries import check_model
from emgrid_geo.planning.demand import (
    CustomerSource,
    Demand,
    Stops,
    gather_demand,
    merge_stops,
    place_demand,
)
from emgrid_geo.planning.plan_tables import point_layer, site_cost_layer
from emgrid_geo.planning.search.depot_search import best_single_site
from emgrid_geo.readers.customers import Column


@dataclass(frozen=True)
class AirspaceScore(Stored):
    """Hold the figures of the grid's depot in the airspace, over the customers that both models serve.

    Attributes
    ----------
    customers : int
        How many customers both models serve.
    grid_km : float
        The total that the grid claims.
    flown_km : float
        The total from the same depot on airspace routes.
    best_km : float
        The total from the airspace's own best depot.
    lost_km : float
        What building at the grid's depot loses.
    depot_moved_m : float
        How far the grid's depot had to move to stand clear and on land.
    depots_apart_m : float
        The distance between the two models' depots.
    median_error_percent, p90_error_percent : float
        How far the grid's distance to a customer is off the airspace's, at the median and at the 90th
        percentile.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
    >>> airspace = em.build_airspace(grid.city, "all-open")
    >>> em.compare(grid, "random:10", airspace=airspace).airspace.lost_km >= 0
    True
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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Exportable):
    """Hold the depot that each method finds for the least total, whatever the drone's range.

    `compare` makes one.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each method: `row`, `col`, `lon`, `lat`, `total_km`, its `ratio` to the optimum, whether
        the method proves itself `optimal`, and its `seconds`.
    depots : geopandas.GeoDataFrame
        Each distinct depot, with the methods that chose it as its `label`.
    site_costs : geopandas.GeoDataFrame
        Every candidate site, with its `total_km` and the `extra_percent` over the best.
    airspace : AirspaceScore or None
        The grid's depot scored in the airspace, if one was given.
    warnings : tuple of str
        Everything that was skipped or guessed.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
    >>> em.compare(grid, "random:10").table["ratio"].min().item()
    1.0
    """

    title = "Comparison"

    model: FlightModel
    table: CopiedTable[DataFrame] = CopiedTable()
    depots: CopiedTable[GeoDataFrame] = CopiedTable()
    site_costs: CopiedTable[GeoDataFrame] = CopiedTable()
    airspace: AirspaceScore | None
    warnings: tuple[str, ...]
    inputs: tuple[Path, ...]
    _served: int
    _skipped: int

    @property
    def city(self) -> City:
        return self.model.city

    def save(self, folder: FilePath) -> Path:
        """Write the table, layers, map and summary into a folder, whole or not at all.

        Parameters
        ----------
        folder : str or path
            It is made if it does not exist. Files of your own in it are left as they are.

        Returns
        -------
        pathlib.Path
            The folder.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
        >>> (em.compare(grid, "random:10").save("methods") / "comparison.csv").exists()
        True
        """
        return self._write_folder(folder)

    def layers(self) -> dict[str, GeoDataFrame]:
        return self.model.layers() | {"site_costs": self.site_costs, "depots": self.depots}

    def tables(self) -> dict[str, DataFrame]:
        return {"comparison": self.table}

    def summary(self) -> dict[str, Any]:
        return self.model.summary() | {
            "customers": {"served": self._served, "skipped": self._skipped},
            # Times differ from run to run, and the summary must not.
            "methods": self.table.drop(columns="seconds").to_dict("records"),
            "airspace_score": self.airspace
            and {key: round(value, 3) for key, value in asdict(self.airspace).items()},
            "warnings": list(self.warnings),
        }

    def facts(self) -> list[tuple[str, str]]:
        table = self.table
        worst = table.iloc[int(table["ratio"].argmax())]
        facts = [
            ("Customers", f"{self._served:,} served, {self._skipped:,} skipped"),
            ("Optimum", f"{table['total_km'].iloc[0]:,.1f} km of round trips"),
            ("Methods", f"{(table['ratio'] == 1).sum()} of {len(table)} find it"),
        ]
        if worst["ratio"] > 1:
            facts.append(("Worst", f"{worst['method']}, {worst['ratio'] - 1:.2%} more"))
        near = int((self.site_costs["extra_percent"] <= 5).sum())
        facts.append(("Within 5%", f"{near:,} of {counted(len(self.site_costs), 'site')}"))
        return facts + (self.airspace.facts() if self.airspace else [])

    def _repr_html_(self) -> str:
        return html_summary(self.title, self.facts(), self.warnings) + self.table.to_html(index=False)


def compare(
    model: FlightModel,
    customers: CustomerSource = None,
    *,
    airspace: FlightModel | None = None,
    weight: Column | None = None,
    population: bool | None = None,
    lon: str | None = None,
    lat: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
    seed: int = default("seed"),
) -> Comparison:
    """Run every method that applies on a flight model, and measure the total from every site.

    Parameters
    ----------
    model : CityGrid or Airspace
        What `fit_grid` or `build_airspace` gave.
    customers : file, table or str, optional
        Whom to serve, as in `plan_deliveries`.
    airspace : Airspace, optional
        An airspace of the same city, in which the best depot is also scored on routes that can be flown.
    weight, population, lon, lat, crs, encoding, seed
        As in `plan_deliveries`.

    Returns
    -------
    Comparison
        A table with a row for each method, and the cost of every site.

    Raises
    ------
    InputError
        If the two models cover different areas, or no one depot reaches every customer.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
    >>> em.compare(grid, "random:10").table["method"].tolist()
    ['exact', 'opt-p', 's-opt-p', 'cemb-p', 'cmeb-p', 'cmall-p']
    """
    models = [model] if airspace is None else [model, airspace]
    for each in models:
        check_model(each)
        if not each.city.area.equals(model.city.area):
            raise InputError("The grid and the airspace cover different areas. Make both from one City.")
    with recording(*models) as record:
        demand = gather_demand(
            model,
            customers,
            weight=weight,
            population=population,
            lon=lon,
            lat=lat,
            crs=crs,
            encoding=encoding,
            seed=seed,
        )
        placement = place_demand(model, demand)
        served = placement.status == SERVED
        stops, _ = merge_stops(demand, placement)
        table, sites = _run_methods(model, stops)
        site_costs = site_cost_layer(model, stops, model.candidate_sites())
        depots = table.assign(x=sites[:, 0], y=sites[:, 1]).groupby(["x", "y"], sort=False, as_index=False)
        marks = depots.agg(total_km=("total_km", "first"), label=("method", ", ".join))
        score = None
        if airspace is not None:
            audit_heights(airspace)
            score, best = _score_in_airspace(model, airspace, demand, placement, sites[:1])
            marks.loc[len(marks)] = [*best[0], round(score.best_km, 3), "best in the airspace"]
    columns: dict[str, object] = {
        "depot": np.arange(1, len(marks) + 1),
        "customers": int(served.sum()),
        "total_km": marks["total_km"],
        "existing": False,
        "label": marks["label"],
    }
    return Comparison(
        model=model,
        table=table,
        depots=point_layer(model.city.frame, marks[["x", "y"]].to_numpy(dtype=float), columns),
        site_costs=site_costs,
        airspace=score,
        warnings=record.warnings,
        inputs=record.inputs,
        _served=int(served.sum()),
        _skipped=sum(demand.skipped.values()) + int((~served).sum()),
    )


def _run_methods(model: FlightModel, stops: Stops) -> tuple[DataFrame, XY]:
    methods = model.methods(has_customers=not stops.is_default)
    picks, proofs, seconds = [], [], []
    best_single_site(model, stops, "exact")  # so that no method is charged for the model's first-use set-up
    with progress("Running every method", total=len(methods)) as advance:
        for method in methods:
            started = time.perf_counter()
            site, optimal = best_single_site(model, stops, method)
            seconds.append(time.perf_counter() - started)
            picks.append(site)
            proofs.append(optimal)
            advance()
    sites = np.concatenate(picks)
    counts = stops.weights > 0
    distances = model.distances(stops.xy[counts], sites)
    if not np.isfinite(distances).all():
        raise InputError(
            "No one depot reaches every customer, so totals cannot be compared. "
            f"Make a plan with more {option('depots')}."
        )
    km = round_trip_km(stops.weights[counts] @ distances)
    lonlat = model.city.frame.unproject(sites)
    table = DataFrame({"method": methods, **model.site_columns(sites)})
    table[["lon", "lat"]] = lonlat.round(7)
    ratio = km / km[0] if km[0] else np.where(km > 0, np.inf, 1.0)
    return table.assign(
        total_km=km.round(3), ratio=ratio.round(6), optimal=proofs, seconds=np.round(seconds, 6)
    ), sites


def _score_in_airspace(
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
            "No route leads from the grid's depot to any customer. "
            f"Check {option('no_fly')} and {option('altitude')}."
        )
    if missing := int((~counts & (demand.weights > 0)).sum()):
        warn(f"The airspace score leaves out {counted(missing, 'customer')} whom no route reaches.")
    weights = demand.weights[counts]
    stops, stop_of = number_points(in_air.stops[counts])
    at_stops = np.bincount(stop_of, weights).astype(np.float64)
    best, _ = best_single_site(airspace, Stops(stops, at_stops, np.ceil(at_stops), is_default=False), "exact")
    flown_km = round_trip_km(float(weights @ flown))
    best_km = round_trip_km(float(weights @ airspace.distances(stops, best)[stop_of, 0]))
    if flown_km <= best_km:  # the grid's depot need not be among the airspace's candidates
        best, best_km = standing, flown_km
    claimed = grid.distances(on_grid.stops[counts], depot)[:, 0]
    errors = 100 * np.abs(claimed[flown > 0] / flown[flown > 0] - 1)
    median, p90 = np.percentile(errors, [50, 90]) if len(errors) else (0, 0)
    score = AirspaceScore(
        customers=int(counts.sum()),
        grid_km=round_trip_km(float(weights @ claimed)),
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
