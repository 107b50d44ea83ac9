"""The airspace: a flight model on a city's real streets and buildings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Floats, Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import recording, warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles import Obstacles
from emgrid_geo.models.airspace.best_site import find_best_site
from emgrid_geo.models.airspace.network import Network
from emgrid_geo.models.airspace.placing import MAX_SNAP_M, Snapper, find_sites, refuse
from emgrid_geo.models.airspace.plane import lengths, polygons_of
from emgrid_geo.models.airspace.space import Space, Streets, find_space, find_streets
from emgrid_geo.models.airspace.water import Water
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
        Metres that routes keep from every obstacle.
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

    city: City
    obstacles: Obstacles
    clearance: float
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    _given_zones: Zones | None
    """None finds them from the obstacles."""
    _own_warnings: tuple[str, ...] = ()
    """The warnings that hold only among these obstacles."""

    def _with_obstacles(self, obstacles: Obstacles) -> Self:
        model = replace(self, obstacles=obstacles)
        with recording() as record, progress("Mapping the airspace"):
            model._check_space()
        earlier = tuple(message for message in self.warnings if message not in self._own_warnings)
        # The model is not handed out yet, and a copy would lose the geometry that was just worked out.
        vars(model).update(warnings=earlier + record.warnings, _own_warnings=record.warnings)
        return model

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
            return self._snapper.place(points)

    def place_sites(self, points: XY) -> Placement:
        placement = self._snapper.place(points, no_fly_depth=0)
        for row in np.flatnonzero(self._water.covers(points)):
            refuse(placement, row, "on water")
        rows = np.flatnonzero(placement.status == SERVED)
        rows = rows[(placement.stops[rows] != points[rows]).any(axis=1)]
        moved = placement.stops[rows]
        # The nearest flyable point may be on a bridge, or beyond the area's edge.
        for row in rows[self._water.covers(moved) | ~shapely.intersects_xy(self.city.metric.area, moved)]:
            gaps = lengths(self._sites - points[row])
            if gaps.min(initial=np.inf) <= MAX_SNAP_M:
                placement.stops[row] = self._sites[gaps.argmin()]
            else:
                refuse(placement, row, f"no flyable point on land within {MAX_SNAP_M:g} m")
        return placement

    def distances(self, stops: XY, sites: XY) -> Floats:
        return self._network.distances(sites, stops).T

    def routes(self, site: XY, stops: XY) -> Geometries:
        paths = shapely.simplify(self._network.paths(site, stops), _COLLINEAR_M, preserve_topology=False)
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
        best = find_best_site(
            self._network, sites, stops, np.ones(len(stops)) if weights is None else weights
        )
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
            side: shapely.MultiPolygon(list(polygons_of(zone)))
            for side, zone in (("open", zones.open), ("urban", zones.urban))
            if zone.area
        }
        layers = {"zones": layer(list(sides.values()), side=list(sides))}
        if zones.line is not None:
            layers["border"] = layer([zones.line], kind=["drawn"])
        if len(self._space.corridors):
            merged = shapely.line_merge(shapely.multilinestrings(self._space.corridors))
            layers["corridors"] = layer(shapely.get_parts(merged))
        return layers | self.obstacles.layers(frame)

    def facts(self) -> list[tuple[str, str]]:
        obstacles, area = self.obstacles, self.city.metric.area
        share = self._zones.open.intersection(area).area / area.area
        no_fly = int(obstacles.is_no_fly.sum())
        in_the_way = counted(len(obstacles.shapes) - no_fly, "building or part", "buildings or parts")
        assumed = f"{obstacles.assumed_height:g} m"
        return [
            ("Airspace", f"at {obstacles.altitude:g} m, with {self.clearance:g} m of side clearance"),
            ("Zones", f"{share:.0%} open, {1 - share:.0%} urban ({self._zones.evidence})"),
            ("Obstacles", in_the_way + (f", {counted(no_fly, 'no-fly zone')}" if no_fly else "")),
            ("Unknown heights", f"{counted(obstacles.unknown_heights, 'building')}, taken as {assumed}"),
        ]

    def _check_space(self) -> None:
        space = self._space
        if not space.parts:
            raise InputError(
                f"Nothing in the area is flyable at {self.obstacles.altitude:g} m: it has no open air and "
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
    def _water(self) -> Water:
        return Water(self.city)

    @cached_property
    def _zones(self) -> Zones:
        return self._given_zones or auto_zones(self.city, self.obstacles, self._streets.lines)

    @cached_property
    def _space(self) -> Space:
        area, obstacles = self.city.metric.area, self.obstacles.shapes
        return find_space(area, self._zones, self._streets.lines, obstacles, self.clearance)

    @cached_property
    def _snapper(self) -> Snapper:
        return Snapper(self._space, self.obstacles)

    @cached_property
    def _sites(self) -> XY:
        return find_sites(self.city.metric.area, self._space, self._streets, self._water, self._snapper)

    @cached_property
    def _network(self) -> Network:
        return Network(self._space.air, self._space.corridors)
