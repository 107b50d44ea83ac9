"""Decide which deliveries get a mission, and write the folder with its index."""

from __future__ import annotations

from pathlib import Path
from typing import Any, cast, get_args

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import MISSIONS
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option, spelled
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
from emgrid_geo.flight.checks import CONFLICT, check_routes
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.models.ground import UNSAFE_GROUND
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
    returns = {
        int(cast(int, depot)): briefing.find_safe_return(
            plan.profiles[rows.unique()], plan.city, plan.model.obstacles
        )
        for depot, rows in flown["route"].astype(int).groupby(flown["depot"])
    }
    heights = {depot: way.height_m for depot, way in returns.items()}
    index = index.join(files, on="customer").drop(columns="route")
    index["return_height_m"] = index["depot"].map(heights).where(is_written).astype("Int64")
    write_csv(index, folder / "index.csv")

    conditions, terrain = plan.conditions, plan.city.terrain
    highest = max(heights.values(), default=round(conditions.altitude))
    (folder / briefing.PARAMETER_FILES[kind]).write_bytes(briefing.parameter_file(conditions, kind, highest))
    (folder / "README.txt").write_bytes(
        briefing.readme(conditions, kind, plan.profiles.over_terrain, returns, plan.model.rules.ceiling)
    )
    # A .waypoints file has no comments in which to give credit.
    credit = f"Routes from map data {ATTRIBUTION}\n" + (
        f"{terrain.credit}\n" if terrain and terrain.credit else ""
    )
    (folder / "CREDIT.txt").write_bytes(credit.encode())
    _warn_of_gaps(index)


def _judge_routes(plan: Plan) -> pd.DataFrame:
    """Say, by customer, whether the route may be flown and why not. `route` is its row in the plan."""
    routes, profiles = plan.routes, plan.profiles
    if "check" not in routes:
        # A plan pickled by release 0.1 was checked for conflicts alone.
        checks = check_routes(_lines(profiles), plan.model)
        routes = routes.assign(check=checks.check, check_reason=checks.reason, clearance_m=checks.clearance_m)
    take_off, drop = (
        pd.Series(plan.model.ground_at(profiles.xy[ends]), dtype=str)
        for ends in (profiles.starts[:-1], profiles.starts[1:] - 1)
    )
    faults = [routes["check"] == CONFLICT, take_off.isin(UNSAFE_GROUND), drop.isin(UNSAFE_GROUND)]
    faults.append(routes["clearance_m"] < min(_LEAST_CLEARANCE_M, plan.model.rules.clearance))
    reasons = [
        routes["check_reason"],
        "the depot is on unsafe ground: " + take_off,
        "the drop is on unsafe ground: " + drop,
        routes["check_reason"],
    ]
    verdicts = {
        "status": np.select(faults, [_CONFLICT, _UNSAFE_GROUND, _UNSAFE_GROUND, _TOO_CLOSE], _WRITTEN),
        "check": routes["check"],
        "clearance_m": routes["clearance_m"],
        "reason": np.select(faults, reasons, routes["check_reason"]),
        "authorisations": profiles.authorisations,
        "route": np.arange(len(routes)),
    }
    return pd.DataFrame(verdicts).set_index(routes["customer"])


def _lines(profiles: Profiles) -> Geometries:
    lines = np.empty(len(profiles), dtype=object)
    return np.asarray(shapely.linestrings(profiles.xy, indices=profiles.route_of, out=lines))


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
        for names, course, line in zip(stems.values(), courses, _lines(profiles), strict=True):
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


def _warn_of_gaps(index: pd.DataFrame) -> None:
    airspace = spelled(python="`build_airspace`", command="--model airspace")
    if count := int((index["status"] == _CONFLICT).sum()):
        warn(
            f"No mission is written for {counted(count, 'delivery', 'deliveries')} whose route has a "
            f"conflict (see missions/index.csv). On a grid, {airspace} finds routes that clear the "
            "obstacles."
        )
    if count := int((index["status"] == _UNSAFE_GROUND).sum()):
        warn(
            f"No mission is written for {counted(count, 'delivery', 'deliveries')} that would take off or "
            "land on unsafe ground, such as water, a motorway or a bridge (see missions/index.csv). "
            f"{airspace} moves depots and drops to safe ground."
        )
    if count := int((index["status"] == _TOO_CLOSE).sum()):
        warn(
            f"No mission is written for {counted(count, 'delivery', 'deliveries')} whose route comes within "
            f"{_LEAST_CLEARANCE_M:g} m of an obstacle (see missions/index.csv). {airspace} keeps "
            f"the clearance."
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
