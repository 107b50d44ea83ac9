"""Refuse at once what would otherwise fail only after the city has arrived."""

from dataclasses import dataclass
from pathlib import Path

from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import GRID_VERTICES
from emgrid_geo.base.record import quietly
from emgrid_geo.city.border.division import border_keyword, read_drawn_border
from emgrid_geo.city.obstacles import check_heights
from emgrid_geo.cli.flags import BorderFlags, CustomerFlags, FleetFlags, FlightFlags, GridFlags
from emgrid_geo.planning.demand import is_generated, random_count
from emgrid_geo.planning.options import check_options, choose_drone
from emgrid_geo.readers.area import area_km2
from emgrid_geo.readers.customers import read_customers, read_sites
from emgrid_geo.readers.opening import input_layer
from emgrid_geo.readers.shapes import read_no_fly, read_zones


@dataclass(frozen=True)
class Job:
    """What a command is to do with its city."""

    out: Path
    demand: CustomerFlags = CustomerFlags()
    flight: FlightFlags = FlightFlags()
    fleet: FleetFlags = FleetFlags()


def check_flags(border: BorderFlags, job: Job) -> None:
    flight, fleet, customers = job.flight, job.fleet, job.demand.customers
    if flight.model == "grid" and (flight.zones is not None or flight.clearance is not None):
        raise InputError("--zones and --clearance shape the airspace model. Add --model airspace.")
    if job.out.is_file():
        raise InputError(f"{job.out} is a file, not a folder. Choose another --out.")
    check_options(fleet.method, fleet.depots, fleet.objective, fleet.time_limit)
    check_heights(flight.altitude, flight.assumed_height)
    with quietly():
        choose_drone(fleet.drone, fleet.parcel_kg)
        if border.border is not None and not border_keyword(border.border):
            read_drawn_border(border.border)
        if flight.no_fly is not None:
            read_no_fly(flight.no_fly)
        if flight.zones is not None and flight.zones != "auto":
            read_zones(flight.zones)
    if customers is not None and not is_generated(customers):
        input_layer(customers)
    elif customers not in (None, "buildings"):
        random_count(str(customers))


def check_against_area(area: BaseGeometry, grid: GridFlags, job: Job, *, will_download: bool) -> None:
    if grid.block is not None and grid.block > 0:
        GRID_VERTICES.check(area_km2(area) * 1e6 / grid.block / grid.block, "The grid would have")
    demand = job.demand
    with quietly():
        for noun, sites in (("site", job.fleet.sites), ("existing depot", job.fleet.existing)):
            if sites is not None:
                read_sites(sites, area, noun=noun, crs=demand.crs)
        # Reading a large table twice is worth it only if that may spare a download.
        if will_download and demand.customers is not None and not is_generated(demand.customers):
            read_customers(
                demand.customers, area, weight=demand.weight, lon=demand.lon, lat=demand.lat, crs=demand.crs
            )
