"""Take heights out of real extracts, and count the tall buildings that would then pass for low.

python -m benchmarks.building_heights
"""

import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.city.obstacles.rules import DEFAULT_ALTITUDE_M, HEADROOM_M
from tests.support.needs import BBOXES, OSM_FILES, SHARED
from tests.support.route_oracle import hide_heights, nothing_for, only_storeys

DOWNTOWNS = ("chicago", "new_york", "miami")
QUEENS = (SHARED / "cities/queens/queens_village.osm.pbf", (-73.7698, 40.6942, -73.7162, 40.7398))


def read_without(source: Path, box: tuple[float, ...], removal: Callable[..., tuple[str, ...]]) -> em.City:
    """Read a copy of the file in which each building lacks the tags that `removal` names for it."""
    with tempfile.TemporaryDirectory() as scratch, quietly():
        return em.City.read(hide_heights(source, Path(scratch, "copy.osm.pbf"), removal), box)


def verdicts(truth: em.City, city: em.City) -> Counter[str]:
    """What `city` makes of each building and part whose measured height reaches the flight altitude."""
    real = truth.buildings.query("height_source == 'measured' and height_m >= @DEFAULT_ALTITUDE_M")
    buildings = city.buildings.set_index([city.buildings.to_wkb()["geometry"], "part"])
    found = buildings.loc[list(zip(real.to_wkb()["geometry"], real["part"], strict=True))]
    is_obstacle = (
        found["obstacle_height_m"].fillna(found["least_height_m"]) >= DEFAULT_ALTITUDE_M - HEADROOM_M
    )
    obstacles, unknown = int(is_obstacle.sum()), int((found["obstacle_height_m"].isna() & ~is_obstacle).sum())
    return Counter(
        tall=len(found), obstacle=obstacles, unknown=unknown, missed=len(found) - obstacles - unknown
    )


def main() -> None:
    removals = {
        "the height, wherever storeys remain": only_storeys,
        "height and storeys, from a random 70%": nothing_for(0.7),
        "height and storeys, from all": nothing_for(1),
    }
    totals = {name: Counter[str]() for name in removals}
    for town in DOWNTOWNS:
        source = SHARED / "cities" / OSM_FILES[town][0]
        with quietly():
            truth = em.City.read(source, BBOXES[town])
        for name, removal in removals.items():
            totals[name].update(verdicts(truth, read_without(source, BBOXES[town], removal)))
    print("| removed | really 60 m or more | obstacle | unknown | taken for low |\n|---|---|---|---|---|")
    for name, total in totals.items():
        print(f"| {name} | " + " | ".join(f"{count:,}" for count in total.values()) + " |")
    houses = read_without(*QUEENS, removals["height and storeys, from all"]).buildings["height_source"]
    share = (houses == "presumed_low").mean()
    print(f"\nQueens Village without heights: {share:.1%} of {len(houses):,} buildings are presumed low.")


if __name__ == "__main__":
    main()
