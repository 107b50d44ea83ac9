"""Routes, thicker where more flights share them, and what their checks found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints, Texts
from emgrid_geo.base.text import counted
from emgrid_geo.city.city import City
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import looks
from emgrid_geo.maps.scene.flows import RouteTree, Stretches, share_stretches
from emgrid_geo.maps.scene.marks import (
    Bounds,
    Group,
    Key,
    Mark,
    Style,
    hover_texts,
    shape_table,
    size_in_metres,
    split_by_class,
    worded,
)
from emgrid_geo.maps.scene.thinning import bin_points, most_central

FAULTS = ("conflict", "tight", "unchecked")
"""The checks other than `clear`, worst first."""

_GROUP_NAMES = {"conflict": "conflicts", "tight": "tight", "unchecked": "unchecked"}
_MOST_SINGLE = 3_000
_MOST_BUNDLES = 1_500
# Lines that are in all this many times as long as the view is wide are drawn finer, and then not at all.
_MUCH_INK, _MOST_INK = 90, 260
_FINER_PX = 0.6
_MOST_FAULTS_OVER_AN_OVERVIEW = 60


def checks_of(routes: GeoDataFrame) -> Texts:
    """Give each route's check. A plan from before the checks knows only its conflicts."""
    if "check" in routes:
        return routes["check"].to_numpy(dtype=object)
    return np.where(routes["conflict"].to_numpy(dtype=bool), "conflict", "").astype(object)


@dataclass(frozen=True)
class Traffic:
    """The routes of a plan, reduced to those that are drawn. `colours` gives each depot's by its number."""

    routes: GeoDataFrame
    tree: RouteTree
    city: City
    colours: Ints
    bounds: Bounds

    @cached_property
    def faults(self) -> Ints:
        """Each route's place in `FAULTS`, or one past its end."""
        checks = checks_of(self.routes)
        return np.select([checks == fault for fault in FAULTS], list(range(len(FAULTS))), len(FAULTS))

    @cached_property
    def _bundles(self) -> tuple[Ints, Ints, float]:
        """Each route's bundle, the route that stands for each bundle, and the size of the bundling cells."""
        ends = self.city.frame.project(self.tree.lonlat[self.tree.leaves])
        kinds = self.routes["depot"].to_numpy(dtype=np.int64) * (len(FAULTS) + 1) + self.faults
        bundle, cell_m = bin_points(ends, kinds, _MOST_BUNDLES if len(ends) > _MOST_SINGLE else len(ends))
        return bundle, most_central(bundle, ends), cell_m

    @cached_property
    def stretches(self) -> Stretches:
        """The stretches flown. Their columns count the deliveries of each fault, then those without one."""
        bundle, drawn, _ = self._bundles
        deliveries = np.bincount(bundle, np.maximum(1, np.ceil(self.routes["weight"].to_numpy(dtype=float))))
        counts = np.eye(len(FAULTS) + 1)[self.faults[drawn]] * deliveries[:, None]
        lines, depots = self.routes.geometry.to_numpy(), self.routes["depot"].to_numpy(dtype=np.int64)
        return share_stretches(self.city.frame, lines[drawn], counts.astype(np.int64), depots[drawn])

    @cached_property
    def _ink(self) -> float:
        metres = shapely.length(self.city.frame.to_metres(self.stretches.lines)).sum()
        return float(metres / min(size_in_metres(self.bounds)))

    @property
    def is_dense(self) -> bool:
        """Whether the routes would hide the city, so that an overview must stand in for them."""
        return len(self.routes) > _MOST_SINGLE or self._ink > _MOST_INK

    def route_group(self) -> Group:
        cell_m, stretches = self._bundles[2], self.stretches
        deliveries = stretches.flights.sum(axis=1)
        most = int(deliveries.max(initial=1))
        marks = self._by_width(np.ones(len(deliveries), dtype=bool), self._texts)
        colours = np.unique(self.colours[stretches.kinds])
        colour = palette.DEPOTS[colours[0]] if len(colours) == 1 else palette.MUTED_INK
        counts = np.unique([1, most])
        keys = [
            (f"Route of {counted(count, 'delivery', 'deliveries')}", Style("line", None, colour, width))
            for count, width in zip(counts.tolist(), self._widths(counts).tolist(), strict=True)
        ]
        title = f"Routes, one for each {cell_m:,g} m square" if cell_m else "Routes"
        checks = np.array([*FAULTS, "clear" if "check" in self.routes else ""])[self._worst]
        table = shape_table(stretches.lines, depot=stretches.kinds, deliveries=deliveries, check=checks)
        return Group("routes", title, marks, keys, tables={"traffic": table})

    def fault_groups(self, obstacles: Geometries) -> list[Group]:
        """Draw each stretch as the worst route on it, at its full width, with what is in the way."""
        drawn, groups = self._bundles[1], []
        for rank, fault in enumerate(FAULTS):
            if not (count := int((self.faults == rank).sum())):
                continue
            rows = drawn[self.faults[drawn] == rank]
            shown = fault == "conflict" or not self.is_dense or len(rows) <= _MOST_FAULTS_OVER_AN_OVERVIEW
            title, key = looks.FAULT_KEYS[fault]
            cause, causes = self._causes(fault, rows, obstacles)
            lines = self._by_width(self._worst == rank, self._texts) if shown else []
            if self.is_dense:
                width = looks.FAULT_WIDTH_OVER_AN_OVERVIEW
                lines = [replace(mark, style=replace(mark.style, width=width)) for mark in lines]
            marks = [
                replace(mark, style=coat.over(mark.style))
                for coat in looks.FAULT_COATS[fault]
                for mark in lines
            ]
            keys: list[Key] = [(f"{title}: {count:,}", key)] if shown else []
            if len(causes.shapes):
                keys.append((cause, causes.style))
            notes = []
            if not shown:
                notes = [f"The {count:,} {fault} routes are too many to draw."]
            elif self._bundles[2] and len(rows) < count:
                notes = [f"{title} that end within one {self._bundles[2]:,g} m square are drawn as one."]
            tables = {"could_be_tall": shape_table(causes.shapes)} if fault == "unchecked" else {}
            groups.append(
                Group(_GROUP_NAMES[fault], title, [causes, *marks], keys, notes=notes, tables=tables)
            )
        return groups

    def _causes(self, fault: str, rows: Ints, obstacles: Geometries) -> tuple[str, Mark]:
        """Find the obstacles, or the buildings of unknown height, that explain the check of these routes."""
        lines = self.routes.geometry.to_numpy()[rows]
        if fault == "conflict":
            hit = shapely.STRtree(obstacles).query(lines, predicate="intersects")[1]
            words, style = looks.OBSTACLE_HIT
            return words, Mark(style, obstacles[np.unique(hit)])
        frame = self.city.frame
        if fault == "tight":
            reach = np.nan_to_num(self.routes["clearance_m"].to_numpy(dtype=float)[rows]) + 0.2
            tree = shapely.STRtree(frame.to_metres(obstacles))
            near = tree.query(frame.to_metres(lines), predicate="dwithin", distance=reach)[1]
            words, style = looks.OBSTACLE_SKIRTED
            return words, Mark(style, obstacles[np.unique(near)])
        buildings = self.city.buildings
        unknown = buildings.geometry.to_numpy()[
            (buildings["height_source"] == "unknown").to_numpy(dtype=bool)
        ]
        if not self.is_dense:
            unknown = unknown[np.unique(shapely.STRtree(unknown).query(lines, predicate="intersects")[1])]
        # One that counts as an obstacle is flown round, and explains nothing.
        inside = shapely.STRtree(obstacles).query(shapely.point_on_surface(unknown), predicate="within")[0]
        unknown = np.delete(unknown, inside)
        words, style = looks.COULD_BE_TALL
        texts = hover_texts(["Its height is unknown, and it could be tall"] * len(unknown))
        return words, Mark(style, unknown, texts)

    @cached_property
    def _worst(self) -> Ints:
        return np.asarray((self.stretches.flights > 0).argmax(axis=1))

    @cached_property
    def _texts(self) -> Texts:
        flights, about = self.stretches.flights, "About " if self._bundles[2] else ""
        total = worded(flights.sum(axis=1), lambda count: about + counted(count, "delivery", "deliveries"))
        faults = [
            worded(np.where(flights[:, rank] > 0, flights[:, rank], np.nan), f"{{:,.0f}} {words}".format)
            for rank, words in enumerate(("in conflict", "tight", "unchecked"))
        ]
        return hover_texts(total, *faults)

    def _widths(self, deliveries: Ints) -> Floats:
        """Give widths in steps of half a pixel, so that few styles are needed."""
        most = self.stretches.flights.sum(axis=1).max(initial=1)
        thinnest = palette.ROUTE_WIDTHS_PX[0]
        widths = thinnest + np.rint(2 * (palette.route_widths(deliveries.astype(float), most) - thinnest)) / 2
        return np.round(widths - _FINER_PX if self._ink > _MUCH_INK else widths, 1)

    def _by_width(self, chosen: Bools, texts: Texts) -> list[Mark]:
        stretches, count = self.stretches, len(palette.DEPOTS)
        tenths = np.rint(10 * self._widths(stretches.flights.sum(axis=1))).astype(np.int64)

        def style(number: int) -> Style:
            return Style("line", stroke=palette.DEPOTS[number % count], width=number // count / 10)

        classes = tenths * count + self.colours[stretches.kinds]
        return split_by_class(Mark(style(0), stretches.lines, texts)[chosen], classes[chosen], style)
