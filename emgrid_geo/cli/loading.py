"""From flags to a city and its flight models."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.base.options import AIRSPACE, AREA, BORDER, GRID, MAP_DATA, names_in
from emgrid_geo.base.progress import announce
from emgrid_geo.base.record import quietly
from emgrid_geo.city.city import City
from emgrid_geo.city.presets import load_preset
from emgrid_geo.cli.flags import Flags
from emgrid_geo.cli.preflight import check_against_area, check_flags
from emgrid_geo.models.grid.city_grid import CityGrid
from emgrid_geo.models.grid.fit import fit_grid
from emgrid_geo.readers.area import box_area
from emgrid_geo.readers.boundaries import drawn_roles, read_area

if TYPE_CHECKING:
    from emgrid_geo.models.airspace.airspace import Airspace

FLIGHT_RULES = tuple(name for name in names_in(AIRSPACE) if name not in ("model", "zones"))
"""The options that say what a route must keep clear of, in either model."""


@dataclass(frozen=True)
class LoadedCity:
    """A city, with the flags as its preset or its drawing completes them."""

    city: City
    flags: Flags
    saved_grid: CityGrid | None = None

    def grid(self) -> CityGrid:
        return self.saved_grid or fit_grid(self.city, **self.flags.given(*names_in(BORDER, GRID)))

    def airspace(self) -> Airspace:
        from emgrid_geo.models.airspace.build import build_airspace

        options = self.flags.given(*names_in(BORDER), "zones", *FLIGHT_RULES)
        return build_airspace(self.city, **options)


def load_for_planning(flags: Flags) -> LoadedCity:
    check_flags(flags)
    if flags["grid"] is not None:
        flags.refuse(
            [name for name in names_in(AREA, MAP_DATA) if name not in ("grid", "terrain", "surface")],
            "--grid holds its own city",
        )
        flags.refuse(names_in(BORDER), "--grid holds its own border")
        flags.refuse(names_in(GRID), "--grid is fitted already")
        saved = CityGrid.load(flags["grid"])
        for message in saved.warnings:
            warnings.warn(EMGridWarning(message), stacklevel=1)
        saved = saved.with_rules(**flags.given("terrain", "surface", "crs"))
        return LoadedCity(saved.city, flags, saved)
    outline = _load_area(flags)
    if outline is not None:
        check_against_area(outline, flags, will_download=not _map_files(flags))
    city, flags = _load_city(flags, outline), Flags(flags)
    if flags["city"] is not None and flags["border"] is None:
        preset = load_preset(flags["city"])
        flags.update(border=preset.border, urban_side=flags["urban_side"] or preset.urban_side)
    if (drawing := flags["area"]) is not None:
        roles = drawn_roles(drawing)
        for role, words in (("border", "border"), ("no_fly", "no-fly zones")):
            if role in roles and flags[role] is None:
                announce(f"Using the {words} drawn in {drawing.name}.")
                flags[role] = drawing
    return LoadedCity(city, flags)


def load_backdrop(flags: Flags) -> City | BaseGeometry | None:
    """Load what to draw over: the city if its data is at hand, else just the area."""
    outline = _load_area(flags)
    return _load_city(flags, outline) if _map_files(flags) else outline


def _load_city(flags: Flags, outline: BaseGeometry | None) -> City:
    # The file, not its outline, so that the city knows it for an input that must never be overwritten.
    area, files = flags["area"] or outline, _map_files(flags)
    options = flags.pick("buildings", "height_column", "terrain", "surface", "crs", "encoding")
    if files:
        return City.read(files, area, **options)
    if area is None:
        raise InputError("No area is given. Use one of --bbox, --area, --place and --city.")
    return City.download(area, overpass_url=flags["overpass_url"], **options)


def _map_files(flags: Flags) -> Sequence[Path]:
    return flags["osm"] or (load_preset(flags["city"]).files if flags["city"] is not None else ())


def _load_area(flags: Flags) -> BaseGeometry | None:
    given = [f"--{name}" for name in flags.given("bbox", "area", "place", "city")]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each give the area. Keep one.")
    if flags["place"] is not None:
        from emgrid_geo.readers.osm.download import geocode_area

        return geocode_area(flags["place"])
    if flags["city"] is not None:
        return load_preset(flags["city"]).area
    if flags["bbox"] is not None:
        return box_area(flags["bbox"])
    with quietly():  # the city reads the file again, and warns then
        return None if flags["area"] is None else read_area(flags["area"])
