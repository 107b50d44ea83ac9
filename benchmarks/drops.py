"""Where the parcels of every building land, judged against the raw map files."""

import sys

import numpy as np

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.planning.demand import gather_demand
from tests.support.drop_oracle import RawMap
from tests.support.needs import BBOXES, SHARED

CITIES = {
    "Aachen": ("aachen/aachen.osm.pbf", (6.026, 50.7451, 6.1479, 50.7941)),
    "Queens Village": ("queens/queens_village.osm.pbf", (-73.7698, 40.6942, -73.7162, 40.7398)),
    "Vancouver": ("vancouver/vancouver.osm.pbf", (-123.2639, 49.1951, -123.02, 49.32)),
    "London": ("london/london.osm.pbf", BBOXES["london"]),
    "Bayreuth": ("bayreuth/north_bayreuth.osm.pbf", (11.481, 49.972, 11.606, 50.046)),
}


def report_drops(name: str) -> None:
    file, box = CITIES[name]
    city, raw = em.City.read(SHARED / "cities" / file, box), RawMap(SHARED / "cities" / file, box[:2])
    for border in ("all-open", "all-urban"):
        airspace = em.build_airspace(city, border)
        customers = gather_demand(airspace, "buildings").points
        placement = airspace.place_customers(customers)
        is_placed = placement.status == "served"
        faults, metres = raw.judge(
            *(city.frame.unproject(xy[is_placed]) for xy in (customers, placement.stops))
        )
        found = ", ".join(
            f"{is_faulty.sum()} {fault}" for fault, is_faulty in faults.items() if is_faulty.any()
        )
        on_street = (placement.ground == "street").mean()
        print(
            f"| {name} | {border} | {len(customers):,} | {(~is_placed).sum():,} | {np.median(metres):.0f} | "
            f"{(metres <= 25).mean():.1%} | {on_street:.1%} | {found or 'none'} |",
            flush=True,
        )


if __name__ == "__main__":
    print("| city | zones | buildings | no place | median m | within 25 m | on a street | faults |")
    with quietly():
        for each in sys.argv[1:] or CITIES:
            report_drops(each)
