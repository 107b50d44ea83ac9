"""Write a result's folder: layers, styles, tables, map, figure and summary."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.errors import EMGridError, InputError, OutputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import recording, warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import OSM_CREDIT
from emgrid_geo.base.viewable import Chart, Exportable
from emgrid_geo.city.city import City
from emgrid_geo.export.atomic_switch import Switch, locked
from emgrid_geo.export.csv_files import write_csv
from emgrid_geo.export.gis.geojson import write_geojson
from emgrid_geo.export.gis.geopackage import write_geopackage
from emgrid_geo.export.gis.layer import ATTRIBUTION, prepare_layer
from emgrid_geo.export.manifest import another_folder, prepare_change
from emgrid_geo.export.qgis.styles import layer_style
from emgrid_geo.maps.charts import save_chart


def write_folder(
    result: Exportable,
    folder: FilePath,
    *,
    missions: bool = False,
    extras: Mapping[str, Callable[[Path], None]] | None = None,
) -> Path:
    """Fill `folder` with everything about `result`. `extras` maps further file names to their writers."""
    from emgrid_geo.maps.figure import save_figure
    from emgrid_geo.maps.webmap import save_map

    with replacing_folder(folder, inputs=result.inputs) as staging, recording() as record:
        if missions:
            _write_missions(result, staging / "missions")
        write_layers(result, staging)
        for name, table in result.tables().items():
            write_csv(table, staging / f"{name}.csv")
        save_map(result, staging / "map.html")
        save_figure(result, staging / "plan.png")
        for name, write in (extras or {}).items():
            write(staging / name)
        _write_summary(result.summary(), record.warnings, staging / "summary.json")
    return Path(folder).expanduser()


@contextmanager
def replacing_folder(folder: FilePath, *, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files, if the block succeeds, replace those of our last save in `folder`.

    They arrive together or not at all. Neither `inputs` nor any other file of the user's is touched.
    """
    target = Path(folder).expanduser()
    try:
        with _existing(target) as place, locked(place), Switch(place) as switch:
            yield switch.staging
            change = prepare_change(place, switch.staging, inputs)
            switch.commit(change.names)
    except OSError as error:
        # A writer's own message would name the staging folder, which means nothing to the user.
        cause = error.__cause__ if isinstance(error, EMGridError) else error
        if not isinstance(cause, OSError):
            raise
        raise OutputError(f"Could not write {target}: {cause.strerror or cause}. {_remedy(cause)}") from cause
    for name, copy in change.kept.items():
        warn(f"{name} was changed after it was written. Your version is kept as {copy}.")


def write_layers(result: Exportable, folder: Path) -> None:
    """Each layer as GeoJSON with its style, and all of them over the city's basemap in `plan.gpkg`."""
    own = result.layers()
    tables = _basemap_tables(result.city) | own
    with progress("Writing the layers", total=len(tables) + 1) as advance:
        styled = []
        for name, table in tables.items():
            layer = prepare_layer(name, table)
            style = layer_style(name, table, layer.dimension)
            if name in own:
                write_geojson(layer, folder / f"{name}.geojson", ATTRIBUTION)
                (folder / f"{name}.qml").write_bytes(style.encode())
            styled.append((layer, style))
            advance()
        write_geopackage(styled[::-1], folder / "plan.gpkg", ATTRIBUTION)


def _basemap_tables(city: City) -> dict[str, GeoDataFrame]:
    """The city's layers that hold anything, from the bottom up."""
    water = city.water
    is_wide = shapely.get_dimensions(water.geometry.to_numpy()) == 2
    tables = {
        "parks": city.parks,
        "waterways": water[~is_wide],
        "water": water[is_wide],
        "streets": city.streets,
        "buildings": city.buildings,
        "area": GeoDataFrame(geometry=[city.area], crs=WGS84),
    }
    return {name: table for name, table in tables.items() if len(table)}


def _write_missions(result: Exportable, folder: Path) -> None:
    from emgrid_geo.export.missions import write_missions
    from emgrid_geo.planning.plan import Plan

    if not isinstance(result, Plan):
        raise InputError(
            f"Only a delivery plan has flights to write as missions. Leave out {option('missions')}."
        )
    write_missions(result, folder)


def _write_summary(summary: dict[str, Any], late_warnings: Iterable[str], path: Path) -> None:
    warnings = list(dict.fromkeys([*summary.get("warnings", ()), *late_warnings]))
    content = summary | {"warnings": warnings, "attribution": OSM_CREDIT}
    # JSON has no NaN or infinity: reading the text back turns them into null.
    finite = json.loads(
        json.dumps(content, default=lambda value: value.item()), parse_constant=lambda _: None
    )
    path.write_bytes(f"{json.dumps(finite, indent=2)}\n".encode())


@contextmanager
def _existing(folder: Path) -> Iterator[Path]:
    """Yield the folder's real path. Folders made for a save that then fails are taken away again."""
    place = folder.resolve()
    missing = [path for path in (place, *place.parents) if not path.exists()]
    nearest = missing[-1].parent if missing else place
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. Choose {another_folder()}.")
    try:
        place.mkdir(parents=True, exist_ok=True)
        yield place
    except BaseException:
        with suppress(OSError):
            for path in missing:
                path.rmdir()
        raise


def _remedy(error: OSError) -> str:
    if isinstance(error, PermissionError):
        return f"Close any program that has its files open, or choose {another_folder()}."
    return f"Free some space, or choose {another_folder()}."


def chart_writers(charts: Sequence[Chart]) -> dict[str, Callable[[Path], None]]:
    """For each chart, what writes its table and its picture, by file name."""
    writers: dict[str, Callable[[Path], None]] = {}
    for chart in charts:
        writers[f"{chart.name}.csv"] = partial(write_csv, chart.table)
        writers[f"{chart.name}.png"] = partial(save_chart, chart)
    return writers
