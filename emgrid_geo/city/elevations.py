"""Check a city's terrain and surface before it is read, and carry them through a saved file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.city.surface.loading import SurfaceSource, check_surface
from emgrid_geo.city.surface.surface import Surface, SurfaceLayer, layers_from_record, layers_record
from emgrid_geo.city.terrain.terrain import Terrain, TerrainSource, check_terrain
from emgrid_geo.readers.osm.map_files import MapFile

SavedRecord: TypeAlias = dict[str, Any] | None


def check_elevations(
    terrain: TerrainSource | None, surface: SurfaceSource | None, area: BaseGeometry, crs: Any
) -> None:
    if terrain is not None:
        check_terrain(terrain, area, crs)
    if surface is not None:
        check_surface(surface, area, crs)


def given_or_saved(
    terrain: TerrainSource | None, surface: SurfaceSource | None, files: Sequence[MapFile]
) -> tuple[TerrainSource | None, SurfaceSource | None]:
    """Take the terrain and the surface that were saved with the map data, unless the user gives others."""
    if terrain is None:
        saved = filter(None, (saved_terrain(file.terrain, file.path) for file in files))
        # Ground that was taken from the saved surface goes with it.
        terrain = [each for each in saved if surface is None or not each.from_surface] or None
    if surface is None:
        surface = [layer for file in files for layer in saved_layers(file.surface, file.path)] or None
    return terrain, surface


def elevation_records(terrain: Terrain | None, surface: Surface | None) -> tuple[SavedRecord, SavedRecord]:
    return (
        None if terrain is None else terrain.to_record(),
        None if surface is None else layers_record(surface.layers),
    )


def saved_terrain(record: SavedRecord, path: Path) -> Terrain | None:
    with _naming_damage("terrain", path):
        return None if record is None else Terrain.from_record(record)


def saved_layers(record: SavedRecord, path: Path) -> tuple[SurfaceLayer, ...]:
    with _naming_damage("surface", path):
        return () if record is None else layers_from_record(record)


@contextmanager
def _naming_damage(what: str, path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"The {what} in {path.name} is damaged ({error}). Save the city again.") from error
