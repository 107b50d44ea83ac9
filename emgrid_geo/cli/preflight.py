"""Refuse at once what would otherwise fail only after the city has arrived."""

from dataclasses import fields

from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import GRID_VERTICES
from emgrid_geo.base.record import quietly
from emgrid_geo.city.border.division import border_keyword, read_drawn_border
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.city.places import names_places
from emgrid_geo.city.population import check_demand
from emgrid_geo.cli.flags import Flags
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.planning.demand import is_generated, random_count
from emgrid_geo.planning.plan_options import PlanRequest, choose_drone
from emgrid_geo.readers.area import area_km2
from emgrid_geo.readers.boundaries import read_no_fly, read_zones
from emgrid_geo.readers.customers import read_sites
from emgrid_geo.readers.geozones import read_geozones
from emgrid_geo.readers.opening import input_layer


def check_flags(flags: Flags) -> None:
    if flags["model"] == "grid" and flags["zones"] is not None:
        raise InputError("--zones shapes the airspace model. Add --model airspace.")
    if flags["model"] == "grid":
        flags.refuse(["drop"], "On a grid, parcels go to the vertices")
    if not flags["missions"]:
        flags.refuse(["autopilot"], "No --missions are asked for")
    if flags["out"].is_file():
        raise InputError(f"{flags['out']} is a file, not a folder. Choose another --out.")
    PlanRequest(**flags.pick(*(field.name for field in fields(PlanRequest))))
    FlightRules(**flags.given("altitude", "assumed_height", "clearance", "ceiling"))
    with quietly():
        drone = choose_drone(flags["drone"], flags["parcel_kg"])
        FlightConditions(drone=drone, **flags.pick("wind", "wind_from")).check_cost(flags["cost"])
        if flags["border"] is not None and not border_keyword(flags["border"]):
            read_drawn_border(flags["border"])
        if flags["no_fly"] is not None:
            read_no_fly(flags["no_fly"])
        if flags["zones"] not in (None, "auto"):
            read_zones(flags["zones"])
    customers = flags["customers"]
    if customers is not None and not is_generated(customers):
        input_layer(customers)
    elif str(customers).startswith("random"):
        random_count(customers)


def check_against_area(area: BaseGeometry, flags: Flags, *, will_download: bool) -> None:
    if (block := flags["block"]) is not None and block > 0:
        GRID_VERTICES.check(area_km2(area) * 1e6 / block / block, "The grid would have")
    customers, reading = flags["customers"], flags.pick("lon", "lat", "crs", "encoding")
    tables = {
        noun: sites
        for noun, sites in (("site", flags["sites"]), ("existing depot", flags["existing"]))
        if sites is not None and not names_places(sites)
    }
    with quietly():
        for noun, sites in tables.items():
            read_sites(sites, area, noun=noun, capacity=_column(flags["capacity"]), **reading)
        # Reading a large file twice is worth it only if that may spare a download.
        if not will_download:
            return
        if customers is not None and not is_generated(customers):
            own = flags.pick("weight", "population")
            own["parcel_kg"] = _column(flags["parcel_kg"])
            check_demand(customers, area, optional_columns=bool(tables), **own, **reading)
        if flags["no_fly"] is not None:
            read_no_fly(flags["no_fly"], area)
        for zones in flags["geozones"] or ():
            read_geozones(zones, area)


def _column(value: object) -> str | None:
    return value if isinstance(value, str) else None
