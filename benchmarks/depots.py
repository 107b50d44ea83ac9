"""The p-median solver on OR-Library, against spopt, and on a city-sized case."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.measure import best_seconds, report, spopt_median
from emgrid_geo import p_median
from emgrid_geo.base.record import quietly
from tests.support.needs import SHARED
from tests.support.orlib import read_instance

QUICK = (2, 6, 10, 15, 19, 25, 30)
LARGE_LIMIT_S = 55


def report_orlib() -> None:
    found, proven, seconds = 0, 0, {}
    for number in range(1, 41):
        costs, p, optimum = read_instance(SHARED / "orlib", number)
        started = time.perf_counter()
        result = p_median(costs, p, time_limit=60)
        seconds[number] = time.perf_counter() - started
        found += result.cost == optimum
        proven += result.optimal and seconds[number] <= 60
    slowest = max(seconds, key=seconds.__getitem__)
    report("OR-Library: published optima", f"{found} of 40", "40", met=found == 40)
    measured = f"{proven} of 40; the slowest, pmed{slowest}, in {seconds[slowest]:.1f} s"
    report("OR-Library: proven within 60 s", measured, "36", met=proven >= 36)
    longest = max(seconds[number] for number in QUICK)
    report("pmed2, 6, 10, 15, 19, 25 and 30 proven", f"at most {longest:.2f} s", "7 s", met=longest <= 7)


def report_against_spopt(number: int) -> None:
    costs, p, optimum = read_instance(SHARED / "orlib", number)
    spopt_median(costs[:5, :5], 1)  # so that its imports are not timed
    started = time.perf_counter()
    theirs = spopt_median(costs, p)
    their_seconds = time.perf_counter() - started
    ratio = their_seconds / best_seconds(lambda: p_median(costs, p))
    measured = f"{ratio:,.0f} times faster (spopt: {their_seconds:.1f} s)"
    report(
        f"pmed{number} against spopt with HiGHS", measured, "50", met=ratio >= 50 and round(theirs) == optimum
    )


def solve_large(layout: str) -> None:
    """Run in a process of its own, for its peak memory."""
    random = np.random.default_rng(0)
    customers, sites = random.random((20_000, 2)), random.random((2_000, 2))
    if layout == "clustered":
        customers = random.random((30, 2))[random.integers(30, size=20_000)] + random.normal(
            0, 0.04, (20_000, 2)
        )
    costs = cdist(customers, sites)
    started = time.perf_counter()
    result = p_median(costs, 10, time_limit=LARGE_LIMIT_S)
    seconds, gap = time.perf_counter() - started, 1 - result.lower_bound / result.cost
    peak_mb = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    report(
        f"20,000 {layout} customers x 2,000 sites, P = 10",
        f"gap {gap:.3%} after {seconds:.0f} s, {peak_mb:,.0f} MB",
        "1%, 60 s, 2,000 MB",
        met=gap <= 0.01 and seconds <= 60 and peak_mb < 2000,
    )


if __name__ == "__main__":
    with quietly():
        if sys.argv[1:]:
            solve_large(sys.argv[1])
        else:
            report_orlib()
            report_against_spopt(1)
            report_against_spopt(2)
            for layout in ("uniform", "clustered"):
                subprocess.run([sys.executable, "-m", "benchmarks.depots", layout], check=True)
