"""Choose the heights at which routes are flown: over the ground and the roofs, and under every ceiling.

Each route is sampled at short steps, which gives a band between a lowest and a highest allowed elevation.
The profile is a taut string through that band, the path that climbs least.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import shapely

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles.obstacles import Obstacles
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.city.obstacles.slopes import lift_over_roofs
from emgrid_geo.city.terrain.envelope import ground_envelope
from emgrid_geo.city.terrain.terrain import Terrain
from emgrid_geo.flight.profile_path import TOLERANCE_M, Samples, sample_routes, taut_string
from emgrid_geo.flight.profile_zones import ZoneCrossings, ZoneRule, zone_rules
from emgrid_geo.flight.straightening import straighten
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.models.flight_model import FlightModel
from emgrid_geo.models.landing import LandingPlaces
from emgrid_geo.readers.rasters import Raster

UNKNOWN_GROUND = "passes over ground of unknown elevation"

DOUBTFUL_ROOF = "takes off from a roof of uncertain height, and so may fly higher than is allowed"
_MOST_NAMED = 5
_SAMPLES_AT_ONCE = 100_000  # few enough for the processor's cache


@dataclass(frozen=True, eq=False)
class _Band:
    """What limits the height of flights in one city under one set of rules."""

    terrain: Terrain | None
    rules: FlightRules
    zones: list[ZoneRule]
    step_m: float = math.inf
    surfaces: tuple[Raster, ...] = ()
    """The ground, its lower bound, and what the altitude counts from. A fourth is negative near a gap."""


_bands: WeakKeyDictionary[Obstacles, _Band] = WeakKeyDictionary()


def fly_routes(
    routes: Geometries, model: FlightModel, pads: LandingPlaces, drops: LandingPlaces
) -> tuple[Geometries, Profiles]:
    """Turn a model's routes into the flights that are checked, timed, drawn and written as missions."""
    routes = straighten(routes, model.obstacles)
    return routes, fly_profiles(routes, model.city, model.obstacles, pads, drops)


def fly_profiles(
    routes: Geometries, city: City, obstacles: Obstacles, pads: LandingPlaces, drops: LandingPlaces
) -> Profiles:
    """Give each route a height profile with few waypoints and little needless climbing.

    A profile stays at least the altitude above the ground within the clearance to either side, 10 m above
    every roof that it crosses, and under the ceiling and the floors of zones. Where these disagree, it keeps
    its height above the ground and says so in `conflict`.

    Parameters
    ----------
    routes : array of LineString or None
        The routes from depot to drop, in metres in the city's frame.
    city : City
        Without terrain, its ground is taken to be flat.
    obstacles : Obstacles
        They carry the altitude, the ceiling, the clearance and the official zones.
    pads, drops : LandingPlaces
        Where each route begins and ends.

    Returns
    -------
    Profiles
        One for each route.
    """
    band = _band(city, obstacles)
    profiles = replace(
        Profiles.level(routes, band.rules.altitude),
        home_ground=pads.elevation_m,
        drop_ground=drops.elevation_m,
        drop_roof_m=drops.roof_m,
        home_doubt_m=pads.roof_doubt_m,
        drop_doubt_m=drops.doubt_m,
    )
    if band.terrain is not None or band.zones:
        return _fly_band(profiles, routes, band)
    profiles.unchecked[pads.roof_doubt_m > band.rules.effective_ceiling - band.rules.altitude] = DOUBTFUL_ROOF
    return profiles


def warn_of_profiles(profiles: Profiles) -> None:
    """Warn of the routes that need an authorisation, have a notice, or may leave their band."""
    needed = Counter(name for names in profiles.authorisations if names for name in names.split("; "))
    if needed:
        listed = [f"{name} for {counted(count, 'route')}" for name, count in needed.most_common(_MOST_NAMED)]
        if len(needed) > _MOST_NAMED:
            listed.append("and more")
        warn(
            f"The plan is no permission to fly. It needs these authorisations: {'; '.join(listed)}. "
            "The column `authorisations` of the routes lists them all.",
            Rank.DECISIVE,
        )
    if noticed := int(np.count_nonzero(profiles.notices)):
        warn(
            f"A zone with a message of its own lies on {counted(noticed, 'route')}, and that message may "
            "forbid the flight. Read the column `notices` of the routes.",
            Rank.DECISIVE,
        )
    if unchecked := int((profiles.unchecked == UNKNOWN_GROUND).sum()):
        warn(
            f"The height of {counted(unchecked, 'route')} is unchecked, because the terrain has a gap under "
            f"them. Give {option('terrain')} a file that covers it.",
            Rank.DECISIVE,
        )
    if too_high := sum(reason.startswith("rises") for reason in profiles.conflict if reason):
        warn(
            f"The ground under {counted(too_high, 'route')} is too steep to stay between the altitude and "
            f"the ceiling. A lower {option('altitude')} or a higher {option('ceiling')} leaves more room.",
            Rank.DECISIVE,
        )


def _band(city: City, obstacles: Obstacles) -> _Band:
    terrain = city.terrain
    if obstacles in _bands and _bands[obstacles].terrain is terrain:
        return _bands[obstacles]
    band = _Band(terrain, obstacles.rules, [])
    if terrain is not None:
        envelope = ground_envelope(terrain, obstacles.rules.clearance)
        surfaces = [
            terrain.completed,
            envelope.lowest,
            lift_over_roofs(envelope, city, obstacles.rules),
        ]
        if terrain.to_unknown_m is not None:
            reach_m = max(obstacles.rules.clearance, envelope.step_m / 2, terrain.cell_m)
            surfaces.append(terrain.to_unknown_m - np.float32(reach_m))
        band = replace(band, step_m=envelope.step_m, surfaces=tuple(surfaces))
    _bands[obstacles] = replace(band, zones=zone_rules(city, obstacles.rules, band.step_m))
    return _bands[obstacles]


def _fly_band(level: Profiles, routes: Geometries, band: _Band) -> Profiles:
    """Work through the routes in batches, and put the results in place of the `level` ones."""
    flown = np.flatnonzero(level.counts)
    work = np.cumsum(shapely.length(routes[flown]) / band.step_m + level.counts[flown])
    batches = np.split(flown, np.flatnonzero(np.diff(work // _SAMPLES_AT_ONCE)) + 1) if len(flown) else []
    counts, xy, elevation = level.counts, [level.xy[:0]], [level.elevation[:0]]
    for rows in batches:
        samples = sample_routes(routes[rows], band.step_m)
        heights, is_waypoint = _fly_batch(samples, routes[rows], band, level, rows)
        counts[rows] = np.add.reduceat(is_waypoint, samples.firsts, dtype=np.int64)
        xy.append(np.column_stack([samples.x[is_waypoint], samples.y[is_waypoint]]))
        elevation.append(heights[is_waypoint])
    profiles = replace(
        level,
        starts=np.r_[0, np.cumsum(counts)],
        xy=np.concatenate(xy),
        elevation=np.concatenate(elevation),
        over_terrain=band.terrain is not None,
    )
    route = profiles.route_of
    rises = np.maximum(np.diff(profiles.elevation), 0) * (route[1:] == route[:-1])
    return replace(profiles, climb_m=np.bincount(route[1:], rises, len(level)).astype(np.float64))


def _fly_batch(
    samples: Samples, routes: Geometries, band: _Band, figures: Profiles, rows: Ints
) -> tuple[Floats, Bools]:
    """Give the elevation at each sample and the waypoints among them, and fill these `rows` of `figures`."""
    if band.terrain is None:
        ground = lowest = base = np.zeros(len(samples.x))
    else:
        cells = band.terrain.cells
        sampled = cells.interpolate(band.surfaces, samples.x, samples.y)
        ground, lowest, base, *void = (values.astype(np.float64) for values in sampled)
        is_unknown = ~cells.covers(samples.x, samples.y) | (void[0] < 0 if void else False)
        figures.unchecked[rows[np.logical_or.reduceat(is_unknown, samples.firsts)]] = UNKNOWN_GROUND

    rules, crossings = band.rules, ZoneCrossings(band.zones, routes, samples, (lowest, base))
    lower, ceiling = base + rules.altitude, rules.effective_ceiling
    upper = crossings.lowered(lowest + ceiling, lower, rules.clearance)
    elevation, is_bend = taut_string(samples, lower, np.maximum(upper, lower))
    figures.min_agl_m[rows] = np.minimum.reduceat(elevation - ground, samples.firsts)
    figures.max_agl_m[rows] = np.maximum.reduceat(elevation - lowest, samples.firsts)
    # An autopilot counts heights from its pad, so the whole flight rises with a roof that is really higher.
    spare_m = np.minimum.reduceat(upper - elevation, samples.firsts)
    figures.unchecked[rows[figures.home_doubt_m[rows] > np.maximum(spare_m, 0)]] = DOUBTFUL_ROOF
    for row in rows[figures.max_agl_m[rows] > ceiling + 2 * TOLERANCE_M]:
        figures.conflict[row] = (
            f"rises {math.ceil(figures.max_agl_m[row])} m above the ground to clear a slope or what stands "
            f"on it, but the ceiling is {ceiling:g} m"
        )
    found = crossings.findings(elevation, rules.clearance)
    figures.conflict[rows] = np.where(found.conflict.astype(bool), found.conflict, figures.conflict[rows])
    figures.tight[rows], figures.authorisations[rows] = found.tight, found.authorisations
    figures.notices[rows] = found.notices
    return elevation, is_bend | samples.is_corner
