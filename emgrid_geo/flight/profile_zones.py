"""Keep height profiles under the floors of official zones, and find the zones that each flight meets."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats, Geometries, Ints, Texts
from emgrid_geo.city.city import City
from emgrid_geo.city.geozones import verdicts
from emgrid_geo.city.geozones.verdicts import Limits, Ruling
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.flight.profile_path import TOLERANCE_M, Samples, ranges
from emgrid_geo.readers.geozones.volumes import HEIGHT_LIMIT


class Terms(NamedTuple):
    """What a zone means to a flight that meets it."""

    name: str
    limits: Limits
    is_barred: bool
    """Whether no flight may enter the volume."""
    authorisation: str | None
    """What a flight needs in the volume, or under it where it is barred, as in a cell of a facility map."""
    notice: str | None
    """The zone's own message to those who enter it."""


@dataclass(frozen=True, eq=False)
class _Outline:
    shape: BaseGeometry
    vicinity: BaseGeometry | None
    """Holds both samples of every step in the shape. On flat ground, any sample of a route will do."""

    @classmethod
    def of(cls, shape: BaseGeometry, step_m: float) -> _Outline:
        # The sides of a buffer cut up to 2% inside the true circle.
        vicinity = shape.buffer(1.02 * step_m, quad_segs=4) if math.isfinite(step_m) else None
        shapely.prepare([shape, vicinity])
        return cls(shape, vicinity)


@dataclass(frozen=True, eq=False)
class ZoneRule:
    """The part of a zone that routes may cross on the map, at some height."""

    terms: Terms
    outline: _Outline
    surroundings: _Outline
    """The outline with the clearance round it, where the zone is barred."""


def zone_rules(city: City, rules: FlightRules, step_m: float) -> list[ZoneRule]:
    """List the zones that bear on heights, authorisations or notices. Their closed parts are obstacles."""
    alike: dict[Terms, list[BaseGeometry]] = defaultdict(list)
    for ruling in rules.geozones.rulings(city, rules) if rules.geozones else ():
        if (terms := _terms(ruling, city, rules)) is not None:
            alike[terms].append(ruling.volume.shape.difference(ruling.closed))
    zones = []
    for terms, parts in alike.items():
        outline = _Outline.of(shapely.union_all(parts), step_m)
        surroundings = (
            _Outline.of(outline.shape.buffer(rules.clearance), step_m) if terms.is_barred else outline
        )
        zones.append(ZoneRule(terms, outline, surroundings))
    return zones


def _terms(ruling: Ruling, city: City, rules: FlightRules) -> Terms | None:
    volume, limits = ruling.volume, ruling.limits
    notice = volume.notice and f"{volume.name}: {volume.notice}"
    if ruling.verdict == verdicts.FREE:
        return Terms(volume.name, limits, False, None, notice) if notice else None
    is_cell = volume.type == HEIGHT_LIMIT
    highest_ground = 0 if city.terrain is None else float(np.nanmax(city.terrain.elevation))
    # A flight from a roof of doubtful height may be up to one altitude higher than planned.
    out_of_reach = highest_ground + rules.effective_ceiling + rules.altitude + rules.clearance
    if ruling.verdict == verdicts.BLOCKS or (limits.over(highest_ground)[0] > out_of_reach and not is_cell):
        return None
    may_enter = rules.authorised and volume.type in verdicts.NEED_PERMISSION
    label = (volume.name + (f" from {volume.authority}" if volume.authority else "")).replace(";", ",")
    authorisation = label if is_cell or may_enter else None
    return Terms(volume.name, limits, is_cell or not may_enter, authorisation, notice if may_enter else None)


class _Crossing(NamedTuple):
    """The routes that meet an outline, and their samples in and next to it."""

    shape: BaseGeometry
    routes: Ints
    samples: Ints


class ZoneFindings(NamedTuple):
    """For each route, what the zones that it meets mean for it, in words or None."""

    conflict: Texts
    tight: Texts
    authorisations: Texts
    notices: Texts


class ZoneCrossings:
    """Where a batch of sampled routes meets zones. The ground at each sample is between two bounds."""

    def __init__(
        self, zones: list[ZoneRule], routes: Geometries, samples: Samples, ground: tuple[Floats, Floats]
    ) -> None:
        self._samples, (self._lowest, self._highest) = samples, ground
        self._met: list[tuple[Terms, _Crossing, _Crossing]] = []
        for zone in zones:
            near = self._crossing(zone.surroundings, routes)
            if len(near.routes):
                inside = near if zone.outline is zone.surroundings else self._crossing(zone.outline, routes)
                self._met.append((zone.terms, inside, near))

    def lowered(self, upper: Floats, lower: Floats, clearance: float) -> Floats:
        """Bring `upper` down to each floor that leaves room above `lower`, with what clearance there is."""
        upper = upper.copy()
        for terms, _, near in self._met:
            if terms.is_barred or terms.authorisation:
                floor, _ = self._limits(terms, near.samples)
                has_room = floor >= lower[near.samples] - TOLERANCE_M
                capped = near.samples[has_room]
                upper[capped] = np.minimum(
                    upper[capped], np.maximum(floor[has_room] - clearance, lower[capped])
                )
        return upper

    def findings(self, elevation: Floats, clearance: float) -> ZoneFindings:
        """Judge the routes as they are flown at these elevations."""
        found = ZoneFindings(*np.full((4, len(self._samples.firsts)), None))
        needs: dict[str, list[Ints]] = defaultdict(list)
        notices: dict[str, list[Ints]] = defaultdict(list)
        for terms, inside, near in self._met:
            flying, landing = self._entering(terms, inside, elevation, margin_m=0)
            if terms.authorisation:
                needs[terms.authorisation] += [inside.routes] if terms.is_barred else [flying, landing]
            if terms.notice:
                notices[terms.notice] += [flying, landing]
            if terms.is_barred:
                found.conflict[landing] = f"takes off or lands through the zone {terms.name}"
                found.conflict[flying] = f"cannot keep out of the zone {terms.name}"
                close = np.concatenate(self._entering(terms, near, elevation, margin_m=clearance))
                found.tight[close] = f"passes within {clearance:g} m of the zone {terms.name}"
        for column, rows_by_text in ((found.authorisations, needs), (found.notices, notices)):
            for text, parts in sorted(rows_by_text.items()):
                rows = np.unique(np.concatenate(parts))
                column[rows] = [f"{earlier}; {text}" if earlier else text for earlier in column[rows]]
        return found

    def _limits(self, terms: Terms, samples: Ints) -> tuple[Floats, Floats]:
        """Give the lowest that the floor may be, and the highest that the top may be."""
        return terms.limits.over(self._lowest[samples])[0], terms.limits.over(self._highest[samples])[1]

    def _entering(
        self, terms: Terms, crossing: _Crossing, elevation: Floats, margin_m: float
    ) -> tuple[Ints, Ints]:
        """Find the routes that come within a margin of the volume: in cruise, and at either end."""
        samples, reach_m = self._samples, margin_m - 2 * TOLERANCE_M
        floor, top = self._limits(terms, crossing.samples)
        is_inside = (elevation[crossing.samples] > floor - reach_m) & (
            elevation[crossing.samples] <= top + reach_m
        )
        flying = np.unique(np.searchsorted(samples.lasts, crossing.samples[is_inside]))
        ends = np.stack([samples.firsts[crossing.routes], samples.lasts[crossing.routes]])
        floor, top = terms.limits.over(self._lowest[ends])
        is_met = (elevation[ends] > floor - reach_m) & (top > self._lowest[ends])
        is_met[is_met] = shapely.intersects_xy(
            crossing.shape, samples.x[ends[is_met]], samples.y[ends[is_met]]
        )
        return flying, np.asarray(crossing.routes[is_met.any(axis=0)])

    def _crossing(self, outline: _Outline, routes: Geometries) -> _Crossing:
        samples = self._samples
        rows = np.flatnonzero(shapely.intersects(outline.shape, routes))
        counts = (samples.lasts - samples.firsts + 1)[rows]
        near = ranges(samples.firsts[rows], counts)
        if outline.vicinity is not None:
            is_near = np.repeat(shapely.covers(outline.shape, routes[rows]), counts)
            unsure = near[~is_near]
            is_near[~is_near] = shapely.intersects_xy(outline.vicinity, samples.x[unsure], samples.y[unsure])
            near = near[is_near]
        return _Crossing(outline.shape, rows, near)
