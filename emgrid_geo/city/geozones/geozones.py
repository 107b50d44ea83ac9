"""The official drone zones round a city, and what they close to flights at one altitude."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries, Texts
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84, LocalFrame
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted
from emgrid_geo.city.geozones.messages import explain_closure, warn_of_zones
from emgrid_geo.city.geozones.verdicts import Judge, Limits, Ruling
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.features import MARGIN_M
from emgrid_geo.readers.geozones import read_geozones
from emgrid_geo.readers.geozones.volumes import Volume
from emgrid_geo.readers.opening import source_name
from emgrid_geo.readers.vectors import ShapeSource

if TYPE_CHECKING:
    from emgrid_geo.city.city import City
    from emgrid_geo.city.obstacles.rules import FlightRules


RECORD_VERSION = 2
"""Version 2 added each volume's notice and assumptions."""


@dataclass(frozen=True, eq=False)
class Closures:
    """The places that zones close, as polygons in the city's frame.

    No flight may enter `shapes`. Flights may cross `no_landing`, but not take off or land there.
    """

    shapes: Geometries
    names: Texts
    no_landing: Geometries
    no_landing_names: Texts


@dataclass(frozen=True, eq=False, repr=False)
class Geozones(Stored):
    """Hold the volumes of the official zones near a city, with their outlines and its area in its frame."""

    frame: LocalFrame
    area: BaseGeometry
    volumes: tuple[Volume, ...]

    def __add__(self, other: Geozones) -> Geozones:
        moved = [
            replace(volume, shape=self.frame.to_metres(other.frame.to_lonlat(volume.shape)))
            for volume in other.volumes
            if other.frame != self.frame
        ]
        return replace(self, volumes=tuple(dict.fromkeys([*self.volumes, *(moved or other.volumes)])))

    def __repr__(self) -> str:
        return f"<Geozones: {counted(len(self.volumes), 'volume')}>"

    def to_record(self) -> dict[str, Any]:
        """Turn the zones into plain JSON."""
        return {
            "format_version": RECORD_VERSION,
            "frame": [self.frame.lon, self.frame.lat],
            "volumes": [volume.to_record() for volume in self.volumes],
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], city: City) -> Geozones:
        """Rebuild what `to_record` gave. A damaged record raises KeyError, TypeError or ValueError."""
        if record["format_version"] > RECORD_VERSION:
            raise InputError("These zones were saved by a newer release. Upgrade emgrid-geo to open them.")
        volumes = tuple(map(Volume.from_record, record["volumes"]))
        return load_geozones(cls(LocalFrame(*record["frame"]), city.metric.area, volumes), city)

    def rulings(self, city: City, rules: FlightRules) -> list[Ruling]:
        """Judge each volume for flights under these rules."""
        return list(map(Judge(city, rules).rule_on, self.volumes))

    def closures(self, city: City, rules: FlightRules) -> Closures:
        """Find what the zones close to flights, and warn of what rests on an assumption."""
        rulings = self.rulings(city, rules)
        warn_of_zones(self._within_reach(rulings), rules.altitude)
        blocking = [ruling for ruling in rulings if not ruling.closed.is_empty]
        under = [ruling for ruling in rulings if not ruling.no_landing.is_empty]
        return Closures(
            shapes=np.array([ruling.closed for ruling in blocking], dtype=object),
            names=np.array([ruling.volume.name for ruling in blocking], dtype=object),
            no_landing=np.array([ruling.no_landing for ruling in under], dtype=object),
            no_landing_names=np.array([ruling.volume.name for ruling in under], dtype=object),
        )

    def why_nothing_is_flyable(self, city: City, rules: FlightRules) -> str:
        """Name the zones that close the area, and say what would open it."""
        return explain_closure(self.rulings(city, rules), self.area, rules)

    def to_layer(self, city: City, rules: FlightRules) -> GeoDataFrame:
        """List the volumes that reach the area, with their limits and verdicts, in longitude and latitude."""
        rulings = self._within_reach(self.rulings(city, rules))
        listed = [ruling.volume for ruling in rulings]
        texts = {
            "name": [volume.name for volume in listed],
            "type": [volume.type for volume in listed],
            "lower": [volume.lower.text for volume in listed],
            "upper": [volume.upper.text for volume in listed],
            "limits": [volume.limits for volume in listed],
            "verdict": [ruling.verdict for ruling in rulings],
            "reason": [ruling.reason for ruling in rulings],
            "times": [volume.times for volume in listed],
            "authority": [volume.authority for volume in listed],
            "notice": [volume.notice for volume in listed],
            "source": [volume.source for volume in listed],
        }
        circles = np.array([volume.circle or [np.nan] * 3 for volume in listed]).reshape(-1, 3)
        return GeoDataFrame(
            {name: np.array(column, dtype=object) for name, column in texts.items()}
            | _limit_columns([ruling.limits for ruling in rulings])
            | dict(zip(("centre_lon", "centre_lat", "radius_m"), circles.T, strict=True)),
            geometry=self.frame.to_lonlat(np.array([volume.shape for volume in listed], dtype=object)),
            crs=WGS84,
        )

    def _within_reach(self, rulings: list[Ruling]) -> list[Ruling]:
        return [ruling for ruling in rulings if shapely.dwithin(self.area, ruling.volume.shape, MARGIN_M)]


GeozoneSource: TypeAlias = ShapeSource | Geozones | Sequence[ShapeSource | Geozones]


def load_geozones(sources: GeozoneSource, city: City) -> Geozones:
    """Read official drone zones, and keep those near a city.

    Parameters
    ----------
    sources : path, GeoDataFrame, Geozones, or a sequence of them
        Files in ED-269, ED-318, openAIP or OpenAir, FAA facility maps, or GIS layers with columns of limits.
    city : City

    Returns
    -------
    Geozones

    Raises
    ------
    InputError
        If a file cannot be read, or if a zone near the city has no readable outline.
    """
    listed: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    zones = Geozones(city.frame, city.metric.area, ())
    for source in listed:
        if not isinstance(source, Geozones):
            name, read = source_name(source, "geozones"), read_geozones(source, city.area)
            metric = [replace(volume, shape=_valid(city.frame.to_metres(volume.shape))) for volume in read]
            source = replace(zones, volumes=tuple(metric))
            if not any(shapely.dwithin(zones.area, volume.shape, MARGIN_M) for volume in metric):
                warn(
                    f"No zone of {name} meets the area. Check that it is the file for this place.",
                    Rank.DECISIVE,
                )
        zones += source
    return zones


def _limit_columns(limits: list[Limits]) -> dict[str, Any]:
    """Give the limits as flights count them, which is wider than stated where a datum is uncertain."""
    floor, floor_is_relative, top, top_is_relative = np.array(limits, dtype=float).reshape(-1, 4).T
    return {
        "lower_m": floor.round(2),
        "lower_above": np.where(floor_is_relative, "ground", "sea").astype(object),
        "upper_m": np.where(np.isinf(top), np.nan, top.round(2)),
        "upper_above": np.where(top_is_relative, "ground", "sea").astype(object),
    }


def _valid(polygon: BaseGeometry) -> BaseGeometry:
    """Mend a polygon whose close edges have come to cross in the projection."""
    return (
        polygon if polygon.is_valid else shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    )
