"""Whole cities, every building a customer: the whole command against osmnx's reading of the buildings.

python -m benchmarks.whole_city [--processor-time] [ROW ...]

Without names it runs every row, which takes about a quarter of an hour. --help lists them.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import osmium
import pandas as pd

from benchmarks.measure import EMGRID, report, run_command
from tests.support.needs import BBOXES, SHARED

CITIES = {
    "Aachen": ("aachen/aachen.osm.pbf", "6.026,50.7451,6.1479,50.7941"),
    "Queens Village": ("queens/queens_village.osm.pbf", "-73.7698,40.6942,-73.7162,40.7398"),
    "Vancouver": ("vancouver/vancouver.osm.pbf", "-123.2639,49.1951,-123.02,49.32"),
}
_READ_WITH_OSMNX = """
import sys, time, osmnx
started, used = time.perf_counter(), time.process_time()
osmnx.features_from_xml(sys.argv[1], tags={"building": True})
print(time.perf_counter() - started, time.process_time() - used)
"""
_AACHEN_BUILDINGS = 35_217
AVOID = ("--unknown-heights", "avoid")
URBAN = ("--border", "all-urban")


@dataclass(frozen=True)
class Outcome:
    seconds: float
    peak_mb: float
    summary: dict
    curve: pd.DataFrame | None

    @property
    def gap(self) -> float:
        """The share by which the result could be beaten."""
        if (most := self.summary["covered_share_upper_bound"]) is not None:
            return 1 - self.summary["covered_share"] / most
        return 1 - self.summary["lower_bound"] / self.summary["objective_value"]

    def __str__(self) -> str:
        checks = self.summary["route_checks"]
        figures = [f"{self.seconds:.1f} s", f"{self.peak_mb / 1000:.2f} GB", f"within {self.gap:.2%}"]
        if self.curve is not None and self.summary["objective"] == "total":
            gaps = 1 - self.curve["lower_bound_km"] / self.curve["total_km"]
            figures.append(f"{len(gaps)} points of the curve within {gaps.max():.1%}")
        return ", ".join([*figures, f"{checks['clear'] / sum(checks.values()):.1%} of the routes clear"])


@dataclass(frozen=True)
class Bench:
    scratch: Path
    by_processor_time: bool

    def plan(self, file: Path, box: str, *flags: object) -> Outcome:
        out = Path(tempfile.mkdtemp(dir=self.scratch))
        area = ["--osm", file, "--bbox", box, "--model", "airspace", "--customers", "buildings"]
        run = run_command([*EMGRID, "plan", *area, *map(str, flags), "--out", out], repeats=1)
        curve = pd.read_csv(out / "km_by_depots.csv") if (out / "km_by_depots.csv").exists() else None
        seconds = run.processor_seconds if self.by_processor_time else run.seconds
        return Outcome(seconds, run.peak_mb, json.loads((out / "summary.json").read_bytes()), curve)

    def plan_city(self, name: str, *flags: object) -> Outcome:
        return self.plan(SHARED / "cities" / CITIES[name][0], CITIES[name][1], *flags)


@cache
def osmnx_seconds(bench: Bench) -> float:
    """Time osmnx's reading of Aachen's buildings."""
    file = bench.scratch / "aachen.osm"
    with osmium.SimpleWriter(file) as writer:
        osmium.apply(SHARED / "cities" / CITIES["Aachen"][0], writer)
    command = [sys.executable, "-W", "ignore", "-c", _READ_WITH_OSMNX, file]
    wall, processor = map(float, subprocess.run(command, check=True, capture_output=True).stdout.split())
    return processor if bench.by_processor_time else wall


def report_city(bench: Bench, name: str, *flags: object, times: float, gap: float) -> None:
    """Report a plan that should take at most so many `times` osmnx's reading, scaled by the buildings."""
    outcome = bench.plan_city(name, *flags)
    buildings = sum(outcome.summary["customers"].values())
    theirs = osmnx_seconds(bench) * buildings / _AACHEN_BUILDINGS
    report(
        " ".join(map(str, [name, *flags])),
        f"{outcome}: {outcome.seconds / theirs:.2f} times osmnx's {theirs:.1f} s",
        f"{times:g} times, 1.5 GB, {gap:.1%}",
        met=outcome.seconds <= times * theirs and outcome.peak_mb < 1500 and outcome.gap <= gap,
    )


def report_questions(bench: Bench) -> None:
    plain = bench.plan_city("Aachen", "--depots", 8)
    capacity = round(1.1 * plain.summary["deliveries"] / 8)
    for work, flags in (
        ("coverage within 3 min", ("--objective", "coverage", "--within", 3)),
        ("coverage within 3.5 min", ("--objective", "coverage", "--within", 3.5)),
        ("capacities of 1.1 times the mean", ("--capacity", capacity)),
    ):
        outcome = bench.plan_city("Aachen", "--depots", 8, *flags)
        times = outcome.seconds / plain.seconds
        measured = f"{outcome}: {times:.1f} times the plain plan"
        report(f"Aachen, 8 depots, {work}", measured, "2%, twice", met=outcome.gap <= 0.02 and times <= 2)


def report_growth(bench: Bench, *flags: object) -> None:
    outcomes = []
    for side in (3, 8):
        file = Path(tempfile.mkdtemp(dir=bench.scratch)) / "london.osm.pbf"
        box = ",".join(map(str, BBOXES["london"]))
        tile = [SHARED / "tools/tile_city.py", SHARED / "cities/london/london.osm.pbf", box, str(side), file]
        tiled = subprocess.run([sys.executable, *tile], check=True, capture_output=True, text=True)
        outcomes.append(bench.plan(file, tiled.stdout.split()[-1], "--depots", 10, *flags))
    small, large = outcomes
    seconds, memory = large.seconds / small.seconds, large.peak_mb / small.peak_mb
    report(
        " ".join(map(str, ["London tiled 8 x 8 against 3 x 3, 10 depots", *flags])),
        f"{large}, against {small}: {seconds:.1f} times the time, {memory:.1f} times the memory",
        "10 times, 3 GB",
        met=max(seconds, memory) <= 10 and large.peak_mb < 3000,
    )


def _eight_depots(name: str, *flags: object, times: float, gap: float) -> Callable[[Bench], None]:
    return lambda bench: report_city(bench, name, "--depots", 8, *flags, times=times, gap=gap)


ROWS: dict[str, Callable[[Bench], None]] = {
    "aachen-avoid": _eight_depots("Aachen", *AVOID, times=1.5, gap=0.015),
    "vancouver-avoid": _eight_depots("Vancouver", *AVOID, times=1.5, gap=0.015),
    "aachen-auto": _eight_depots("Aachen", *AVOID, "--zones", "auto", times=2, gap=0.03),
    "aachen-urban": _eight_depots("Aachen", *URBAN, times=2, gap=0.05),
    "london-urban": lambda bench: report_growth(bench, *URBAN),
    "aachen": _eight_depots("Aachen", times=1, gap=0.005),
    "queens": _eight_depots("Queens Village", times=1, gap=0.005),
    "vancouver": _eight_depots("Vancouver", times=1, gap=0.005),
    "aachen-one-depot": lambda bench: report_city(bench, "Aachen", times=0.5, gap=0),
    "aachen-questions": report_questions,
    "london": report_growth,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--processor-time", action="store_true", help="for a machine that has other work")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for row in arguments.rows or ROWS:
            ROWS[row](Bench(Path(folder), arguments.processor_time))
