"""A QGroundControl `.plan` and a `QGC WPL 110` file for each delivery."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry
from shapely.ops import split

from emgrid_geo.base.limits import MISSIONS
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import spelled
from emgrid_geo.base.text import counted
from emgrid_geo.export.csv_files import write_csv
from emgrid_geo.export.gis.layer import ATTRIBUTION, DECIMALS
from emgrid_geo.planning.plan import Plan

# MAVLink's numbers.
_WAYPOINT, _LAND, _TAKE_OFF, _PLACE_PAYLOAD = 16, 21, 22, 94
_ABOVE_SEA, _ABOVE_HOME = 0, 3
_ARDUPILOT, _QUADROTOR = 3, 2

_WRITTEN, _REFUSED, _NO_FLIGHT = "written", "refused: conflict", "no flight: at the depot"


@dataclass(frozen=True)
class _Item:
    command: int
    lon: float
    lat: float
    height: float
    first_parameter: float = 0

    @property
    def parameters(self) -> list[float]:
        return [self.first_parameter, 0, 0, 0, self.lat, self.lon, self.height]


def write_missions(plan: Plan, folder: Path) -> None:
    """Files are named by number alone, so that no customer's name can steer them. `index.csv` lists all."""
    routes = plan.routes.set_index("customer")
    index = plan.deliveries[["delivery", "customer", "depot", "charge"]]
    conflict = routes["conflict"].reindex(index["customer"]).to_numpy(dtype=float, na_value=np.nan)
    status = np.select([conflict == 0, conflict == 1], [_WRITTEN, _REFUSED], _NO_FLIGHT)
    written = status == _WRITTEN
    MISSIONS.check(int(written.sum()), "The plan has")
    stems = np.array([f"delivery-{number:05d}" for number in index["delivery"]], dtype=object)
    fences, lines = _fences(plan), dict(zip(routes.index, routes.geometry, strict=True))
    folder.mkdir()
    (folder / "CREDIT.txt").write_bytes(
        f"Routes from map data {ATTRIBUTION}\n".encode()
    )  # WPL has no comments
    with progress("Writing the missions", total=int(written.sum())) as advance:
        for stem, customer in zip(stems[written], index["customer"][written], strict=True):
            items = _items(lines[customer], plan.altitude)
            content = _plan_content(items, fences, plan.drone.speed_m_s)
            (folder / f"{stem}.plan").write_bytes(f"{json.dumps(content)}\n".encode())
            (folder / f"{stem}.waypoints").write_bytes(_waypoint_text(items).encode())
            advance()
    write_csv(index.assign(status=status, file=np.where(written, stems, "")), folder / "index.csv")
    if refused := int((status == _REFUSED).sum()):
        warn(
            f"No mission is written for {counted(refused, 'delivery', 'deliveries')} whose route has a "
            "conflict (see missions/index.csv). "
            f"{spelled(python='`build_airspace`', command='--model airspace')} finds routes that clear the "
            "obstacles."
        )


def _items(route: BaseGeometry, altitude: float) -> list[_Item]:
    """Return-to-launch would ignore the route, so the way back is spelled out."""
    points = shapely.get_coordinates(route).round(DECIMALS).tolist()
    path = [_Item(_WAYPOINT, lon, lat, altitude) for lon, lat in points]
    home, stop = path[0], path[-1]
    return [
        _Item(_TAKE_OFF, home.lon, home.lat, altitude),
        *path[1:],
        # The drone feels for the ground, which may lie lower than at home; the parameter limits its descent.
        _Item(_PLACE_PAYLOAD, stop.lon, stop.lat, altitude, first_parameter=2 * altitude),
        *path[::-1],
        _Item(_LAND, home.lon, home.lat, 0),
    ]


def _waypoint_text(items: list[_Item]) -> str:
    home = _Item(_WAYPOINT, items[0].lon, items[0].lat, 0)
    lines = ["QGC WPL 110"]
    for number, item in enumerate([home, *items]):
        start = (number, int(number == 0), _ABOVE_HOME if number else _ABOVE_SEA, item.command)
        lines.append(
            "\t".join([*map(str, start), *(f"{value:.{DECIMALS}f}" for value in item.parameters), "1"])
        )
    return "\n".join(lines) + "\n"


def _plan_content(items: list[_Item], fences: list[dict[str, Any]], speed: float) -> dict[str, Any]:
    steps = [
        {
            "type": "SimpleItem",
            "doJumpId": number,
            "command": item.command,
            "frame": _ABOVE_HOME,
            "params": item.parameters,
            "autoContinue": True,
            "Altitude": item.height,
            "AltitudeMode": 1,
            "AMSLAltAboveTerrain": None,
        }
        for number, item in enumerate(items, start=1)
    ]
    return {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "QGroundControl",
        "attribution": ATTRIBUTION,
        "mission": {
            "version": 2,
            "firmwareType": _ARDUPILOT,
            "vehicleType": _QUADROTOR,
            "globalPlanAltitudeMode": 1,
            "cruiseSpeed": speed,
            "hoverSpeed": speed,
            "plannedHomePosition": [items[0].lat, items[0].lon, 0],
            "items": steps,
        },
        "geoFence": {"version": 2, "circles": [], "polygons": fences},
        "rallyPoints": {"version": 2, "points": []},
    }


def _fences(plan: Plan) -> list[dict[str, Any]]:
    obstacles = plan.model.obstacles
    zones = plan.city.frame.to_lonlat(obstacles.shapes[obstacles.is_no_fly])
    pieces = [piece for zone in shapely.get_parts(zones) for piece in _without_holes(zone)]
    clockwise = shapely.orient_polygons(np.array(pieces, dtype=object), exterior_cw=True)
    return [
        {
            "version": 1,
            "inclusion": False,
            "polygon": shapely.get_coordinates(piece)[:-1, ::-1].round(DECIMALS).tolist(),
        }
        for piece in clockwise
    ]


def _without_holes(zone: shapely.Polygon) -> list[shapely.Polygon]:
    """A fence has no holes, so a zone is cut through each of its own."""
    if not zone.interiors:
        return [zone]
    _, south, _, north = zone.bounds
    middles = {shapely.Polygon(hole).point_on_surface().x for hole in zone.interiors}
    knives = shapely.MultiLineString([[(x, south - 1), (x, north + 1)] for x in sorted(middles)])
    return list(shapely.get_parts(split(zone, knives)))
