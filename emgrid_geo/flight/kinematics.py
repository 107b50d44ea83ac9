"""How long a multirotor takes to climb, descend, cruise in wind and turn.

This follows ArduCopter. Each leg is a move from rest to rest with limits on speed, acceleration and jerk.
At a waypoint the next move begins before the last has ended, as early as still passes the waypoint closely
enough. So a corner costs time, and so does a short leg, even on a straight line.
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
"""From this far above the highest that the ground may be, the drone feels its way down."""
TOUCH_DOWN_M_S = 0.5
"""The speed at which it does so."""
WAYPOINT_RADIUS_M = 1.0
"""The drone passes this close to each corner. More would be quicker, and take as much from the clearance."""
JERK_M_S3 = 1.0
"""How quickly the acceleration changes. This is ArduCopter's default."""

# What ArduCopter adds to the moves themselves, as its simulator shows on made-up routes (`make fly`).
_SPOOL_UP_S = 2.0
_FEELING_S = 2.0
_DISARMING_S = 3.0


def move_seconds(metres: Amount, speed: Amount, acceleration: float) -> Floats:
    """Time a straight move from rest to rest that keeps under `speed`.

    >>> float(move_seconds(100, 10, 2)), float(move_seconds(2, 10, 2))
    (17.0, 4.0)
    """
    peak = _peak_speed(metres, speed, acceleration)
    return np.asarray(metres / np.where(peak > 0, peak, 1) + ramp_seconds(peak, acceleration))


def ramp_seconds(speed: Amount, acceleration: float) -> Floats:
    """Time the change from rest to `speed`. A move that reaches its speed loses this much at its two ends."""
    reaches_acceleration = speed * JERK_M_S3 >= acceleration**2
    full = speed / acceleration + acceleration / JERK_M_S3
    return np.where(reaches_acceleration, full, 2 * np.sqrt(speed / JERK_M_S3))


def _peak_speed(metres: Amount, speed: Amount, acceleration: float) -> Floats:
    """Find the greatest speed of a move. A short one must brake before it is at `speed`."""
    easing_s = acceleration / JERK_M_S3
    at_full_acceleration = acceleration / 2 * (np.sqrt(easing_s**2 + 4 * metres / acceleration) - easing_s)
    by_jerk_alone = np.cbrt(JERK_M_S3 * np.square(metres) / 4)
    is_long = metres >= 2 * acceleration * easing_s**2
    return np.asarray(np.minimum(speed, np.where(is_long, at_full_acceleration, by_jerk_alone)))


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

    The route begins `home_m` above the depot and ends `drop_m` above the drop, which may really be `doubt_m`
    higher. The depot's own height is never in doubt to a drone that took off there.
    """

    def move(metres: Amount, speed: float) -> Floats:
        # One of its two ramps overlaps the leg of the route that it joins.
        peak = _peak_speed(metres, speed, drone.acceleration_m_s2)
        return (
            move_seconds(metres, speed, drone.acceleration_m_s2)
            - ramp_seconds(peak, drone.acceleration_m_s2) / 2
        )

    def descent(metres: Amount, slow_m: Amount) -> Floats:
        return move(metres - slow_m, drone.descent_m_s) + slow_m / touch_down_speed(drone)

    slow_m = feeling_m(drop_m, doubt_m)
    take_off = _SPOOL_UP_S + move(home_m, drone.climb_m_s)
    placing = descent(drop_m, slow_m) + _FEELING_S + drone.release_s
    # After placing a parcel, an autopilot first returns to the height from which it felt for the ground.
    climb_away = move(slow_m, drone.climb_m_s) + move(drop_m - slow_m, drone.climb_m_s)
    landing = descent(home_m, feeling_m(home_m, 0)) + _DISARMING_S
    return take_off + placing, climb_away + landing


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


def start_and_stop_seconds(drone: Drone, length_m: Floats, cruise_s: Floats) -> Floats:
    """Give the time lost in starting and stopping on one leg that takes `cruise_s` at full speed.

    No route of that length and that time at full speed loses less, however it bends: its ramps, less their
    overlaps, add up to at least the longest of them.
    """
    length_m, cruise_s = np.broadcast_arrays(length_m, cruise_s)
    is_flown = (length_m > 0) & np.isfinite(length_m)
    speed = np.divide(length_m, cruise_s, out=np.full(length_m.shape, drone.speed_m_s), where=is_flown)
    lost_s = ramp_seconds(speed, drone.acceleration_m_s2)
    is_short = cruise_s < lost_s
    lost_s[is_short] = (
        move_seconds(length_m[is_short], speed[is_short], drone.acceleration_m_s2) - cruise_s[is_short]
    )
    return lost_s


def segment_seconds(drone: Drone, steps: Floats, cruise_s: Floats, is_first: Bools) -> Floats:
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

    Returns
    -------
    array of float
        The seconds that each segment adds to its route.
    """
    metres, acceleration = np.sqrt((steps**2).sum(axis=0)), drone.acceleration_m_s2
    peak = _peak_speed(metres, metres / np.maximum(cruise_s, climb_seconds(drone, steps[2])), acceleration)
    ramp_s = ramp_seconds(peak, acceleration)
    overlap_s = np.zeros(len(metres))
    overlap_s[1:] = np.minimum(
        np.minimum(ramp_s[1:], ramp_s[:-1]), _turn_seconds(steps / metres, acceleration)
    )
    return np.asarray(metres / peak + ramp_s - np.where(is_first, 0, overlap_s))


def _turn_seconds(headings: Floats, acceleration: float) -> Floats:
    """Find how long the moves at each corner may overlap before the drone would cut it by too much.

    Halfway through the overlap, the one move has as far to go as the other has come. The drone is then that
    distance times the difference of the two headings away from the corner.
    """
    difference = np.sqrt((np.diff(headings, axis=1) ** 2).sum(axis=0))
    metres, easing_s = WAYPOINT_RADIUS_M / np.maximum(difference, 1e-9), acceleration / JERK_M_S3
    while_easing = np.cbrt(6 * metres / JERK_M_S3)
    after_easing = easing_s / 2 + np.sqrt(np.maximum(2 * metres / acceleration - easing_s**2 / 12, 0))
    return np.asarray(2 * np.where(while_easing <= easing_s, while_easing, after_easing))
