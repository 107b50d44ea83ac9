"""Timing and reporting that the benchmarks share."""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from tests.support.needs import BBOXES, OSM_FILES, SHARED

EMGRID = (sys.executable, "-m", "emgrid_geo")

# A child's peak memory starts at its parent's, so a small launcher stands between the two.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float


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
        seconds, peak = map(float, done.stdout.split())
        runs.append(Run(seconds, peak / 1e6 * (1 if sys.platform == "darwin" else 1024)))
    return Run(min(run.seconds for run in runs), max(run.peak_mb for run in runs))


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


def report(work: str, measured: str, target: str, *, met: bool) -> None:
    """Print one row of a Markdown table."""
    print(f"| {work} | {measured} | {target} | {'met' if met else 'MISSED'} |", flush=True)
