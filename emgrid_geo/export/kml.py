"""Write a plan's flights in three dimensions, for Google Earth."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.text import OSM_CREDIT, printable
from emgrid_geo.city.geozones.verdicts import BLOCKS_PARTLY, CAPS_HEIGHT
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.maps import palette
from emgrid_geo.planning.plan import Plan

MOST_FLIGHTS = 2_000
MOST_WAYPOINTS = 100_000

_ROUTE_FIELDS = (
    "check",
    "check_reason",
    "length_m",
    "climb_m",
    "min_agl_m",
    "max_agl_m",
    "authorisations",
    "notices",
)
_TROUBLE = ("conflict", "tight", "unchecked")


def write_kml(plan: Plan, path: Path) -> None:
    """Write the depots, the flights and the zones as KML.

    A large plan is thinned to a sample of its flights, and the file's description says so. With terrain,
    heights count from sea level. Without it, they count from the ground that Google Earth shows.
    """
    routes, depots = plan.routes, plan.depots
    rows = _chosen_rows(routes, plan.profiles)
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = add_element(root, "Document", name="Drone flights", description=_description(plan, len(rows)))
    places = shapely.get_coordinates(depots.geometry.to_numpy())
    colours = palette.depot_colours(places)
    styles = {f"depot-{depot}": colour for depot, colour in zip(depots["depot"], colours, strict=True)}
    for name, colour in (styles | {check: palette.CHECKS[check] for check in _TROUBLE}).items():
        add_style(document, name, colour)
    add_style(document, "zone", palette.NO_FLY)

    folders = {}
    for depot, (lon, lat) in zip(depots["depot"], places, strict=True):
        folders[depot] = add_element(document, "Folder", name=f"Depot {depot}")
        pin = add_element(folders[depot], "Placemark", name=f"Depot {depot}", styleUrl=f"#depot-{depot}")
        add_element(pin, "Point", coordinates=f"{lon:.7f},{lat:.7f}")
    mode = "absolute" if plan.profiles.over_terrain else "relativeToGround"
    records = routes.iloc[rows].drop(columns="geometry").to_dict("records")
    for route, line in zip(records, _flight_lines(plan, rows), strict=True):
        style = route["check"] if route.get("check") in _TROUBLE else f"depot-{route['depot']}"
        mark = add_element(
            folders[route["depot"]], "Placemark", name=f"Customer {route['customer']}", styleUrl=f"#{style}"
        )
        add_fields(mark, {field: route.get(field) for field in _ROUTE_FIELDS})
        add_element(mark, "LineString", altitudeMode=mode, coordinates=_coordinates(line))
    _add_zones(document, plan)
    path.write_bytes(
        tostring(root, encoding="utf-8", xml_declaration=True).replace(b"<Placemark", b"\n<Placemark") + b"\n"
    )


def _chosen_rows(routes: pd.DataFrame, profiles: Profiles) -> Ints:
    """Choose an even sample of the flights. Those that are not clear get up to half of the room."""
    flown = np.flatnonzero(profiles.counts)
    room = min(MOST_FLIGHTS, int(MOST_WAYPOINTS * len(flown) / max(1, len(profiles.xy))))
    is_trouble = np.isin(np.asarray(routes.get("check", routes["conflict"]))[flown], _TROUBLE)
    trouble = _evenly(flown[is_trouble], max(room // 2, room - int((~is_trouble).sum())))
    return np.sort(np.r_[trouble, _evenly(flown[~is_trouble], room - len(trouble))])


def _evenly(rows: Ints, most: int) -> Ints:
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // max(most, 1)]


def _flight_lines(plan: Plan, rows: Ints) -> Iterable[Floats]:
    """Give each flight's longitudes, latitudes and heights, from take-off to drop."""
    profiles = plan.profiles[rows]
    for track in map(profiles.track, range(len(profiles))):
        yield np.column_stack([plan.city.frame.unproject(track[:, :2]), track[:, 2]])


def _description(plan: Plan, shown: int) -> str:
    terrain, flights = plan.city.terrain, int(np.count_nonzero(plan.profiles.counts))
    sentences = [
        f"This is a sample of {shown:,} of the plan's {flights:,} flights." if shown < flights else None,
        "Flat ground is assumed, so the flights are drawn at their height above whatever ground is shown. "
        "The missions would fly level instead."
        if terrain is None
        else "Heights count from sea level. The ground shown may differ from the terrain of the plan.",
        "This is a planning aid and no flight clearance.",
        f"Map data {OSM_CREDIT}.",
        terrain.credit if terrain else None,
    ]
    return " ".join(filter(None, sentences))


def _add_zones(document: Element, plan: Plan) -> None:
    """Draw what is closed as walls up to the ceiling, and each floor that flights stay under as a lid."""
    obstacles, layers = plan.model.obstacles, plan.model.layers()
    closed = obstacles.is_no_fly
    zones = layers["geozones"].to_dict("records") if "geozones" in layers else []
    lids = [zone for zone in zones if zone["verdict"] in (CAPS_HEIGHT, BLOCKS_PARTLY)]
    if not closed.any() and not lids:
        return
    folder = add_element(document, "Folder", name="Zones")
    for name, shape in zip(
        obstacles.names[closed], plan.city.frame.to_lonlat(obstacles.shapes[closed]), strict=True
    ):
        mark = add_element(folder, "Placemark", name=name or "No-fly zone", styleUrl="#zone")
        add_polygons(
            mark,
            shape,
            obstacles.rules.effective_ceiling,
            extrude="1",
            altitudeMode="relativeToGround",
        )
    for zone in lids:
        mark = add_element(folder, "Placemark", name=zone["name"], styleUrl="#zone")
        add_fields(mark, {"limits": zone["limits"]})
        mode = "absolute" if zone["lower_above"] == "sea" else "relativeToGround"
        add_polygons(mark, zone["geometry"], zone["lower_m"], altitudeMode=mode)


def add_polygons(mark: Element, shape: BaseGeometry, height: float, **settings: str) -> None:
    parts = SubElement(mark, "MultiGeometry")
    for part in shapely.get_parts(shapely.orient_polygons(shape)):
        polygon = add_element(parts, "Polygon", **settings)
        for number, ring in enumerate(shapely.get_rings(part)):
            boundary = SubElement(polygon, "innerBoundaryIs" if number else "outerBoundaryIs")
            corners = shapely.get_coordinates(shapely.force_3d(ring, height), include_z=True)
            add_element(boundary, "LinearRing", coordinates=_coordinates(corners))


def add_style(document: Element, name: str, colour: str) -> None:
    style, reverse = SubElement(document, "Style", id=name), colour[5:7] + colour[3:5] + colour[1:3]
    add_element(style, "IconStyle", color=f"ff{reverse}")
    add_element(style, "LineStyle", color=f"ff{reverse}", width="2")
    add_element(style, "PolyStyle", color=f"40{reverse}")


def add_fields(mark: Element, fields: Mapping[str, Any]) -> None:
    table = SubElement(mark, "ExtendedData")
    for name, value in fields.items():
        if not pd.isna(value):
            add_element(table, "Data", value=str(value)).set("name", name)


def add_element(parent: Element, tag: str, **children: str) -> Element:
    element = SubElement(parent, tag)
    for name, text in children.items():
        # Google Earth shows text as HTML, so a tag in a name is escaped for that too.
        SubElement(element, name).text = printable(text).replace("<", "&lt;")
    return element


def _coordinates(points: Floats) -> str:
    return " ".join(f"{lon:.7f},{lat:.7f},{height:.1f}" for lon, lat, height in points.tolist())
