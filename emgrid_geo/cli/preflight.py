"""Refuse at once what would otherwise fail only after the city has arrived."""

from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import GRID_VERTICES
from emgrid_geo.base.record import quietly
from emgrid_geo.city.border.division import border_keyword, read_drawn_border
from emgrid_geo.city.obstacles import check_heights
from emgrid_geo.cli.flags import Flags
from emgrid_geo.planning.demand import is_generated, random_count
from emgrid_geo.planning.plan_options import check_options, choose_drone
from emgrid_geo.readers.area import area_km2
from emgrid_geo.readers.boundaries import read_no_fly, read_zones
from emgrid_geo.readers.customers import read_customers, read_sites
from emgrid_geo.readers.opening import input_layer


def check_flags(flags: Flags) -> None:
    if flags["model"] == "grid" and (flags["zones"] is not None or flags["clearance"] is not None):
        raise InputError("--zones and --clearance shape the airspace model. Add --model airspace.")
    if flags["out"].is_file():
        raise InputError(f"{flags['out']} is a file, not a folder. Choose another --out.")
    check_options(**flags.pick("method", "depots", "objective", "time_limit"))
    check_heights(flags["altitude"], flags["assumed_height"])
    with quietly():
        choose_drone(flags["drone"], flags["parcel_kg"])
        if flags["border"] is not None and not border_keyword(flags["border"]):
            read_drawn_border(flags["border"])
        if flags["no_fly"] is not None:
            read_no_fly(flags["no_fly"])
        if flags["zones"] not in (None, "auto"):
            read_zones(flags["zones"])
    customers = flags["customers"]
    if customers is not None and not is_generated(customers):
        input_layer(customers)
    elif customers not in (None, "buildings"):
        random_count(customers)


def check_against_area(area: BaseGeometry, flags: Flags, *, will_download: bool) -> None:
    if (block := flags["block"]) is not None and block > 0:
        GRID_VERTICES.check(area_km2(area) * 1e6 / block / block, "The grid would have")
    customers = flags["customers"]
    with quietly():
        for noun, sites in (("site", flags["sites"]), ("existing depot", flags["existing"])):
            if sites is not None:
                read_sites(sites, area, noun=noun, crs=flags["crs"])
        # Reading a large table twice is worth it only if that may spare a download.
        if will_download and customers is not None and not is_generated(customers):
            read_customers(customers, area, **flags.pick("weight", "lon", "lat", "crs"))
