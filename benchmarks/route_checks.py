"""How far `clear` can be trusted when heights are missing, and what caution costs."""

import tempfile
from collections import Counter
from pathlib import Path

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from tests.support.needs import BBOXES, OSM_FILES, SHARED
from tests.support.route_oracle import hide_heights, judge, nothing_for, only_storeys, really_tall

ALTITUDE_M = 60
SEEDS = range(3)
QUEENS = SHARED / "cities/queens/queens_village.osm.pbf"
QUEENS_BOX = (-73.7698, 40.6942, -73.7162, 40.7398)


def report_trust(scratch: Path) -> None:
    print("| city | hidden | unknown heights | routes | clear | of those, touch a tower | others that do | |")
    for name in ("chicago", "new_york", "miami"):
        source, *others = (SHARED / "cities" / file for file in OSM_FILES[name])
        towers = really_tall(source, ALTITUDE_M)
        trials = {"height, where storeys remain": [only_storeys]}
        trials["both, from 70%"] = [nothing_for(0.7, seed) for seed in SEEDS]
        for hidden, rules in trials.items():
            files = [hide_heights(source, scratch / f"{row}.osm.pbf", rule) for row, rule in enumerate(rules)]
            cities = [em.City.read([file, *others], BBOXES[name]) for file in files]
            for unknown in ("low", "avoid"):
                routes, touching = Counter(), Counter()
                for city in cities:
                    airspace = em.build_airspace(city, zones="auto", unknown_heights=unknown)
                    verdicts = judge(em.plan_deliveries(airspace, "buildings"), towers)
                    routes, touching = routes + verdicts.routes, touching + verdicts.touching
                share = touching["clear"] / max(routes["clear"], 1)
                print(
                    f"| {name} | {hidden} | {unknown} | {routes.total():,} | {routes['clear']:,} | "
                    f"{touching['clear']:,} ({share:.1%}) | {touching.total() - touching['clear']:,} | "
                    f"{'met' if share <= 0.01 else 'MISSED'} |",
                    flush=True,
                )


def report_caution(scratch: Path) -> None:
    print("\n| heights | unknown heights | served | clear | km | more than with heights |")
    bare = em.City.read(hide_heights(QUEENS, scratch / "queens.osm.pbf", nothing_for(1)), QUEENS_BOX)
    known_km = None
    for heights, city, unknown in (
        ("as mapped", em.City.read(QUEENS, QUEENS_BOX), "low"),
        ("all removed", bare, "low"),
        ("all removed", bare, "avoid"),
    ):
        plan = em.plan_deliveries(em.build_airspace(city, unknown_heights=unknown), "buildings")
        known_km = known_km or plan.total_km
        clear = (plan.routes["check"] == "clear").mean()
        print(
            f"| {heights} | {unknown} | {plan.served:,} | {clear:.1%} | {plan.total_km:,.0f} | "
            f"{plan.total_km / known_km - 1:.2%} |",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, quietly():
        report_trust(Path(folder))
        report_caution(Path(folder))
