"""Measure the land without building data in real cities, as they are and with a third of the buildings gone.

python -m benchmarks.unmapped_land
"""

from dataclasses import replace

import numpy as np
import shapely

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.city.obstacles.unmapped import find_unmapped_land
from tests.support.needs import BBOXES, SHARED

CITIES = {
    "Aachen": ("aachen/aachen.osm.pbf", (6.026, 50.7451, 6.1479, 50.7941)),
    "Villages north of Bayreuth": ("bayreuth/north_bayreuth.osm.pbf", (11.481, 49.972, 11.606, 50.046)),
    "Chicago's Loop": ("chicago/chicago.osm.pbf", BBOXES["chicago"]),
    "Queens Village": ("queens/queens_village.osm.pbf", (-73.7698, 40.6942, -73.7162, 40.7398)),
}


def main() -> None:
    print("| City | Unmapped share of the area | Removed buildings on unmapped land |\n|---|---|---|")
    for name, (file, box) in CITIES.items():
        with quietly():
            metric = em.City.read(SHARED / "cities" / file, box).metric
        share = metric.unmapped.intersection(metric.area).area.sum() / metric.area.area
        middles = metric.buildings.centroid
        is_inside = middles.within(metric.area)
        is_gone = middles.x < np.quantile(middles.x[is_inside], 1 / 3)
        land = shapely.union_all(find_unmapped_land(replace(metric, buildings=metric.buildings[~is_gone])))
        print(f"| {name} | {share:.1%} | {middles[is_gone & is_inside].within(land).mean():.0%} |")


if __name__ == "__main__":
    main()
