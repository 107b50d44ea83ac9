"""Timing and reporting that the benchmarks share."""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tests.support.needs import BBOXES, OSM_FILES, SHARED
from tests.support.osm import sketch_town

EMGRID = (sys.executable, "-m", "emgrid_geo")

# A child's peak memory starts at its parent's, so a small launcher stands between the two.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_maxrss, used.ru_utime + used.ru_stime)
sys.exit(code)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float
    processor_seconds: float


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least wall time of `work`."""
    best = math.inf
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - started)
    return best


def run_command(arguments: Sequence[str | Path], repeats: int = 3) -> Run:
    """The least wall time and the greatest peak memory of a whole command, start-up included."""
    runs = []
    for _ in range(repeats):
        done = subprocess.run(
            [sys.executable, "-c", _LAUNCHER, *map(str, arguments)], capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(f"{' '.join(map(str, arguments))} failed:\n{done.stderr}")
        seconds, peak, processor_seconds = map(float, done.stdout.split())
        runs.append(Run(seconds, peak / 1e6 * (1 if sys.platform == "darwin" else 1024), processor_seconds))
    return replace(min(runs, key=lambda run: run.seconds), peak_mb=max(run.peak_mb for run in runs))


def spopt_median(costs: np.ndarray, p: int) -> float:
    """The least total, by spopt with HiGHS."""
    import pulp
    from spopt.locate import PMedian

    model = PMedian.from_cost_matrix(costs, np.ones(len(costs)), p_facilities=p)
    model.solve(pulp.HiGHS(msg=False), results=False)
    return model.problem.objective.value()


def city_flags(name: str) -> list[str]:
    """`--bbox` and `--osm` for one of the reference cities."""
    flags = ["--bbox", ",".join(map(str, BBOXES[name]))]
    for file in OSM_FILES[name]:
        flags += ["--osm", str(SHARED / "cities" / file)]
    return flags


def chicago_plan(out: Path, customers: Path = SHARED / "cities/chicago/customers.csv") -> list[str]:
    """The plain Chicago command, which several targets are measured against."""
    border = SHARED / "cities/chicago/river.geojson"
    files = ["--border", border, "--customers", customers, "--out", out]
    return [*EMGRID, "plan", *city_flags("chicago"), *map(str, files)]


def report_growth(work: str, scratch: Path, command: Sequence[str]) -> None:
    """The command on generated towns of 2 and 20 km², with four buildings a block as the customers."""
    runs = []
    for streets in (15, 45):
        town = scratch / f"town-{streets}.osm.pbf"
        if not town.exists():
            sketch_town(streets, streets + (streets > 15), houses=2).save(town)
        runs.append(
            run_command([*command, "--osm", town, "--customers", "buildings", "--out", scratch / "town"], 2)
        )
    seconds, memory = runs[1].seconds / runs[0].seconds, runs[1].peak_mb / runs[0].peak_mb
    measured = f"{seconds:.1f} times the time, {memory:.1f} times the memory"
    report(f"{work}, ten times the area", measured, "12", met=max(seconds, memory) <= 12)


def report(work: str, measured: str, target: str, *, met: bool) -> None:
    """Print one row of a Markdown table, and mark a figure that is worse than this project expects."""
    print(f"| {work} | {measured} | {target} | {'met' if met else 'MISSED'} |", flush=True)
