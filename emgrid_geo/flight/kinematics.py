"""How long a multirotor takes to climb, descend, cruise in wind and turn.

Every move has a trapezoidal speed profile: the drone speeds up at a constant rate, holds the fastest speed
that it may, and brakes at the same rate.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats
from emgrid_geo.models.landing import GROUND_DOUBT_M

if TYPE_CHECKING:
    from emgrid_geo.flight.drone import Drone

Amount: TypeAlias = Floats | float

APPROACH_M = 10.0
"""From this height the drone feels its way to the ground, both at the drop and at home."""
TOUCH_DOWN_M_S = 0.5
"""The speed at which it does so."""
WAYPOINT_RADIUS_M = 2.0
"""The drone passes this close to each corner of its route."""


def move_seconds(
    metres: Amount, speed: Amount, acceleration: float, ends: tuple[Amount, Amount] = (0, 0)
) -> Floats:
    """Time a straight move that keeps under `speed`, and enters and leaves at the two speeds in `ends`.

    >>> float(move_seconds(100, 10, 2)), float(move_seconds(8, 10, 2))
    (15.0, 4.0)
    """
    entering, leaving = ends
    peak = np.minimum(speed, np.sqrt(acceleration * metres + (entering**2 + leaving**2) / 2))
    lost_m = ((peak - entering) ** 2 + (peak - leaving) ** 2) / (2 * acceleration)
    return np.asarray((metres + lost_m) / np.where(peak > 0, peak, 1))


def touch_down_speed(drone: Drone) -> float:
    """Give the speed of the last metres to the ground, which is never above the drone's descent rate."""
    return min(TOUCH_DOWN_M_S, drone.descent_m_s)


def feeling_m(drop_m: Amount, doubt_m: Amount) -> Floats:
    """Give the height above a drop at which its slow descent begins, if the route ends `drop_m` above it."""
    return np.asarray(np.minimum(drop_m, APPROACH_M + doubt_m))


def vertical_seconds(
    drone: Drone, home_m: Amount, drop_m: Amount, doubt_m: Amount = GROUND_DOUBT_M
) -> tuple[Floats, Floats]:
    """Time the vertical legs of the way out, with the release, and those of the way back.

    The route begins `home_m` above the depot and ends `drop_m` above the drop.
    """

    def in_two_parts(height: Amount, low: Amount, low_speed: float, high_speed: float) -> Floats:
        rate = drone.acceleration_m_s2
        return move_seconds(low, low_speed, rate) + move_seconds(height - low, high_speed, rate)

    take_off = move_seconds(home_m, drone.climb_m_s, drone.acceleration_m_s2)
    placing = in_two_parts(drop_m, feeling_m(drop_m, doubt_m), touch_down_speed(drone), drone.descent_m_s)
    # After placing a parcel, an autopilot first returns to the height from which it felt for the ground.
    climb_away = in_two_parts(drop_m, feeling_m(drop_m, doubt_m), drone.climb_m_s, drone.climb_m_s)
    landing = in_two_parts(home_m, feeling_m(home_m, 0), touch_down_speed(drone), drone.descent_m_s)
    return take_off + placing + drone.release_s, climb_away + landing


def climb_seconds(drone: Drone, rise_m: Amount) -> Floats:
    """Time a change of height, up or down, at the drone's full rate."""
    return np.asarray(np.maximum(rise_m / drone.climb_m_s, -rise_m / drone.descent_m_s))


def cruise_seconds(
    east_m: Amount, north_m: Amount, length_m: Floats, airspeed: float, wind: tuple[float, float]
) -> Floats:
    """Time level flight at a steady `airspeed` by the wind triangle. `wind` is its velocity east and north.

    The time is exact for a straight leg. For a crooked route with this displacement and length it is a
    lower bound, by Minkowski's inequality applied to the sum over the legs.

    >>> cruise_seconds(np.array([900.0, -900, 0]), np.array([0, 0, 900.0]), np.full(3, 900.0), 15, (9, 0))
    array([ 37.5, 150. ,  75. ])
    """
    if wind == (0, 0):
        return length_m / airspeed
    downwind = east_m * wind[0] + north_m * wind[1]
    spare = airspeed**2 - wind[0] ** 2 - wind[1] ** 2
    return np.asarray((np.sqrt(downwind**2 + spare * length_m**2) - downwind) / spare)


def start_and_stop_seconds(drone: Drone, cruise_s: Amount) -> Floats:
    """Give the time lost in starting and stopping on a straight leg that takes `cruise_s` at full speed."""
    to_full_speed = drone.speed_m_s / drone.acceleration_m_s2
    within = np.minimum(cruise_s, to_full_speed)
    return np.asarray(2 * np.sqrt(within * to_full_speed) - within)


def segment_seconds(
    drone: Drone, steps: Floats, cruise_s: Floats, is_first: Bools, wind_m_s: float
) -> Floats:
    """Time each segment of many routes, with acceleration, corners and slopes.

    Parameters
    ----------
    drone : Drone
        The aircraft.
    steps : array of shape (3, n)
        The segments in the order flown, as metres east, north and up. None has length 0.
    cruise_s : array of float
        The time of each segment if it were level and flown at full speed.
    is_first : array of bool
        Whether the segment opens a route. The drone is at rest at both ends of a route.
    wind_m_s : float
        The wind speed.

    Returns
    -------
    array of float
        The seconds on each segment.
    """
    # Lengths and speeds are measured through the air, in which the drone flies equally fast every way.
    through_air = np.hypot(cruise_s * drone.speed_m_s, steps[2])
    limit = through_air / np.maximum(cruise_s, climb_seconds(drone, steps[2]))
    # A corner limits the speed over the ground, which may exceed the airspeed by the whole wind.
    corner = _corner_speeds(steps, drone.acceleration_m_s2) * drone.speed_m_s / (drone.speed_m_s + wind_m_s)
    squared = np.zeros(len(limit) + 1)
    squared[1:-1] = np.where(is_first[1:], 0, np.minimum(corner, np.minimum(limit[1:], limit[:-1]))) ** 2
    gain = 2 * drone.acceleration_m_s2 * through_air
    _limit_by_acceleration(squared, gain)
    _limit_by_acceleration(squared[::-1], gain[::-1])
    speeds = np.sqrt(squared)
    return move_seconds(through_air, limit, drone.acceleration_m_s2, (speeds[:-1], speeds[1:]))


def _corner_speeds(steps: Floats, acceleration: float) -> Floats:
    """Find the speed on the widest arc that touches both segments and passes the corner closely enough."""
    heading = steps / np.sqrt((steps**2).sum(axis=0))
    half_turn_cosine = np.sqrt(
        np.clip((1 + (heading[:, 1:] * heading[:, :-1]).sum(axis=0)) / 2, 0, 1 - 1e-12)
    )
    radius = WAYPOINT_RADIUS_M * half_turn_cosine / (1 - half_turn_cosine)
    return np.asarray(np.sqrt(acceleration * radius))


def _limit_by_acceleration(squared: Floats, gain: Floats) -> None:
    """Lower, in place, each squared speed that the segment before it is too short to reach."""
    changed = np.arange(len(gain))
    while len(changed):
        reached = squared[changed] + gain[changed]
        is_lower = reached < squared[changed + 1]
        changed = changed[is_lower] + 1
        squared[changed] = reached[is_lower]
