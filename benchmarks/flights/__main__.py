"""Fly missions in a simulator that you supply, and judge each against its plan. `make fly` runs this."""

import argparse
import socket
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import emgrid_geo as em
from benchmarks.flights.arducopter import ArduCopter
from benchmarks.flights.judge import judge
from benchmarks.flights.px4 import PX4
from benchmarks.flights.trials import MADE_UP, PLANS, made_up_trials, trials_of

FLOWN_TIMES = Path(__file__).parents[2] / "tests/flight/flown_times.csv"


def _arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"the kinds of flight, by default all: {', '.join(PLANS)}")
    parser.add_argument("--arducopter", type=Path, help="ArduCopter's simulator")
    parser.add_argument("--defaults", type=Path, help="the parameters of its aircraft, such as copter.parm")
    parser.add_argument("--px4", type=Path, help="the folder with PX4's bin/ and etc/")
    parser.add_argument("--record", action="store_true", help=f"fly the {MADE_UP}, and store their times")
    arguments = parser.parse_args()
    if not (arguments.px4 or (arguments.arducopter and arguments.defaults)):
        parser.error("Give --arducopter and --defaults, or --px4.")
    if unknown := set(arguments.kinds) - {*PLANS, MADE_UP}:
        parser.error(f"There are no flights of the kind {', '.join(sorted(unknown))}.")
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        parser.error(
            "The simulators listen on every interface. Use `make fly`, which leaves them only loopback."
        )
    return arguments


def _trials(kind, folder, autopilot):
    if kind == MADE_UP:
        return made_up_trials(folder, autopilot)
    make_plan, count, conditions = PLANS[kind]
    return trials_of(make_plan(), count, folder, autopilot, **conditions)


def main():
    arguments, rows = _arguments(), []
    warnings.simplefilter("ignore", em.EMGridWarning)
    em.show_progress(False)
    simulator = PX4(arguments.px4) if arguments.px4 else ArduCopter(arguments.arducopter, arguments.defaults)
    for kind in [MADE_UP] if arguments.record else arguments.kinds or PLANS:
        with tempfile.TemporaryDirectory() as folder:
            for trial in filter(simulator.can_fly, _trials(kind, Path(folder), simulator.autopilot)):
                log = simulator.fly(trial)
                verdict = judge(trial, log, simulator.autopilot)
                rows.append({"kind": kind, "route": trial.name, **vars(verdict)})
                print(
                    f"{kind}, {trial.name}: {verdict.flown_s:.1f} s of {trial.planned_s:.1f} planned, "
                    f"{verdict.off_route_m:.1f} m off the route. {'; '.join(verdict.faults) or 'Passed'}.",
                    *(log.texts[-6:] if verdict.faults else ()),
                    sep="\n  ",
                    flush=True,
                )
    flights = pd.DataFrame(rows)
    figures = flights.groupby("kind", sort=False).agg(
        flights=("route", "size"),
        least_ratio=("time_ratio", "min"),
        most_ratio=("time_ratio", "max"),
        off_route_m=("off_route_m", "max"),
        clearance_lost_m=("clearance_lost_m", "max"),
    )
    print(figures.round(2).to_string())
    if arguments.record:
        flights[["route", "flown_s"]].round(1).to_csv(FLOWN_TIMES, index=False)
    sys.exit(any(flights["faults"]))


if __name__ == "__main__":
    main()
