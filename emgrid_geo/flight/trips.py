"""Round trips as values: the length, time and energy of the way out and of the way back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.flight import energy, kinematics
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.drone import Drone
from emgrid_geo.flight.kinematics import Amount
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.models.landing import GROUND_DOUBT_M, LandingPlaces
from emgrid_geo.pickles import Stored

Cost: TypeAlias = Literal["km", "time", "energy"]
Metres = TypeVar("Metres", float, Floats)

ROUND_TRIP_KM_PER_M = 2 / 1000
"""The kilometres flown out and back for each metre of a route."""
_SAME_POINT_M = 1e-6


@dataclass(frozen=True, eq=False)
class Leg(Stored):
    """Hold one direction of many trips, from take-off to touch-down. The way out includes the release.

    Attributes
    ----------
    length_m : array of float
        The length on the map.
    seconds : array of float
        The time in the air.
    energy_wh : array of float
        The energy used, or NaN if the drone's battery has no stated size.
    battery_share : array of float
        The share of one charge, down to the reserve, that is used.
    """

    length_m: Floats
    seconds: Floats
    energy_wh: Floats
    battery_share: Floats


@dataclass(frozen=True, eq=False)
class Trips(Stored):
    """Hold many round trips: out with the parcel, and back without it.

    Attributes
    ----------
    out, back : Leg
        The two directions. A trip of length 0 needs no flight, and all its figures are 0.

    Examples
    --------
    >>> one_km = np.array([1000.0])
    >>> trips = least_trips(one_km, 0, one_km, FlightConditions(wind=8, wind_from=270))
    >>> trips.km, trips.out.seconds.round(), trips.back.seconds.round()
    (array([2.]), array([155.]), array([202.]))
    """

    out: Leg | _LeastLeg
    back: Leg | _LeastLeg

    def __len__(self) -> int:
        return len(self.out.length_m)

    def __getitem__(self, rows: Any) -> Trips:
        """Select trips, which may repeat."""
        out, back = (
            Leg(leg.length_m[rows], leg.seconds[rows], leg.energy_wh[rows], leg.battery_share[rows])
            for leg in (self.out, self.back)
        )
        return Trips(out, back)

    @property
    def km(self) -> Floats:
        """The kilometres out and back."""
        return (self.out.length_m + self.back.length_m) / 1000

    @property
    def seconds(self) -> Floats:
        """The time from taking off to landing at the depot again."""
        return self.out.seconds + self.back.seconds

    @property
    def seconds_to_drop(self) -> Floats:
        """The time from taking off to the release of the parcel."""
        return self.out.seconds

    @property
    def energy_wh(self) -> Floats:
        """The energy used, or NaN if the drone's battery has no stated size."""
        return self.out.energy_wh + self.back.energy_wh

    @property
    def battery_share(self) -> Floats:
        """The share of one charge, down to the reserve, that each trip uses. At most 1 is in range."""
        return self.out.battery_share + self.back.battery_share

    def cost(self, cost: Cost) -> Floats:
        """Give each trip's kilometres, minutes or watt-hours."""
        if cost == "km":
            return self.km
        return self.seconds / 60 if cost == "time" else self.energy_wh


class Ends(NamedTuple):
    """How high some trips begin and end. By default both ends lie on level ground."""

    rise_m: Amount = 0.0
    """How much higher the bare ground lies at the drop than at the depot."""
    pad_m: Amount = 0.0
    drop_m: Amount = 0.0
    """How high above that ground the depot and the drop lie."""
    doubt_m: Amount = GROUND_DOUBT_M
    """How much higher the drop may really be."""

    @classmethod
    def between(cls, pads: LandingPlaces, sites: Ints, drops: LandingPlaces, stops: Ints) -> Ends:
        """Pair the `sites` among the pads with the `stops` among the drops. The two arrays broadcast."""

        def picked(figure: Floats, rows: Ints) -> Amount:
            # One number for all spares the arithmetic on whole matrices.
            return float(figure[0]) if len(figure) and (figure == figure[0]).all() else figure[rows]

        rise_m = picked(drops.ground_m, stops) - picked(pads.ground_m, sites)
        return cls(
            rise_m, picked(pads.roof_m, sites), picked(drops.roof_m, stops), picked(drops.doubt_m, stops)
        )


_ON_LEVEL_GROUND = Ends()


def round_trip_km(one_way_m: Metres) -> Metres:
    """Convert the length of a route in metres to the kilometres flown out and back."""
    return 2 * one_way_m / 1000


def measure_trips(
    profiles: Profiles,
    conditions: FlightConditions,
    parcel_kg: Amount | None = None,
    *,
    one_way_m: Floats | None = None,
) -> Trips:
    """Measure the round trip along each route, with its climbs, its corners and the wind.

    Parameters
    ----------
    profiles : Profiles
        The waypoints of the routes.
    conditions : FlightConditions
        The drone and the wind.
    parcel_kg : float or array of float, optional
        What the drone carries out on each route. The default is its full payload.
    one_way_m : array of float, optional
        The flight model's own lengths of the routes, so that the trips agree with it to the last digit. A
        route that was straightened is a few centimetres shorter, and is still charged for those.

    Returns
    -------
    Trips
        One trip for each route.

    Examples
    --------
    >>> import shapely
    >>> routes = np.array([shapely.LineString([(0, 0), (500, 0), (500, 500)])])
    >>> trips = measure_trips(Profiles.level(routes, 60), FlightConditions(), parcel_kg=1)
    >>> trips.km, trips.seconds.round(), trips.energy_wh.round()
    (array([2.]), array([336.]), array([70.]))
    """
    drone, count = conditions.drone, len(profiles)
    length_m = profiles.length_m if one_way_m is None else one_way_m
    home_m, drop_m = profiles.take_off_m, profiles.descent_m
    if drone.has_fixed_stop:
        drop_m = drop_m + profiles.drop_roof_m  # the stop is the same wherever the parcel is put down
    out_stop_s, back_stop_s = _stop_seconds(conditions, home_m, drop_m, profiles.drop_doubt_m)

    def fly(steps: Floats, route: Ints, load_kg: Amount, take_off_m: Floats, stop_s: Floats) -> Leg:
        cruise_s, slowed_s = _time_routes(steps, route, length_m, conditions)
        hover_s = stop_s + slowed_s
        climb_m = take_off_m + np.bincount(route, np.maximum(steps[2], 0), count)
        share = energy.battery_share(drone, load_kg, cruise_s + hover_s, hover_s, climb_m)
        seconds, share = _if_flown(length_m, cruise_s + hover_s), _if_flown(length_m, share)
        return Leg(length_m, seconds, _watt_hours(drone, share), share)

    steps, route = _segments(profiles)
    return Trips(
        fly(steps, route, drone.payload_kg if parcel_kg is None else parcel_kg, home_m, out_stop_s),
        fly(-steps[:, ::-1], route[::-1], 0.0, drop_m, back_stop_s),
    )


def least_trips(
    east_m: Amount,
    north_m: Amount,
    one_way_m: Floats,
    conditions: FlightConditions,
    parcel_kg: Amount | None = None,
    ends: Ends = _ON_LEVEL_GROUND,
) -> Trips:
    """Bound every figure of a trip from below, without tracing its route.

    The bound holds, up to rounding, for every route that is at least `one_way_m` long and whose ends are at
    least the altitude above the ground. It is exact for a straight, level route, also in wind.

    Parameters
    ----------
    east_m, north_m : float or array of float
        Where the drop lies from the depot.
    one_way_m : array of float
        The least length of the route, or infinity if there is none. The other arrays broadcast against it.
    conditions : FlightConditions
        The drone, the altitude and the wind.
    parcel_kg : float or array of float, optional
        What the drone carries out. The default is its full payload.
    ends : Ends, optional
        How high the depot and the drop lie.

    Returns
    -------
    Trips
        The bounds. Each figure is computed only when it is first asked for.

    Examples
    --------
    >>> least_trips(600, 800, np.array([1000.0, np.inf]), FlightConditions()).seconds.round()
    array([323.,  inf])
    """
    drone, altitude = conditions.drone, conditions.altitude
    load_kg = drone.payload_kg if parcel_kg is None else parcel_kg
    rise_m, roof_m = ends.rise_m, ends.pad_m
    home_m = np.maximum(altitude - roof_m, 0)
    drop_m = altitude if drone.has_fixed_stop else np.maximum(altitude - ends.drop_m, 0)
    out_stop_s, back_stop_s = _stop_seconds(conditions, home_m, drop_m, ends.doubt_m)
    # A fixed stop covers a climb of one altitude, which from a roof ends that much higher up the slope.
    slope_m = rise_m - np.clip(rise_m, 0, roof_m) if drone.has_fixed_stop and np.any(roof_m) else rise_m
    east, north = conditions.wind_velocity
    offset = (east_m, north_m)
    return Trips(
        _LeastLeg(drone, offset, one_way_m, (east, north), load_kg, slope_m, home_m, out_stop_s),
        _LeastLeg(drone, offset, one_way_m, (-east, -north), 0.0, -slope_m, drop_m, back_stop_s),
    )


def one_battery_km(stops: Amount, conditions: FlightConditions, parcel_kg: float | None = None) -> Floats:
    """Work out how far one charge flies in all when it makes so many `stops`.

    The routes are taken to be straight and level, and in a wind to lead equally in all directions.

    Examples
    --------
    >>> one_battery_km(np.array([1, 5, 10]), FlightConditions()).round(1)
    array([27.1, 12.1,  0. ])
    """
    drone = conditions.drone
    bearings = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    per_metre = kinematics.cruise_seconds(
        np.sin(bearings), np.cos(bearings), np.ones(72), drone.speed_m_s, conditions.wind_velocity
    )
    slowing = float(per_metre.mean()) * drone.speed_m_s if conditions.wind else 1.0
    load_kg = drone.payload_kg if parcel_kg is None else parcel_kg
    return drone.km_on_one_charge(stops, conditions.altitude, load_kg) / slowing


@dataclass(frozen=True, eq=False)
class _LeastLeg:
    """The figures of a `Leg` for the quickest conceivable route. The way back is given the opposite wind."""

    drone: Drone
    offset_m: tuple[Amount, Amount]
    length_m: Floats
    wind: tuple[float, float]
    load_kg: Amount
    rise_m: Amount
    take_off_m: Amount
    stop_s: Floats

    @cached_property
    def _seconds_and_hover_s(self) -> tuple[Floats, Floats]:
        drone = self.drone
        seconds = kinematics.cruise_seconds(*self.offset_m, self.length_m, drone.speed_m_s, self.wind)
        hover_s = self.stop_s
        if not drone.has_fixed_stop:
            lost_s = kinematics.start_and_stop_seconds(drone, self.length_m, seconds)
            seconds, hover_s = seconds + lost_s, hover_s + lost_s
        if np.any(self.rise_m):
            # Climbing higher before setting out takes at least as long as it saves on the way.
            seconds = np.maximum(seconds, kinematics.climb_seconds(drone, self.rise_m))
        return seconds + self.stop_s, hover_s

    @cached_property
    def seconds(self) -> Floats:
        return _if_flown(self.length_m, self._seconds_and_hover_s[0])

    @cached_property
    def battery_share(self) -> Floats:
        climb_m = self.take_off_m + np.maximum(self.rise_m, 0)
        share = energy.battery_share(self.drone, self.load_kg, *self._seconds_and_hover_s, climb_m)
        return _if_flown(self.length_m, share)

    @property
    def energy_wh(self) -> Floats:
        return _watt_hours(self.drone, self.battery_share)


def _segments(profiles: Profiles) -> tuple[Floats, Ints]:
    """List the segments of all routes as metres east, north and up, with the route of each."""
    route = profiles.route_of
    steps = np.diff(np.vstack([profiles.xy.T, profiles.elevation]), axis=1)
    is_flown = (route[1:] == route[:-1]) & (np.abs(steps).max(axis=0) > _SAME_POINT_M)
    return np.compress(is_flown, steps, axis=1), route[1:][is_flown]


def _time_routes(
    steps: Floats, route: Ints, length_m: Floats, conditions: FlightConditions
) -> tuple[Floats, Floats]:
    """Time each route at full speed, and give the seconds that slopes, corners and acceleration add."""
    drone, wind, level_m = conditions.drone, conditions.wind_velocity, np.hypot(steps[0], steps[1])

    def by_route(figure: Floats) -> Floats:
        return np.bincount(route, figure, len(length_m)).astype(np.float64)

    def as_one_leg(metres: Floats) -> tuple[Floats, Floats]:
        at_full_speed = kinematics.cruise_seconds(east_m, north_m, metres, drone.speed_m_s, wind)
        if drone.has_fixed_stop:
            return at_full_speed, np.zeros(len(metres))
        return at_full_speed, kinematics.start_and_stop_seconds(drone, metres, at_full_speed)

    cruise_s = kinematics.cruise_seconds(steps[0], steps[1], level_m, drone.speed_m_s, wind)
    if drone.has_fixed_stop:
        seconds = np.maximum(cruise_s, kinematics.climb_seconds(drone, steps[2]))
    else:
        seconds = kinematics.segment_seconds(drone, steps, cruise_s, np.diff(route, prepend=-1) != 0)
    # The searches bound a trip by the model's length, so what straightening saved is put back.
    east_m, north_m = by_route(steps[0]), by_route(steps[1])
    (whole_s, whole_lost_s), (own_s, own_lost_s) = as_one_leg(length_m), as_one_leg(by_route(level_m))
    at_full_speed = by_route(cruise_s) + whole_s - own_s if conditions.wind else whole_s
    return at_full_speed, by_route(seconds - cruise_s) + whole_lost_s - own_lost_s


def _stop_seconds(
    conditions: FlightConditions, home_m: Amount, drop_m: Amount, doubt_m: Amount
) -> tuple[Floats, Floats]:
    """Time what is not flown along the route, on the way out and on the way back."""
    drone = conditions.drone
    if not drone.has_fixed_stop:
        return kinematics.vertical_seconds(drone, home_m, drop_m, doubt_m)
    # Where a profile begins or ends above the altitude, that is one of its climbs and no part of the stop.
    above_home, above_drop = (np.maximum(height - conditions.altitude, 0) for height in (home_m, drop_m))
    return (
        drone.stop_s / 2 + above_home / drone.climb_m_s + above_drop / drone.descent_m_s,
        drone.stop_s / 2 + above_drop / drone.climb_m_s + above_home / drone.descent_m_s,
    )


def _if_flown(length_m: Floats, figure: Floats) -> Floats:
    return np.where(length_m == 0, 0.0, figure)


def _watt_hours(drone: Drone, share: Floats) -> Floats:
    return share * (np.nan if drone.usable_wh is None else drone.usable_wh)
