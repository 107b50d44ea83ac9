"""The airspace: a flight model on a city's real streets and buildings."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Floats, Geometries, lengths
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.obstacles.built import BUILDING
from emgrid_geo.city.obstacles.doubt import avoidable_land, unsurveyed_margin
from emgrid_geo.city.obstacles.obstacles import GEOZONE
from emgrid_geo.city.obstacles.slopes import find_steep_ground
from emgrid_geo.models.airspace.network import Network
from emgrid_geo.models.airspace.placing import Placer
from emgrid_geo.models.airspace.plane import as_multipolygon
from emgrid_geo.models.airspace.router import Router
from emgrid_geo.models.airspace.space import Space, Streets, find_space, find_streets
from emgrid_geo.models.airspace.zones import Zones, auto_zones
from emgrid_geo.models.flight_model import FlightModel, Placement

_NOTABLE_CUT_OFF = 0.02
"""Open air that no route enters is reported if it is more than this share of the area."""
_LEAST_LOSS_M2 = 2_500.0
"""Land in doubt is flown over after all, if going round it would cut off more open air than this."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Airspace(FlightModel):
    """The routes that a drone can fly over a city. Make one with `build_airspace`.

    In open zones a drone flies straight and bends round obstacles. In urban zones it follows the streets.
    This is a planning aid and no flight clearance.

    Attributes
    ----------
    city : City
        The map data.
    clearance : float
        The metres that routes keep from every obstacle.
    warnings : tuple of str
        What was guessed or left out.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> sample = em.load_preset("helsinki")
    >>> airspace = em.build_airspace(sample.city(), sample.border, urban_side="south")
    >>> airspace.clearance
    5.0
    """

    title = "Airspace"
    kind = "airspace"
    serves_only_flyable = True

    _given_zones: Zones | None
    """None finds them from the obstacles."""

    @property
    def clearance(self) -> float:
        return self.rules.clearance

    def candidate_sites(self) -> XY:
        if not len(self._sites):
            raise InputError(
                "No junction or open land in the area can take a depot. "
                f"Offer {option('sites')}, or check {option('no_fly')} and {option('altitude')}."
            )
        return self._sites.copy()

    def default_customers(self) -> XY:
        if not len(self._streets.junctions):
            raise InputError(f"The area has no street junction to serve. Give {option('customers')}.")
        return self._streets.junctions.copy()

    def place_customers(self, points: XY) -> Placement:
        with progress("Placing customers"):
            return self._placer.place_customers(points)

    def place_sites(self, points: XY) -> Placement:
        return self._placer.place_sites(points)

    def distances(self, stops: XY, sites: XY, limit_m: float = math.inf) -> Floats:
        ends, starts = self._placer.anchors(stops), self._placer.anchors(sites)
        metres = self._router.distances(starts, ends, limit_m)
        stop_spurs, site_spurs = lengths(ends - stops), lengths(starts - sites)
        if stop_spurs.any() or site_spurs.any():
            metres += stop_spurs
            metres += site_spurs[:, None]
        for row in np.flatnonzero(site_spurs):
            metres[row, (stops == sites[row]).all(axis=1)] = 0
        return metres.T

    def routes(self, site: XY, stops: XY) -> Geometries:
        site = np.reshape(site, (1, 2))
        ends, start = self._placer.anchors(stops), self._placer.anchors(site)
        paths = self._router.paths(start, ends)
        has_spur = ((ends != stops) | (start != site)).any(axis=1) & (stops != site).any(axis=1)
        paths[has_spur & (ends == start).all(axis=1)] = shapely.Point(start[0])
        rows = np.flatnonzero(has_spur & ~shapely.is_missing(paths))
        paths[rows] = _with_ends(paths[rows], site, stops[rows])
        return paths

    def layers(self) -> dict[str, GeoDataFrame]:
        """Return the zones, border, street corridors and obstacles as map layers.

        Returns
        -------
        dict of str to GeoDataFrame
            The layers by name, in longitude and latitude. A layer that would be empty is left out.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> sample = em.load_preset("helsinki")
        >>> airspace = em.build_airspace(sample.city(), sample.border, urban_side="south")
        >>> airspace.layers()["zones"]["side"].tolist()
        ['open', 'urban']
        """
        zones, frame = self._zones, self.city.frame

        def layer(shapes: Any, **columns: Any) -> GeoDataFrame:
            return GeoDataFrame(columns, geometry=frame.to_lonlat(np.array(shapes, dtype=object)), crs=WGS84)

        sides = {
            side: as_multipolygon(zone)
            for side, zone in (("open", zones.open), ("urban", zones.urban))
            if zone.area
        }
        layers = {"zones": layer(list(sides.values()), side=list(sides))}
        if zones.line is not None:
            layers["border"] = layer([zones.line], kind=["drawn"])
        corridors = np.concatenate([self._space.all_corridors, self._space.swerves])
        if len(corridors):
            merged = shapely.line_merge(shapely.multilinestrings(corridors))
            layers["corridors"] = layer(shapely.get_parts(merged))
        return layers | self.obstacles.layers(self.city)

    def facts(self) -> list[tuple[str, str]]:
        obstacles, area = self.obstacles, self.city.metric.area
        share = min(self._zones.open.intersection(area).area / area.area, 1)
        buildings, zones = int((obstacles.kinds == BUILDING).sum()), int(obstacles.is_no_fly.sum())
        others = len(obstacles.shapes) - buildings - zones
        in_the_way = [counted(buildings, "building or part", "buildings or parts")]
        in_the_way += [
            counted(*each) for each in ((others, "other obstacle"), (zones, "no-fly zone")) if each[0]
        ]
        if obstacles.rules.avoids_unknown:
            unknown = "those that could be tall are avoided"
        elif obstacles.rules.assumed_height:
            unknown = f"taken as {obstacles.rules.assumed_height:g} m"
        else:
            unknown = "flown over"
        return [
            ("Airspace", f"at {obstacles.rules.altitude:g} m, with {self.clearance:g} m of side clearance"),
            ("Zones", f"{share:.0%} open, {1 - share:.0%} urban ({self._zones.evidence})"),
            ("Obstacles", ", ".join(in_the_way)),
            ("Unknown heights", f"{counted(obstacles.unknown_heights, 'building')}; {unknown}"),
        ]

    def around_doubt(self, in_use: XY) -> Airspace:
        if not self.rules.avoids_unknown or not len(self.obstacles.unmapped_shapes):
            return self
        urban = self._zones.urban
        streets = shapely.LineString() if urban.is_empty else self._streets.lines
        obstacles = self.obstacles.with_avoided_land(avoidable_land(self.obstacles, in_use, streets, urban))
        if obstacles is self.obstacles:
            return self
        changed = replace(self, obstacles=obstacles)
        unchanged = ("built", "_ground", "_streets", "_zones")
        vars(changed).update({name: vars(self)[name] for name in unchanged if name in vars(self)})
        # A patch may be the only passage between other obstacles, or along a narrow area.
        is_cut = changed._space.parts != self._space.parts
        is_cut |= changed._space.cut_off_m2 > self._space.cut_off_m2 + _LEAST_LOSS_M2
        if not is_cut:
            return changed
        without_patches = self.obstacles.with_avoided_land(obstacles.shapes[:0])
        return self if without_patches is self.obstacles else replace(self, obstacles=without_patches)

    def _check_flyable(self) -> None:
        with progress("Mapping the airspace"):
            space = self._space
        if not space.parts and self.rules.geozones is not None and (self.obstacles.kinds == GEOZONE).any():
            raise InputError(self.rules.geozones.why_nothing_is_flyable(self.city, self.rules))
        if not space.parts:
            raise InputError(
                f"Nothing in the area is flyable at {self.rules.altitude:g} m: it has no open air and "
                f"no clear street. Check {option('no_fly')}, {option('border')} and {option('zones')}, "
                f"or try a higher {option('altitude')}."
            )
        if space.parts > 1:
            warn(
                f"The airspace falls into {space.parts} parts with no route between them; "
                "each needs a depot.",
                Rank.DECISIVE,
            )
        if space.cut_off_m2 > _NOTABLE_CUT_OFF * self.city.metric.area.area:
            warn(
                f"Left out {space.cut_off_m2 / 1e4:,.1f} ha of open air that no route enters: it is walled "
                "in, or no street meets it."
            )

    @cached_property
    def _streets(self) -> Streets:
        return find_streets(self.city)

    @cached_property
    def _zones(self) -> Zones:
        if self._given_zones is not None:
            return self._given_zones
        return auto_zones(self.city, self.obstacles, self._streets.lines, self._ground.water_shapes())

    @cached_property
    def _space(self) -> Space:
        streets = shapely.LineString() if self._zones.urban.is_empty else self._streets.lines
        closed_land = find_steep_ground(self.city, self.rules), unsurveyed_margin(self.city)
        in_the_way = np.concatenate([self.obstacles.shapes, *closed_land])
        return find_space(self.city.metric.area, self._zones, streets, in_the_way, self.clearance)

    @cached_property
    def _placer(self) -> Placer:
        return Placer(self.city.metric.area, self._space, self.obstacles, self._ground)

    @cached_property
    def _sites(self) -> XY:
        return self._placer.candidate_sites(self._streets.junctions, self._zones.open)

    @cached_property
    def _router(self) -> Router:
        return Router(Network(self._space.air, self._space.all_corridors))


def _with_ends(paths: Geometries, start: XY, ends: XY) -> Geometries:
    """Prolong the paths back to their one `start`, and each on to its own end."""
    xy, path = shapely.get_coordinates(paths, return_index=True)
    every = np.arange(len(paths))
    xy = np.concatenate([np.repeat(start, len(paths), axis=0), xy, ends])
    path = np.concatenate([every, path, every])
    order = np.argsort(path, kind="stable")
    return np.asarray(shapely.linestrings(xy[order], indices=path[order]))
