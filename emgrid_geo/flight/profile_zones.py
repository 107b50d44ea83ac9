"""Keep height profiles under the floors of official zones, and find the zones that each flight enters."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats, Geometries, Ints, Texts
from emgrid_geo.city.city import City
from emgrid_geo.city.geozones import verdicts
from emgrid_geo.city.geozones.verdicts import Limits
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.flight.profile_path import TOLERANCE_M, Samples, ranges
from emgrid_geo.readers.geozones.volumes import HEIGHT_LIMIT


@dataclass(frozen=True, eq=False)
class ZoneRule:
    """The part of a zone that routes may cross on the map, at some height."""

    name: str
    limits: Limits
    shape: BaseGeometry
    vicinity: BaseGeometry | None
    """Holds both samples of every step in the shape. On flat ground, any sample of a route will do."""
    authorisation: str | None
    """What a flight needs to enter the volume, if it may."""
    is_needed_below: bool
    """Whether it needs that under the volume too, as it does in a cell of a facility map."""


def zone_rules(city: City, rules: FlightRules, step_m: float) -> list[ZoneRule]:
    """List the zones that bear on heights or authorisations. Their closed parts are obstacles already."""
    if rules.geozones is None:
        return []
    alike: dict[tuple[str, Limits, str | None, bool], list[BaseGeometry]] = defaultdict(list)
    for ruling in rules.geozones.rulings(city, rules):
        volume = ruling.volume
        is_cell = volume.type == HEIGHT_LIMIT
        if ruling.verdict in (verdicts.FREE, verdicts.BLOCKS) or (
            ruling.verdict == verdicts.ABOVE and not is_cell
        ):
            continue
        may_ask = is_cell or (rules.authorised and volume.type in verdicts.NEED_PERMISSION)
        label = (volume.name + (f" from {volume.authority}" if volume.authority else "")).replace(";", ",")
        key = volume.name, ruling.limits, label if may_ask else None, is_cell
        alike[key].append(volume.shape.difference(ruling.closed))
    zones = []
    for (name, limits, authorisation, is_cell), parts in alike.items():
        shape = shapely.union_all(parts)
        vicinity = shape.buffer(1.02 * step_m, quad_segs=4) if math.isfinite(step_m) else None
        shapely.prepare([shape, vicinity])
        zones.append(ZoneRule(name, limits, shape, vicinity, authorisation, is_cell))
    return zones


@dataclass(frozen=True, eq=False)
class _Crossing:
    zone: ZoneRule
    routes: Ints
    samples: Ints
    """Those of these routes in and next to the zone."""


class ZoneCrossings:
    """Where a batch of sampled routes crosses zones. `ground` is a lower bound at each sample."""

    def __init__(self, zones: list[ZoneRule], routes: Geometries, samples: Samples, ground: Floats) -> None:
        self._samples, self._ground = samples, ground
        self._crossings: list[_Crossing] = []
        for zone in zones:
            if len(rows := np.flatnonzero(shapely.intersects(zone.shape, routes))):
                near = ranges(samples.firsts[rows], (samples.lasts - samples.firsts + 1)[rows])
                if zone.vicinity is not None:
                    is_near = np.repeat(
                        shapely.covers(zone.shape, routes[rows]), (samples.lasts - samples.firsts + 1)[rows]
                    )
                    unsure = near[~is_near]
                    is_near[~is_near] = shapely.intersects_xy(
                        zone.vicinity, samples.x[unsure], samples.y[unsure]
                    )
                    near = near[is_near]
                self._crossings.append(_Crossing(zone, rows, near))

    def lowered(self, upper: Floats, lower: Floats) -> Floats:
        """Bring `upper` down to each floor that leaves room above `lower`."""
        for crossing in self._crossings:
            floor, _ = crossing.zone.limits.over(self._ground[crossing.samples])
            has_room = floor >= lower[crossing.samples] - TOLERANCE_M
            capped = crossing.samples[has_room]
            upper[capped] = np.minimum(upper[capped], floor[has_room])
        return upper

    def entered(self, elevation: Floats) -> tuple[Texts, Texts]:
        """Give each route's conflict with a zone, and the authorisations that it needs, or None."""
        samples = self._samples
        conflicts, needs = np.full((2, len(samples.firsts)), None)
        needed: dict[str, list[Ints]] = defaultdict(list)
        for crossing in self._crossings:
            zone = crossing.zone
            floor, top = zone.limits.over(self._ground[crossing.samples])
            is_inside = (elevation[crossing.samples] > floor + 2 * TOLERANCE_M) & (
                elevation[crossing.samples] <= top
            )
            flying = np.unique(np.searchsorted(samples.lasts, crossing.samples[is_inside]))
            landing = self._landing_in(crossing, elevation)
            if zone.authorisation is not None:
                needed[zone.authorisation] += [crossing.routes] if zone.is_needed_below else [flying, landing]
            if zone.authorisation is None or zone.is_needed_below:
                conflicts[landing] = f"takes off or lands through the zone {zone.name}"
                conflicts[flying] = f"cannot keep out of the zone {zone.name}"
        for name, parts in sorted(needed.items()):
            rows = np.unique(np.concatenate(parts))
            needs[rows] = [f"{earlier}; {name}" if earlier else name for earlier in needs[rows]]
        return conflicts, needs

    def _landing_in(self, crossing: _Crossing, elevation: Floats) -> Ints:
        """Find the routes whose vertical take-off or drop passes through the volume."""
        samples = self._samples
        ends = np.stack([samples.firsts[crossing.routes], samples.lasts[crossing.routes]])
        floor, top = crossing.zone.limits.over(self._ground[ends])
        is_met = (elevation[ends] > floor + 2 * TOLERANCE_M) & (top > self._ground[ends])
        is_met[is_met] = shapely.intersects_xy(
            crossing.zone.shape, samples.x[ends[is_met]], samples.y[ends[is_met]]
        )
        return np.asarray(crossing.routes[is_met.any(axis=0)])
