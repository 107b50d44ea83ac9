"""Decide which deliveries get a mission, and write the folder with its index."""

from __future__ import annotations

from pathlib import Path
from typing import Any, cast, get_args

import numpy as np
import pandas as pd

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import MISSIONS
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.export.csv_files import write_csv
from emgrid_geo.export.gis.layer import ATTRIBUTION
from emgrid_geo.export.missions import briefing
from emgrid_geo.export.missions.fences import MOST_FENCE_POINTS, TOO_LARGE, Fences
from emgrid_geo.export.missions.items import (
    Autopilot,
    list_items,
    plan_file,
    plot_courses,
    waypoints_file,
)
from emgrid_geo.export.missions.parameters import parameter_files
from emgrid_geo.export.missions.straight_return import StraightReturn, find_straight_returns
from emgrid_geo.flight.checks import CONFLICT, check_routes
from emgrid_geo.models.flight_model import FlightModel, airspace_option
from emgrid_geo.planning.plan import Plan

MOST_ITEMS = 650
"""A Pixhawk stores about 700 mission items."""

_WRITTEN, _NO_FLIGHT = "written", "no flight: at the depot"
_CONFLICT, _UNSAFE_GROUND = "refused: conflict", "refused: unsafe ground"
_TOO_CLOSE = "refused: too close"
_LEAST_CLEARANCE_M = 2.0
"""An autopilot may stray this far from its route."""
_FILE_COLUMNS = ["items", "fence", "fence_points"]


def check_autopilot(autopilot: str) -> Autopilot:
    """Refuse the name of an autopilot for which no missions can be written."""
    if autopilot not in get_args(Autopilot):
        raise InputError(
            f"The autopilot {autopilot!r} is unknown. Give {option('autopilot')} ardupilot or px4."
        )
    return cast(Autopilot, autopilot)


def write_missions(plan: Plan, folder: Path, autopilot: str = "ardupilot") -> None:
    """Write a plan's missions, their index, the autopilot's parameters and a note for the pilot.

    Files are named by number alone, so that no customer's name can steer them. A route with a conflict gets
    none, and neither does one that grazes an obstacle or would take off or land on unsafe ground.

    Parameters
    ----------
    plan : Plan
        The deliveries.
    folder : Path
        A folder that does not exist yet.
    autopilot : {"ardupilot", "px4"}
        ArduPilot places the parcel with its own command. PX4 lands, opens the gripper and takes off again.
    """
    kind = check_autopilot(autopilot)
    routes = _judge_routes(plan)
    index = plan.deliveries[["delivery", "customer", "depot", "charge"]].join(routes, on="customer")
    index["status"] = index["status"].fillna(_NO_FLIGHT)
    is_written = index["status"] == _WRITTEN
    MISSIONS.check(int(is_written.sum()), "The plan has")
    index.insert(5, "file", index["delivery"].map("delivery-{:05d}".format).where(is_written, ""))
    folder.mkdir()
    flown = index[is_written]
    files = _write_files(plan, flown, folder, kind)
    by_depot = {
        int(cast(int, depot)): plan.profiles[rows.unique()]
        for depot, rows in flown["route"].astype(int).groupby(flown["depot"])
    }
    height_m, returns = find_straight_returns(by_depot, plan.model)
    heights = {depot: way.clear_height_m for depot, way in returns.items()}
    index = index.join(files, on="customer").drop(columns="route")
    index["return_height_m"] = index["depot"].map(heights).where(is_written).astype("Int64")
    write_csv(index, folder / "index.csv")
    conditions, terrain = plan.conditions, plan.city.terrain
    texts = parameter_files(conditions, kind, height_m)
    texts["README.txt"] = briefing.readme(conditions, kind, plan.profiles.over_terrain, height_m, returns)
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode())
    # A .waypoints file has no comments in which to give credit.
    credit = f"Routes from map data {ATTRIBUTION}\n" + (
        f"{terrain.credit}\n" if terrain and terrain.credit else ""
    )
    (folder / "CREDIT.txt").write_bytes(credit.encode())
    _warn_of_gaps(index, plan.model)
    _warn_of_straight_returns(height_m, list(returns.values()))


def _judge_routes(plan: Plan) -> pd.DataFrame:
    """Say, by customer, whether the route may be flown and why not. `route` is its row in the plan."""
    routes, profiles = plan.routes, plan.profiles
    # A pickled plan's table may be from before its flights had their true heights, so they are checked again.
    checks = check_routes(profiles.lines, plan.model, profiles)
    routes = routes.assign(check=checks.check, check_reason=checks.reason, clearance_m=checks.clearance_m)
    take_off, drop = (
        pd.Series(plan.model.landing_places(profiles.xy[ends]).hazard, dtype=object).fillna("")
        for ends in (profiles.starts[:-1], profiles.starts[1:] - 1)
    )
    faults = [routes["check"] == CONFLICT, take_off != "", drop != ""]
    faults.append(routes["clearance_m"] < min(_LEAST_CLEARANCE_M, plan.model.rules.clearance))
    reasons = [
        routes["check_reason"],
        "the depot is on unsafe ground: " + take_off.str.replace("_", " "),
        "the drop is on unsafe ground: " + drop.str.replace("_", " "),
        routes["check_reason"],
    ]
    verdicts = {
        "status": np.select(faults, [_CONFLICT, _UNSAFE_GROUND, _UNSAFE_GROUND, _TOO_CLOSE], _WRITTEN),
        "check": routes["check"],
        "clearance_m": routes["clearance_m"],
        "reason": np.select(faults, reasons, routes["check_reason"]),
        "authorisations": profiles.authorisations,
        "notices": profiles.notices,
        "route": np.arange(len(routes)),
    }
    return pd.DataFrame(verdicts).set_index(routes["customer"])


def _write_files(plan: Plan, deliveries: pd.DataFrame, folder: Path, autopilot: Autopilot) -> pd.DataFrame:
    """Write the two files of each delivery, and return what the index says of them, by customer."""
    stems: dict[int, list[str]] = {}
    for customer, stem in zip(deliveries["customer"].tolist(), deliveries["file"].tolist(), strict=True):
        stems.setdefault(customer, []).append(stem)
    profiles = plan.profiles[deliveries.drop_duplicates("customer")["route"].to_numpy(dtype=np.int64)]
    conditions, obstacles = plan.conditions, plan.model.obstacles
    fences = Fences(obstacles.shapes[obstacles.is_no_fly], plan.city.frame)
    note = briefing.short_note(profiles.over_terrain)
    courses = plot_courses(profiles, plan.city.frame, conditions)
    rows: list[tuple[Any, ...]] = []
    with progress("Writing the missions", total=len(stems)) as advance:
        for names, course, line in zip(stems.values(), courses, profiles.lines, strict=True):
            items, fence = list_items(course, conditions, autopilot), fences.around(line)
            as_plan = plan_file(items, course.home, fence.text, conditions.drone, autopilot, note)
            as_waypoints = waypoints_file(items, course.home)
            for name in names:
                (folder / f"{name}.plan").write_bytes(as_plan)
                (folder / f"{name}.waypoints").write_bytes(as_waypoints)
            rows.append((len(items), fence.fit, fence.points))
            advance()
    table = pd.DataFrame(rows, index=pd.Index(list(stems), dtype=np.int64), columns=_FILE_COLUMNS)
    return table.astype({"items": "Int64", "fence_points": "Int64"})


def _warn_of_gaps(index: pd.DataFrame, model: FlightModel) -> None:
    refusals = {
        _CONFLICT: ("whose route has a conflict", "finds routes that clear the obstacles"),
        _UNSAFE_GROUND: (
            "that would take off or land on unsafe ground, such as water, a bridge, trees or a pitched roof",
            "moves depots and drops to safe ground",
        ),
        _TOO_CLOSE: (
            f"whose route comes within {_LEAST_CLEARANCE_M:g} m of an obstacle",
            "keeps the clearance",
        ),
    }
    for status, (which, remedy) in refusals.items():
        if count := int((index["status"] == status).sum()):
            advice = "" if model.serves_only_flyable else f" {airspace_option()} {remedy}."
            deliveries = counted(count, "delivery", "deliveries")
            warn(
                f"No mission is written for {deliveries} {which} (see missions/index.csv).{advice}",
                Rank.DECISIVE,
            )
    if count := int((index["fence"] == TOO_LARGE).sum()):
        warn(
            f"The fence of {counted(count, 'mission')} needs more than the {MOST_FENCE_POINTS} points that a "
            "Pixhawk stores (see `fence` in missions/index.csv). Merge neighbouring zones, or use an "
            "autopilot with more storage."
        )
    if count := int((index["items"] > MOST_ITEMS).sum()):
        warn(
            f"{counted(count, 'mission')} would need more than {MOST_ITEMS} items, which a Pixhawk may not "
            "store (see `items` in missions/index.csv). Add depots, or use an autopilot with more storage."
        )


def _warn_of_straight_returns(height_m: int, returns: list[StraightReturn]) -> None:
    faults = []
    if excess_m := max((way.above_ceiling_m for way in returns), default=0):
        faults.append(f"break the ceiling by up to {excess_m} m")
    if zones := {name for way in returns for name in way.zones}:
        faults.append(f"enter {counted(len(zones), 'zone')}")
    if faults:
        warn(
            f"A straight return to launch, at {height_m} m above the depot, could {' and '.join(faults)}. "
            "The missions' failsafes keep to the route instead (see missions/README.txt)."
        )
