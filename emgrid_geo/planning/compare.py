"""Every method on the user's own city, and what the grid's depot is worth in the real airspace."""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pandas import DataFrame

from emgrid_geo.base.arrays import XY
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import recording
from emgrid_geo.base.text import counted, html_summary
from emgrid_geo.base.viewable import CopiedTable, Exportable
from emgrid_geo.city.city import City
from emgrid_geo.models.flight_model import SERVED, FlightModel
from emgrid_geo.planning.audit import audit_heights
from emgrid_geo.planning.deliveries import check_model
from emgrid_geo.planning.demand import (
    CustomerSource,
    Stops,
    gather_demand,
    merge_stops,
    place_demand,
)
from emgrid_geo.planning.layers import point_layer, site_cost_layer
from emgrid_geo.planning.score import AirspaceScore, score_in_airspace
from emgrid_geo.planning.siting import best_single_site


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Exportable):
    """One depot by each method, for the least total and whatever the drone's range.

    Attributes:
        table: A row a method: `row`, `col`, `lon`, `lat`, `total_km`, `ratio` to the optimum, whether the
            method proves itself `optimal`, and `seconds`.
        depots: Each distinct depot, with the methods that chose it as its `label`.
        site_costs: Every candidate site with its `total_km` and the `extra_percent` over the best.
        airspace: The grid's depot scored in the airspace, if one was given.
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
        """Write the table, layers, map and summary into `folder`, whole or not at all."""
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
    weight: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    crs: Any = None,
    seed: int = 0,
) -> Comparison:
    """Run every method that applies to `model` and `customers`, and measure every site for a heat layer.

    With `airspace`, built for the same city, the optimal depot is also scored on flyable routes. The
    other arguments are those of `plan_deliveries`.
    """
    models = [model] if airspace is None else [model, airspace]
    for each in models:
        check_model(each)
        if not each.city.area.equals(model.city.area):
            raise InputError("The grid and the airspace cover different areas. Make both from one City.")
    with recording(*models) as record:
        demand = gather_demand(model, customers, weight=weight, lon=lon, lat=lat, crs=crs, seed=seed)
        placement = place_demand(model, demand)
        served = placement.status == SERVED
        stops = merge_stops(demand, placement, served)
        table, sites = _run_methods(model, stops)
        site_costs = site_cost_layer(model, stops, model.candidate_sites())
        depots = table.assign(x=sites[:, 0], y=sites[:, 1]).groupby(["x", "y"], sort=False, as_index=False)
        marks = depots.agg(total_km=("total_km", "first"), label=("method", ", ".join))
        score = None
        if airspace is not None:
            audit_heights(airspace)
            score, best = score_in_airspace(model, airspace, demand, placement, sites[:1])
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
    distances = model.distances(stops.xy, sites)
    if not np.isfinite(distances).all():
        raise InputError(
            "No one depot reaches every customer, so totals cannot be compared. Plan with more --depots."
        )
    km = stops.weights @ distances / 500
    lonlat = model.city.frame.unproject(sites)
    table = DataFrame({"method": methods})
    if (vertices := model.layers().get("vertices")) is not None:
        nearest = vertices.sindex.nearest(shapely.points(lonlat), return_all=False)[1]
        table[["row", "col"]] = vertices[["row", "col"]].to_numpy()[nearest]
    table[["lon", "lat"]] = lonlat.round(7)
    ratio = km / km[0] if km[0] else np.where(km > 0, np.inf, 1.0)
    return table.assign(
        total_km=km.round(3), ratio=ratio.round(6), optimal=proofs, seconds=np.round(seconds, 6)
    ), sites
