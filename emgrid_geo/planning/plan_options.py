"""What a plan is asked for. It needs no city, so a slip is refused before any download."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.options import OPTIONS, default
from emgrid_geo.base.spelling import option
from emgrid_geo.flight.drone import Drone
from emgrid_geo.flight.fleet import check_working_day
from emgrid_geo.flight.plausibility import warn_of_implausible_figures
from emgrid_geo.flight.trips import Cost
from emgrid_geo.planning.search.objectives import COVERAGE, OBJECTIVES, Objective

FEWEST = "fewest"


@dataclass(frozen=True, kw_only=True)
class PlanRequest:
    """The options of `plan_deliveries` that state the question, checked alone and in pairs."""

    method: str
    depots: int | str | None
    objective: str
    cost: Cost
    within: float | None
    share: float | str | None
    capacity: float | str | None
    gap: float | None
    time_limit: float
    hours: float | None
    swap_min: float
    charge_min: float

    def __post_init__(self) -> None:
        for name in ("method", "objective", "cost"):
            if (value := getattr(self, name)) not in OPTIONS[name].choices:
                known = ", ".join(OPTIONS[name].choices)
                raise InputError(f"{option(name)} is {value!r}, which is unknown. Use one of: {known}.")
        if self.depots not in (None, FEWEST):
            check_count(self.depots, "depots", f", or {FEWEST}")
        check_time_limit(self.time_limit)
        if self.within is not None:
            _check_positive(self.within, "within", "a number of minutes above 0")
        if self.capacity is not None and not isinstance(self.capacity, str):
            _check_positive(
                self.capacity, "capacity", "a number of parcels above 0, or a column of the sites"
            )
        if self.gap is not None and not (_is_number(self.gap) and 0 <= self.gap < 100):
            raise InputError(f"{option('gap')} is {self.gap!r}. Give a percentage from 0, such as 0.5.")
        if self.hours is not None:
            check_working_day(self.hours, self.swap_min, self.charge_min)
        self._check_pairs()

    @property
    def ranked_by(self) -> Objective:
        """The fewest depots that keep a time limit are then placed to keep it for the most."""
        return COVERAGE if self.depots == FEWEST and self.within is not None else OBJECTIVES[self.objective]

    @property
    def wanted_share(self) -> float | None:
        """The share as a fraction. It may be given as 0.95, 95 or "95%"."""
        share: object = self.share
        if isinstance(share, str) and share.strip().removesuffix("%").strip().replace(".", "", 1).isdecimal():
            share = float(share.strip().removesuffix("%")) / (100 if "%" in share else 1)
        if share is None:
            return None
        if not (isinstance(share, Real) and _is_number(share) and 0 < float(share) <= 100):
            raise InputError(f"{option('share')} is {self.share!r}. Give a share such as 0.95 or 95%.")
        return float(share) / (100 if float(share) > 1 else 1)

    def _check_pairs(self) -> None:
        longest, fewest = option("objective", "longest"), option("depots", FEWEST)
        if self.objective == "coverage" and self.within is None:
            raise InputError(
                f"{option('objective', 'coverage')} counts the parcels that arrive in time. "
                f"Give that time in minutes as {option('within')}."
            )
        if self.wanted_share is not None and self.depots != FEWEST:
            raise InputError(
                f"{option('share')} says how many parcels {fewest} must reach. Give both or neither."
            )
        if self.objective == "longest" and self.capacity is not None:
            raise InputError(
                f"{longest} cannot be combined with {option('capacity')}. To limit the longest flight within "
                f"capacities, use {option('objective', 'coverage')} with {option('within')}."
            )
        if self.objective == "longest" and self.depots == FEWEST and self.within is not None:
            raise InputError(
                f"With {fewest}, {option('within')} already limits the longest flight. Leave out {longest}."
            )
        if self.hours is None and (self.swap_min, self.charge_min) != (
            default("swap_min"),
            default("charge_min"),
        ):
            raise InputError(
                f"{option('swap_min')} and {option('charge_min')} shape the working day. Give "
                f"{option('hours')} too."
            )


def check_count(count: object, name: str, alternative: str = "") -> int:
    if not isinstance(count, Integral) or isinstance(count, bool) or int(count) < 1:
        raise InputError(f"{option(name)} is {count!r}. Give a whole number from 1{alternative}.")
    return int(count)


def check_time_limit(seconds: object) -> float:
    if not isinstance(seconds, Real) or not 0 < float(seconds) <= math.inf:
        raise InputError(f"{option('time_limit')} is {seconds!r}. Give a number of seconds above 0.")
    return float(seconds)


def choose_drone(drone: Drone | FilePath | None, parcel_kg: object = None) -> Drone:
    """Load the drone that `drone` names. If `parcel_kg` is one number, the drone must lift it."""
    if isinstance(drone, Drone):
        warn_of_implausible_figures(drone)
    else:
        drone = Drone() if drone is None else Drone.load(drone)
    if isinstance(parcel_kg, Real):
        check_lifts(drone, _check_positive(parcel_kg, "parcel_kg", "kilograms above 0, or a column of them"))
    return drone


def check_lifts(drone: Drone, heaviest_kg: float) -> None:
    if heaviest_kg > drone.payload_kg:
        raise InputError(
            f"A parcel weighs {heaviest_kg:g} kg, but the {drone.name} lifts {drone.payload_kg:g} kg. "
            f"Split the parcels, or choose another {option('drone')}."
        )


def _check_positive(value: Any, name: str, wanted: str) -> float:
    if not (_is_number(value) and value > 0):
        raise InputError(f"{option(name)} is {value!r}. Give {wanted}.")
    return float(value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
