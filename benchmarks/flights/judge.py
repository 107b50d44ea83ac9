"""Hold the true track of a simulated flight against what its plan promised."""

from dataclasses import dataclass

import numpy as np
import shapely

QUICKEST, SLOWEST = 0.90, {"ardupilot": 1.05, "px4": 1.2}
"""The share of its planned time that a whole flight may take. The plan's times are ArduCopter's."""
_STRAYING_M = {"ardupilot": 1.0, "px4": 2.0}
_ON_THE_SPOT_M = 2.0


@dataclass(frozen=True)
class Verdict:
    flown_s: float
    time_ratio: float
    """NaN where a failure cut the flight short."""
    off_route_m: float
    clearance_lost_m: float
    faults: list[str]


def judge(trial, log, autopilot):
    slowest, straying_m = SLOWEST[autopilot], _STRAYING_M[autopilot]
    seconds, *lonlat, height = np.array(log.track).T
    xy = trial.frame.project(np.column_stack(lonlat))
    flown_s, points = seconds[-1] - seconds[0], shapely.points(xy)
    gap_m = np.nan_to_num(shapely.distance(shapely.linestrings(xy), trial.obstacles), nan=np.inf)
    lost_m, ratio = max(trial.clearance_m - gap_m, 0), np.nan if trial.failure else flown_s / trial.planned_s
    from_home_m = np.hypot(*(xy - trial.route.coords[0]).T)
    checks = {
        "did not land at home": log.has_ended and np.hypot(from_home_m[-1], height[-1]) < _ON_THE_SPOT_M,
        f"lost {lost_m:.1f} m of its clearance": lost_m <= straying_m,
    }
    if trial.failure:
        checks["had no failsafe"] = any("failsafe" in text.lower() for text in log.texts)
        checks["came home later than the whole flight would have"] = flown_s <= slowest * trial.planned_s
    else:
        checks["did not deliver"] = _has_delivered(trial, log)
        checks[f"took {ratio:.2f} of its planned time"] = QUICKEST <= ratio <= slowest
    if trial.terrain:
        is_cruising = np.minimum(from_home_m, np.hypot(*(xy - trial.drop[:2]).T)) > _ON_THE_SPOT_M
        least_m = np.nanmin((trial.home_m + height - trial.terrain(xy))[is_cruising])
        checks[f"flew {least_m:.0f} m above the ground"] = (
            least_m > trial.conditions.altitude - 2 * straying_m
        )
    faults = [fault for fault, holds in checks.items() if not holds]
    return Verdict(flown_s, ratio, shapely.distance(points, trial.route).max(), lost_m, faults)


def _has_delivered(trial, log):
    if log.released_at is None:
        return False
    _, lon, lat, height = log.released_at
    place = np.r_[trial.frame.project(np.array([[lon, lat]]))[0], height]
    return np.linalg.norm(place - trial.drop) < _ON_THE_SPOT_M
