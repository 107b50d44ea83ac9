"""From flags to a city and its flight models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.progress import announce
from emgrid_geo.base.record import quietly
from emgrid_geo.city.city import City
from emgrid_geo.city.presets import load_preset
from emgrid_geo.cli.checks import Job, check_against_area, check_flags
from emgrid_geo.cli.flags import AreaFlags, BorderFlags, FlightFlags, GridFlags
from emgrid_geo.models.grid.city_grid import CityGrid
from emgrid_geo.models.grid.fit import fit_grid
from emgrid_geo.readers.area import box_area
from emgrid_geo.readers.shapes import drawn_roles, read_area

if TYPE_CHECKING:
    from emgrid_geo.models.airspace.airspace import Airspace


@dataclass(frozen=True)
class Scene:
    """A city, with the border and no-fly zones that the flags, its preset or its drawing give."""

    city: City
    border: str | Path = "heights"
    urban_side: str = "auto"
    no_fly: Path | None = None
    saved_grid: CityGrid | None = None

    def grid(self, flags: GridFlags) -> CityGrid:
        return self.saved_grid or fit_grid(
            self.city,
            self.border,
            urban_side=self.urban_side,
            spacing=flags.spacing,
            block=flags.block,
            bearing=flags.bearing,
        )

    def airspace(self, flags: FlightFlags) -> Airspace:
        from emgrid_geo.models.airspace.build import DEFAULT_CLEARANCE_M, build_airspace

        return build_airspace(
            self.city,
            self.border,
            urban_side=self.urban_side,
            zones=flags.zones,
            altitude=flags.altitude,
            clearance=DEFAULT_CLEARANCE_M if flags.clearance is None else flags.clearance,
            no_fly=self.no_fly,
            assumed_height=flags.assumed_height,
        )


def load_scene(area: AreaFlags, border: BorderFlags, grid: GridFlags, job: Job) -> Scene:
    no_fly = job.flight.no_fly
    check_flags(border, job)
    if grid.grid is not None:
        refuse_flags(area, "--grid holds its own city")
        refuse_flags(border, "--grid holds its own border")
        refuse_flags(replace(grid, grid=None), "--grid is fitted already")
        saved = CityGrid.load(grid.grid)
        return Scene(saved.city, no_fly=no_fly, saved_grid=saved)
    outline = load_area(area)
    if outline is not None:
        check_against_area(outline, grid, job, will_download=not _files(area))
    scene = Scene(load_city(area, outline), no_fly=no_fly)
    if area.city is not None and border.border is None:
        preset = load_preset(area.city)
        scene = replace(scene, border=preset.border, urban_side=preset.urban_side)
    if area.area is not None:
        roles = drawn_roles(area.area)
        if "border" in roles and border.border is None:
            announce(f"Using the border drawn in {area.area.name}.")
            scene = replace(scene, border=area.area)
        if "no_fly" in roles and no_fly is None:
            announce(f"Using the no-fly zones drawn in {area.area.name}.")
            scene = replace(scene, no_fly=area.area)
    return replace(
        scene, border=border.border or scene.border, urban_side=border.urban_side or scene.urban_side
    )


def load_city(flags: AreaFlags, outline: BaseGeometry | None) -> City:
    # The file, not its outline, so that the city knows it for an input that must never be overwritten.
    area, files = flags.area or outline, _files(flags)
    own_buildings: dict[str, Any] = {"buildings": flags.buildings, "height_column": flags.height_column}
    if files:
        city = City.read(files, area, **own_buildings)
    elif area is not None:
        city = City.download(area, overpass_url=flags.overpass_url, **own_buildings)
    else:
        raise InputError("No area is given. Use one of --bbox, --area, --place and --city.")
    return city


def load_backdrop(flags: AreaFlags) -> City | BaseGeometry | None:
    """What to draw over: the city if its data is at hand, else just the area."""
    outline = load_area(flags)
    return load_city(flags, outline) if _files(flags) else outline


def _files(flags: AreaFlags) -> Sequence[Path]:
    return flags.osm or (load_preset(flags.city).files if flags.city is not None else ())


def load_area(flags: AreaFlags) -> BaseGeometry | None:
    given = [f"--{name}" for name in ("bbox", "area", "place", "city") if getattr(flags, name) is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each give the area. Keep one.")
    if flags.place is not None:
        from emgrid_geo.readers.osm.download import geocode_area

        return geocode_area(flags.place)
    if flags.city is not None:
        return load_preset(flags.city).area
    if flags.bbox is not None:
        return box_area(flags.bbox)
    with quietly():  # the city reads the file again, and warns then
        return None if flags.area is None else read_area(flags.area)


def refuse_flags(group: AreaFlags | BorderFlags | GridFlags, reason: str) -> None:
    """A flag that would have no effect is a misunderstanding, so it is not passed over."""
    given = [field.name for field in fields(group) if getattr(group, field.name) not in (field.default, [])]
    if given:
        raise InputError(f"{reason}, so --{given[0].replace('_', '-')} has no effect. Leave it out.")
