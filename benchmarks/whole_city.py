"""Whole cities, every building a customer: the whole command against osmnx's reading of the buildings.

python -m benchmarks.whole_city [cities] [questions] [growth]
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import osmium
import pandas as pd

from benchmarks.measure import EMGRID, Run, report, run_command
from tests.support.needs import BBOXES, SHARED

CITIES = {
    "Aachen": ("aachen/aachen.osm.pbf", "6.026,50.7451,6.1479,50.7941"),
    "Queens Village": ("queens/queens_village.osm.pbf", "-73.7698,40.6942,-73.7162,40.7398"),
    "Vancouver": ("vancouver/vancouver.osm.pbf", "-123.2639,49.1951,-123.02,49.32"),
}
_READ_WITH_OSMNX = """
import sys, time, osmnx
started = time.perf_counter()
osmnx.features_from_xml(sys.argv[1], tags={"building": True})
print(time.perf_counter() - started)
"""


@dataclass(frozen=True)
class Outcome:
    run: Run
    summary: dict
    curve: pd.DataFrame | None

    @property
    def gap(self) -> float:
        """The share by which the result could be beaten."""
        if (most := self.summary["covered_share_upper_bound"]) is not None:
            return 1 - self.summary["covered_share"] / most
        return 1 - self.summary["lower_bound"] / self.summary["objective_value"]

    def __str__(self) -> str:
        return f"{self.run.seconds:.1f} s, {self.run.peak_mb / 1000:.2f} GB, within {self.gap:.2%}"


def plan(scratch: Path, file: Path, box: str, *flags: object) -> Outcome:
    out = Path(tempfile.mkdtemp(dir=scratch))
    area = ["--osm", file, "--bbox", box, "--model", "airspace", "--customers", "buildings"]
    run = run_command([*EMGRID, "plan", *area, *map(str, flags), "--out", out], repeats=1)
    curve = pd.read_csv(out / "km_by_depots.csv") if (out / "km_by_depots.csv").exists() else None
    return Outcome(run, json.loads((out / "summary.json").read_bytes()), curve)


def plan_city(scratch: Path, name: str, *flags: object) -> Outcome:
    return plan(scratch, SHARED / "cities" / CITIES[name][0], CITIES[name][1], *flags)


def osmnx_seconds(scratch: Path) -> float:
    with osmium.SimpleWriter(scratch / "aachen.osm") as writer:
        osmium.apply(SHARED / "cities" / CITIES["Aachen"][0], writer)
    command = [sys.executable, "-W", "ignore", "-c", _READ_WITH_OSMNX, scratch / "aachen.osm"]
    return float(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def report_cities(scratch: Path) -> None:
    """osmnx's time for Aachen is scaled to the other cities by their buildings."""
    theirs, outcomes = (
        osmnx_seconds(scratch),
        {name: plan_city(scratch, name, "--depots", 8) for name in CITIES},
    )
    buildings = {name: sum(outcome.summary["customers"].values()) for name, outcome in outcomes.items()}
    for name, outcome in outcomes.items():
        allowed, curve = theirs * buildings[name] / buildings["Aachen"], outcome.curve
        report(
            f"{name}, 8 depots and the curve",
            f"{outcome}: {outcome.run.seconds / allowed:.2f} of osmnx's {allowed:.1f} s",
            "under 1, 1.5 GB, 0.5%",
            met=outcome.run.seconds < allowed and outcome.run.peak_mb < 1500 and outcome.gap <= 0.005,
        )
        gaps = 1 - curve["lower_bound_km"] / curve["total_km"]
        report(
            f"{name}, the curve", " ".join(f"{gap:.1%}" for gap in gaps), "1% each", met=gaps.max() <= 0.01
        )
    one = plan_city(scratch, "Aachen")
    share = one.run.seconds / theirs
    report("Aachen, 1 depot", f"{one}: {share:.2f} of osmnx's time", "0.5", met=share <= 0.5)


def report_questions(scratch: Path) -> None:
    plain = plan_city(scratch, "Aachen", "--depots", 8)
    capacity = round(1.1 * plain.summary["deliveries"] / 8)
    for work, flags in (
        ("coverage within 2.5 min", ("--objective", "coverage", "--within", 2.5)),
        ("coverage within 3 min", ("--objective", "coverage", "--within", 3)),
        ("capacities of 1.1 times the mean", ("--capacity", capacity)),
    ):
        outcome = plan_city(scratch, "Aachen", "--depots", 8, *flags)
        times = outcome.run.seconds / plain.run.seconds
        measured = f"{outcome}: {times:.1f} times the plain plan"
        report(f"Aachen, 8 depots, {work}", measured, "2%, twice", met=outcome.gap <= 0.02 and times <= 2)


def report_growth(scratch: Path) -> None:
    outcomes = []
    for side in (3, 8):
        file, box = scratch / f"london-{side}.osm.pbf", ",".join(map(str, BBOXES["london"]))
        tile = [SHARED / "tools/tile_city.py", SHARED / "cities/london/london.osm.pbf", box, str(side), file]
        tiled = subprocess.run([sys.executable, *tile], check=True, capture_output=True, text=True)
        outcomes.append(plan(scratch, file, tiled.stdout.split()[-1], "--depots", 10))
    small, large = outcomes
    seconds, memory = large.run.seconds / small.run.seconds, large.run.peak_mb / small.run.peak_mb
    report(
        "London tiled 8 x 8 against 3 x 3, 10 depots and the curve",
        f"{large}: {seconds:.1f} times the time, {memory:.1f} times the memory",
        "10 times, 3 GB, 1%",
        met=max(seconds, memory) <= 10 and large.run.peak_mb < 3000 and large.gap <= 0.01,
    )


if __name__ == "__main__":
    parts = {"cities": report_cities, "questions": report_questions, "growth": report_growth}
    with tempfile.TemporaryDirectory() as folder:
        for part in sys.argv[1:] or parts:
            parts[part](Path(folder))
