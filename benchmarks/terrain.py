"""Missions over real hills, judged against the raw SRTM tiles, and what terrain adds to a plan's time.

Run `python -m benchmarks.terrain`, or add `--every 10` to inspect only each tenth mission.
"""

import argparse
import json
import resource
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import emgrid_geo as em
from benchmarks.measure import EMGRID
from tests.support.needs import SHARED
from tests.terrain.oracle import inspect_missions, raw_ground

CITIES = {
    "Riviera": ("monaco/riviera_2016.osm.pbf", (7.405, 43.725, 7.445, 43.755)),
    "Monaco": ("monaco/monaco_2023.osm.pbf", (7.410, 43.725, 7.439, 43.752)),
    "Bayreuth": ("bayreuth/north_bayreuth.osm.pbf", (11.481, 49.972, 11.606, 50.046)),
}


def tiles(name: str) -> list[Path]:
    return sorted((SHARED / "cities" / CITIES[name][0]).parent.glob("*.hgt.zip"))


def run_plan(name: str, out: Path, *flags: str, terrain: bool) -> float:
    """Plan for every building in open airspace, and return the processor time that the command took."""
    file, box = CITIES[name]
    command = [*EMGRID, "plan", "--osm", SHARED / "cities" / file, "--bbox", ",".join(map(str, box))]
    command += [
        "--model",
        "airspace",
        "--border",
        "all-open",
        "--customers",
        "buildings",
        "--out",
        out,
        *flags,
    ]
    command += [part for tile in tiles(name) if terrain for part in ("--terrain", tile)]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def report_missions(name: str, out: Path, every: int) -> None:
    run_plan(name, out, "--missions", terrain=True)
    file, box = CITIES[name]
    buildings = em.City.read(SHARED / "cities" / file, box).buildings.dropna(subset="height_m")
    found = inspect_missions(
        out / "missions",
        raw_ground(*tiles(name)),
        buildings=buildings.geometry.to_numpy(),
        heights=buildings["height_m"].to_numpy(),
        every=every,
    )
    lowest, highest, over_roofs = min(found.lowest_m), max(found.highest_m), min(found.over_roofs_m)
    checks = json.loads((out / "summary.json").read_text())["route_checks"]
    print(
        f"{name}, {len(found.items):,} missions; routes {checks}: "
        f"{lowest:.1f} to {highest:.1f} m above ground, {over_roofs:.1f} m above roofs, home within "
        f"{np.nanmax(np.abs(found.home_error_m)):.1f} m, descents end {np.nanmin(found.over_drop_m):.1f} m "
        f"above the drop or higher; a median {np.median(found.items):.0f} items, at most {max(found.items)}",
        flush=True,
    )


def report_time(out: Path) -> None:
    runs = [[run_plan("Riviera", out, terrain=terrain) for terrain in (False, True)] for _ in range(2)]
    flat, hilly = np.min(runs, axis=0)
    print(f"Riviera, without missions: {hilly:.1f} s with terrain and {flat:.1f} s without")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1)
    every = parser.parse_args().every
    warnings.simplefilter("ignore", em.EMGridWarning)
    with TemporaryDirectory() as scratch:
        for name in CITIES:
            report_missions(name, Path(scratch, name), every)
        report_time(Path(scratch, "timed"))


if __name__ == "__main__":
    main()
