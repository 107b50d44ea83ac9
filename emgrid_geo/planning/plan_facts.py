"""A plan's headline figures in words, for the terminal, the notebook and the map. The answer comes first."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from emgrid_geo.base.text import counted

if TYPE_CHECKING:
    from emgrid_geo.planning.plan import Plan

Fact = tuple[str, str]

_DEPOTS_LISTED = 6
_ROUNDING = 1e-6
_SKIPPED = {"no_fly": "in a no-fly zone"}
_AMOUNTS = {"km": "{:,.2f} km", "time": "{:,.1f} min", "energy": "{:,.0f} Wh"}
_COST_LABELS = {
    ("time", "total"): "Total time",
    ("time", "longest"): "Slowest delivery",
    ("energy", "total"): "Total energy",
    ("energy", "longest"): "Costliest delivery",
}


def plan_facts(plan: Plan) -> list[Fact]:
    summary = plan.summary()
    return [*_answer(plan, summary), *_needs(plan, summary), *_each_depot(plan), *_assumptions(plan)]


def _answer(plan: Plan, summary: dict[str, Any]) -> Iterator[Fact]:
    count, fewest = len(summary["depots"]), summary["depots_lower_bound"]
    if count == 1 and fewest is None:
        yield "Depot", _place(summary["depots"][0], _near(plan)[0])
    else:
        proof = (
            "" if fewest is None else ", proven the fewest" if fewest == count else f" (at least {fewest})"
        )
        yield "Depots", f"{count:,}{proof}"
    skipped = ", ".join(
        f"{number:,} {_SKIPPED.get(reason, reason.replace('_', ' '))}"
        for reason, number in plan.skipped.items()
    )
    yield "Customers", f"{plan.served:,} served" + (f"; skipped: {skipped}" if skipped else "")
    if (share := plan.covered_share) is not None:
        most = summary["covered_share_upper_bound"]
        proof = (
            ""
            if most is None
            else " (proven the most)"
            if most <= share + _ROUNDING
            else f" (at most {most:.1%})"
        )
        yield "In time", f"{share:.1%} of the parcels within {plan.within_min:g} min{proof}"
    yield from _totals(plan, summary)


def _totals(plan: Plan, summary: dict[str, Any]) -> Iterator[Fact]:
    amount = _AMOUNTS[plan.cost].format
    proof = " (proven best)" if plan.optimal else f" (not proven best; at least {amount(plan.lower_bound)})"
    by_longest, by_km = plan.objective == "longest", plan.cost == "km"
    if not by_km:
        yield (
            _COST_LABELS[plan.cost, "longest" if by_longest else "total"],
            amount(summary["objective_value"]) + proof,
        )
    yield "Total", f"{plan.total_km:,.1f} km of round trips{proof if by_km and not by_longest else ''}"
    routes = f"{counted(len(plan.routes), 'route')} at {plan.altitude:g} m"
    if (checks := plan.route_checks) is None:
        yield "Conflicts", f"{plan.conflicts:,} of {routes}"
    else:
        found = ", ".join(f"{count:,} {check}" for check, count in checks.items() if count)
        yield "Route checks", f"{found or 'none'}, of {routes}"
    yield (
        "Longest delivery",
        f"{plan.longest_km:,.2f} km there and back{proof if by_km and by_longest else ''}",
    )


def _needs(plan: Plan, summary: dict[str, Any]) -> Iterator[Fact]:
    if (free := summary["free_sites"]) is not None:
        if "covered_share" in free:
            loss = f"would serve {free['covered_share']:.1%} in time"
        elif more := free.get("more_parcels_reached"):
            loss = f"would reach {counted(math.ceil(more), 'more parcel')}"
        else:
            amount = _AMOUNTS[plan.cost].format(free["objective_value"])
            loss = f"give {amount}; these sites cost {free['extra_percent']:.1f}% more"
        yield "Best free sites", loss + ("" if free["optimal"] else " (not proven)")
    if (arrival := summary["arrival_min"]) is not None:
        yield (
            "Take-off to drop",
            f"median {arrival['median']:.1f} min; nine in ten within {arrival['p90']:.1f} min",
        )
    energy = "" if plan.energy_kwh is None else f" and {plan.energy_kwh:,.1f} kWh"
    trips = counted(summary["deliveries"], "delivery", "deliveries")
    yield "Flight time", f"{plan.flight_min / 60:,.1f} h{energy} for {trips}"
    yield "Battery charges", _at_least(plan.battery_charges, plan.battery_charges_lower_bound)
    if summary["drones"] is not None:
        drones, batteries = (
            _at_least(summary[name], summary[f"{name}_lower_bound"]) for name in ("drones", "batteries")
        )
        yield "Fleet", f"drones: {drones}; batteries: {batteries}; for a day of {summary['hours']:g} h"
    drops = summary["drop_points"]
    at_depot = (
        f"; {counted(drops['at_depot'], 'customer')} at a depot, with no flight" if drops["at_depot"] else ""
    )
    moved = f"a median {drops['median_m']:.0f} m and at most {drops['max_m']:.0f} m from their customers"
    yield "Drop points", (moved if drops["max_m"] >= 0.5 else "where the customers are") + at_depot


def _each_depot(plan: Plan) -> Iterator[Fact]:
    depots = plan.depots
    if 1 < len(depots) <= _DEPOTS_LISTED or (len(depots) == 1 and plan.depots_lower_bound is not None):
        for depot, near in zip(depots.to_dict("records"), _near(plan), strict=True):
            place = _place({"lon": depot["geometry"].x, "lat": depot["geometry"].y}, near)
            existing = ", existing" if depot["existing"] else ""
            yield f"Depot {depot['depot']}", f"{place}: {counted(depot['customers'], 'customer')}{existing}"


def _assumptions(plan: Plan) -> Iterator[Fact]:
    terrain, conditions = plan.city.terrain, plan.conditions
    yield "Terrain", "none given, so flat ground is assumed" if terrain is None else terrain.describe()
    if plan.city.surface is not None:
        yield "Surface", plan.city.surface.describe()
    if (zones := plan.model.layers().get("geozones") if plan.model.rules.geozones else None) is not None:
        verdicts = ", ".join(
            f"{count:,} {str(verdict).replace('_', ' ')}"
            for verdict, count in zones["verdict"].value_counts().items()
        )
        yield "Official zones", verdicts or "none in the area"
    if conditions.wind:
        yield "Wind", f"{conditions.wind:g} m/s from {conditions.wind_from:g}°"
    yield "Model", f"{plan.model.describe()}; method {plan.method}"
    yield "Drone", str(plan.drone)


def _near(plan: Plan) -> list[Any]:
    depots = plan.depots
    return depots["near"].tolist() if "near" in depots else [None] * len(depots)


def _place(depot: dict[str, float], near: object) -> str:
    coordinates = f"lon {depot['lon']:.5f}, lat {depot['lat']:.5f}"
    return f"{near} ({coordinates})" if isinstance(near, str) and near else coordinates


def _at_least(count: int, least: int) -> str:
    return f"{count:,}" + (f" (at least {least:,})" if least < count else "")
