"""The solvers for several sites on the instances with published answers in ../shared/siting.

Name the sets to run, or give none for all: python -m benchmarks.siting_sets tsplib covering. Every case is
printed, and the rows of the summary table follow each set.
"""

import argparse
import resource
import time
import warnings
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

import emgrid_geo as em
from benchmarks.measure import report
from emgrid_geo.location import deadline
from tests.support import siting_files
from tests.support.needs import SHARED

SITING = SHARED / "siting"
SJC_BEST_KNOWN = {
    "SJC1": 17_288.99,
    "SJC2": 33_270.94,
    "SJC3a": 45_335.16,
    "SJC3b": 40_635.90,
    "SJC4a": 61_925.51,
    "SJC4b": 52_458.02,
}
clock = SimpleNamespace(monotonic=time.monotonic)


def timed(solve, *arguments, **options):
    started = clock.monotonic()
    return solve(*arguments, **options), clock.monotonic() - started


def show(case, value, published, bound, seconds):
    proof = "proven" if bound == value else f"bound {abs(bound / value - 1):.3%} away"
    print(f"  {case}: {value:,.10g} ({value / published - 1:+.3%}), {proof}, {seconds:.1f} s", flush=True)


def published_tsplib(*names):
    for row in siting_files.read_published(SITING / "tsplib"):
        if row["instance"] in names and row["benders_seconds"] != "TL":
            yield (
                row["instance"],
                int(row["p"]),
                int(row["optimum_or_best_known"]),
                float(row["benders_seconds"]),
            )


def tsplib(limit):
    cases = [case for case in published_tsplib("rl1304", "fl1400", "pcb3038") if case[3] <= 100]
    missed = []
    for name, p, optimum, their_seconds in cases:
        costs, allowed = siting_files.read_tsplib(SITING / "tsplib", name), max(their_seconds, 10)
        found, seconds = timed(em.p_median, costs, p, time_limit=limit or allowed)
        show(f"{name}, p = {p}, in {allowed:g} s", found.cost, optimum, found.lower_bound, seconds)
        if not (found.optimal and found.cost == optimum and seconds <= allowed):
            missed.append(f"{name} with p = {p}")
    measured = f"{len(cases) - len(missed)} of {len(cases)}" + "".join(f"; not {case}" for case in missed)
    report("TSPLIB: proven in the paper's time or 10 s", measured, "all", met=not missed)


def usa(limit):
    costs = siting_files.read_tsplib(SITING / "tsplib", "usa13509")
    for _, p, optimum, _ in (case for case in published_tsplib("usa13509") if case[1] <= 50):
        found, seconds = timed(em.p_median, costs, p, time_limit=limit or 60, gap=0.001)
        show(f"usa13509, p = {p}", found.cost, optimum, found.lower_bound, seconds)
        gap, peak_gb = (
            1 - found.lower_bound / found.cost,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        )
        measured = f"{gap:.3%} in {seconds:.0f} s, {peak_gb:.1f} GB"
        is_met = gap <= 0.001 and seconds <= 60 and found.lower_bound <= optimum
        report(f"usa13509, p = {p}", measured, "0.1% in 60 s", met=is_met)


def san_francisco(limit):
    metres, people = siting_files.read_san_francisco(SITING / "san_francisco")
    ours = [
        em.p_median(metres, 4, people).cost,
        em.p_center(metres, 4).cost,
        em.max_cover(metres, 4, 5000, people).covered,
        em.set_cover(metres, 5000).cost,
    ]
    equal = int(np.isclose(ours, [2_848_268_129.71, 7_403.06, 875_247, 8], rtol=0, atol=0.01).sum())
    report("San Francisco: spopt's answers", f"{equal} of 4", "4", met=equal == 4)


def covering(limit):
    shares, gaps, proven = [], [], 0
    for row in siting_files.read_published(SITING / "covering"):
        metres, people = siting_files.read_covering(SITING / "covering", row["instance"])
        found, seconds = timed(
            em.max_cover, metres, int(row["p"]), float(row["radius_m"]), people, limit or 60
        )
        show(
            f"{row['instance']}, p = {row['p']}",
            found.covered,
            int(row["covered"]),
            found.upper_bound,
            seconds,
        )
        shares.append(found.covered / int(row["covered"]))
        gaps.append(found.upper_bound / found.covered - 1)
        proven += found.optimal
    measured = f"at least {min(shares):.3%}, bounds within {max(gaps):.2%}; {proven} proven"
    report("Covering, 12 cases", measured, "99.9%, 2%", met=min(shares) >= 0.999 and max(gaps) <= 0.02)


def manhattan(limit):
    import pulp
    from spopt.locate import MCLP

    metres, people = siting_files.read_covering(SITING / "covering", "NewYork")
    found, ours = timed(em.max_cover, metres, 50, 400, people, limit or 60)
    model, building = timed(MCLP.from_cost_matrix, metres, people, 400, p_facilities=50)
    _, solving = timed(model.solve, pulp.HiGHS(msg=False), results=False)
    ratio = (building + solving) / ours
    measured = f"{ratio:.1f} times faster ({ours:.1f} s; spopt: {building:.0f} s + {solving:.0f} s in HiGHS)"
    is_same = found.optimal and found.covered == round(model.problem.objective.value())
    report("Manhattan, p = 50, against spopt with HiGHS", measured, "3", met=is_same and ratio >= 3)


def own_covering(limit):
    """The two covering questions that are not left to HiGHS, against HiGHS on the textbook program."""
    metres, people = siting_files.read_covering(SITING / "covering", "NewYork")
    covers = sparse.csr_array(metres[::2, ::2] <= 1200, dtype=float)
    ones, options = np.ones(covers.shape[0]), {"time_limit": limit or 60, "mip_rel_gap": 0}
    rows = sparse.block_array([[covers, -sparse.eye_array(len(ones))], [-ones[None], None]])
    programs = {
        "set_cover": (ones, (covers, 1), ones, (1200,)),
        "max_cover": (
            np.r_[0 * ones, -people[::2]],
            (rows, np.r_[0 * ones, -10]),
            np.r_[ones, 0 * ones],
            (10, 1200, people[::2]),
        ),
    }
    for name, (objective, constraints, whole, arguments) in programs.items():
        found, ours = timed(getattr(em, name), metres[::2, ::2], *arguments, time_limit=limit or 60)
        peer, theirs = timed(
            milp,
            objective,
            constraints=LinearConstraint(*constraints),
            integrality=whole,
            bounds=(0, 1),
            options=options,
        )
        measured = f"{ours:.1f} s; HiGHS {theirs:.1f} s{'' if peer.success else ', unproven'}"
        report(
            f"{name} on half of Manhattan, 1,200 m", measured, "ahead", met=found.optimal and ours < theirs
        )


def pmedcap(limit):
    import pulp
    from spopt.locate import PMedian

    cases = [siting_files.read_pmedcap(SITING / "capacitated", number) for number in range(1, 21)]
    optima, proven, ours, theirs, begun = 0, 0, 0.0, 0.0, 0
    for number, (costs, p, demands, capacity, optimum) in enumerate(cases, 1):
        found, seconds = timed(em.p_median, costs, p, None, limit or 60, demands=demands, capacities=capacity)
        show(f"pmedcap{number:02}", found.cost, optimum, found.lower_bound, seconds)
        optima, proven, ours = optima + (found.cost == optimum), proven + found.optimal, ours + seconds
    report(
        "pmedcap 1 to 20", f"{optima} optima, {proven} proven", "20, 17", met=optima == 20 and proven >= 17
    )
    # spopt is stopped once it has lost. It weights by demand, which dividing the costs undoes.
    for costs, p, demands, capacity, _ in cases:
        if theirs <= ours:
            capacities = np.full(len(costs), capacity)
            model, building = timed(
                PMedian.from_cost_matrix, costs / demands[:, None], demands, p, facility_capacities=capacities
            )
            _, solving = timed(model.problem.solve, pulp.HiGHS(msg=False, timeLimit=60))
            theirs, begun = theirs + building + solving, begun + 1
    measured = f"{ours:.0f} s for all; spopt takes {theirs:.0f} s for the first {begun}"
    report("pmedcap against spopt with HiGHS", measured, "faster", met=ours < theirs)


def sjc(limit):
    excesses, proven = [], 0
    for name, best in SJC_BEST_KNOWN.items():
        costs, p, demands, capacities = siting_files.read_sjc(SITING / "capacitated", name)
        found, seconds = timed(
            em.p_median, costs, p, None, limit or 60, demands=demands, capacities=capacities
        )
        show(name, found.cost, best, found.lower_bound, seconds)
        excesses.append(found.cost / best - 1)
        proven += found.optimal
    measured = f"at most {max(excesses):.3%} above the best known; {proven} proven"
    report("SJC, six cases", measured, "0.5%", met=max(excesses) <= 0.005)


def count_processor_time():
    """Make every clock count this process's own time, for a machine that is busy with other work."""
    clock.monotonic = time.process_time
    deadline.time = clock
    # HiGHS has a wall clock of its own. Without it, it stops at its next look at ours.
    deadline.Deadline.seconds_left = np.inf


if __name__ == "__main__":
    sets = {
        run.__name__: run
        for run in (san_francisco, tsplib, usa, covering, manhattan, own_covering, pmedcap, sjc)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(sets))
    parser.add_argument("--limit", type=float, help="seconds for each case, instead of the target's")
    parser.add_argument("--processor-time", action="store_true", help=count_processor_time.__doc__)
    arguments = parser.parse_args()
    if arguments.processor_time:
        count_processor_time()
    warnings.simplefilter("ignore", em.EMGridWarning)
    for name in arguments.sets or sets:
        sets[name](arguments.limit)
