"""Take heights out of real extracts, and count the tall buildings that would then pass for low.

python -m benchmarks.building_heights
"""

import random
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import osmium

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.city.obstacles import DEFAULT_ALTITUDE_M, HEADROOM_M
from tests.support.needs import BBOXES, OSM_FILES, SHARED

HEIGHTS = {"height", "building:height", "est_height"}
STOREYS = {"building:levels", "roof:levels", "roof:height"}
DOWNTOWNS = ("chicago", "new_york", "miami")
QUEENS = (SHARED / "cities/queens/queens_village.osm.pbf", (-73.7698, 40.6942, -73.7162, 40.7398))

Removal = Callable[[dict[str, str]], set[str]]


def read_without(source: Path, box: tuple[float, ...], removal: Removal) -> em.City:
    """Read a copy of the file that lacks the tags which `removal` picks for each way and relation."""
    with tempfile.TemporaryDirectory() as scratch, quietly():
        with osmium.SimpleWriter(path := Path(scratch, "copy.osm.pbf")) as writer:
            tagged = osmium.FileProcessor(source).with_filter(osmium.filter.KeyFilter(*HEIGHTS, *STOREYS))
            for each in tagged.handler_for_filtered(writer):
                tags = dict(each.tags)
                removed = removal(tags)
                writer.add(each.replace(tags={key: tags[key] for key in tags.keys() - removed}))
        return em.City.read(path, box)


def verdicts(truth: em.City, city: em.City) -> Counter[str]:
    """What `city` makes of each building and part whose measured height reaches the flight altitude."""
    real = truth.buildings.query("height_source == 'measured' and height_m >= @DEFAULT_ALTITUDE_M")
    heights = city.buildings.set_index([city.buildings.to_wkb()["geometry"], "part"])["obstacle_height_m"]
    found = heights[list(zip(real.to_wkb()["geometry"], real["part"], strict=True))]
    obstacles, unknown = int((found >= DEFAULT_ALTITUDE_M - HEADROOM_M).sum()), int(found.isna().sum())
    return Counter(
        tall=len(found), obstacle=obstacles, unknown=unknown, missed=len(found) - obstacles - unknown
    )


def main() -> None:
    chance = random.Random(1)
    removals: dict[str, Removal] = {
        "the height, wherever storeys remain": lambda tags: HEIGHTS if "building:levels" in tags else set(),
        "height and storeys, from a random 70%": lambda _: (
            HEIGHTS | STOREYS if chance.random() < 0.7 else set()
        ),
        "height and storeys, from all": lambda _: HEIGHTS | STOREYS,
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
