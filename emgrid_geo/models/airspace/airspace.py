"""The airspace: a flight model on a city's real streets and buildings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Floats, Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.obstacles.built import BUILDING
from emgrid_geo.city.obstacles.obstacles import GEOZONE
from emgrid_geo.city.obstacles.slopes import find_steep_ground
from emgrid_geo.models.airspace.best_site import find_best_site
from emgrid_geo.models.airspace.network import Network
from emgrid_geo.models.airspace.placing import Placer
from emgrid_geo.models.airspace.plane import as_multipolygon, lengths
from emgrid_geo.models.airspace.space import Space, Streets, find_space, find_streets
from emgrid_geo.models.airspace.zones import Zones, auto_zones
from emgrid_geo.models.flight_model import SERVED, Choice, FlightModel, Placement

_LONGEST_LEG_M = 500.0
"""A longer straight leg would bow visibly once its ends are joined in longitude and latitude."""
_COLLINEAR_M = 1e-4
_NOTABLE_CUT_OFF = 0.02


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
        metres = self._network.distances(starts, ends, limit_m)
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
        paths = self._network.paths(start, ends)
        has_spur = ((ends != stops) | (start != site)).any(axis=1) & (stops != site).any(axis=1)
        paths[has_spur & (ends == start).all(axis=1)] = shapely.Point(start[0])
        rows = np.flatnonzero(has_spur & ~shapely.is_missing(paths))
        paths[rows] = _with_ends(paths[rows], site, stops[rows])
        bent = shapely.get_num_coordinates(paths) > 2
        paths[bent] = shapely.simplify(paths[bent], _COLLINEAR_M, preserve_topology=False)
        return shapely.segmentize(paths, _LONGEST_LEG_M)

    def methods(self, *, has_customers: bool) -> tuple[str, ...]:
        return ("exact",)

    def best_site(self, stops: XY | None, weights: Floats | None, method: str) -> Choice:
        if method != "exact":
            raise InputError(
                f"The method {method} works only on a grid. Use {option('method', 'exact')}, or a grid."
            )
        if stops is None:
            placement = self.place_customers(self.default_customers())
            stops = placement.stops[placement.status == SERVED]
        sites = self.candidate_sites()
        weights = np.ones(len(stops)) if weights is None else weights
        # The spurs to the stops are the same from every candidate, so they do not matter.
        best = find_best_site(self._network, sites, self._placer.anchors(stops), weights)
        return Choice(sites[[best]], optimal=True)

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
        structures = len(obstacles.shapes) - buildings - zones
        in_the_way = [counted(buildings, "building or part", "buildings or parts")]
        in_the_way += [
            counted(*each) for each in ((structures, "structure"), (zones, "no-fly zone")) if each[0]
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

    def _check_flyable(self) -> None:
        with progress("Mapping the airspace"):
            space = self._space
        if not space.parts and (self.obstacles.kinds == GEOZONE).any():
            raise InputError(
                f"Nothing in the area is flyable at {self.rules.altitude:g} m with these "
                f"{option('geozones')}. A zone with a floor needs a lower {option('altitude')}, and one that "
                f"asks for an authorisation needs {option('authorised', True)}."
            )
        if not space.parts:
            raise InputError(
                f"Nothing in the area is flyable at {self.rules.altitude:g} m: it has no open air and "
                f"no clear street. Check {option('no_fly')}, {option('border')} and {option('zones')}, "
                f"or try a higher {option('altitude')}."
            )
        if space.parts > 1:
            warn(
                f"The airspace falls into {space.parts} parts with no route between them; each needs a depot."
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
        in_the_way = np.concatenate([self.obstacles.shapes, find_steep_ground(self.city, self.rules)])
        return find_space(self.city.metric.area, self._zones, streets, in_the_way, self.clearance)

    @cached_property
    def _placer(self) -> Placer:
        return Placer(self.city.metric.area, self._space, self.obstacles, self._ground)

    @cached_property
    def _sites(self) -> XY:
        return self._placer.candidate_sites(self._streets.junctions, self._zones.open)

    @cached_property
    def _network(self) -> Network:
        return Network(self._space.air, self._space.all_corridors)


def _with_ends(paths: Geometries, start: XY, ends: XY) -> Geometries:
    """Prolong the paths back to their one `start`, and each on to its own end."""
    xy, path = shapely.get_coordinates(paths, return_index=True)
    every = np.arange(len(paths))
    xy = np.concatenate([np.repeat(start, len(paths), axis=0), xy, ends])
    path = np.concatenate([every, path, every])
    order = np.argsort(path, kind="stable")
    return np.asarray(shapely.linestrings(xy[order], indices=path[order]))
