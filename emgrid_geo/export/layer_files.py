"""Write a result's layers as GeoJSON and as a GeoPackage, with their styles and a QGIS project."""

from __future__ import annotations

import re
from pathlib import Path

import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.progress import progress
from emgrid_geo.base.viewable import Exportable, parted_warnings
from emgrid_geo.city.city import City
from emgrid_geo.export.gis.geojson import write_geojson
from emgrid_geo.export.gis.geopackage import write_geopackage
from emgrid_geo.export.gis.layer import ATTRIBUTION, prepare_layer
from emgrid_geo.export.qgis.print_layout import WARNING, PageText
from emgrid_geo.export.qgis.project import ProjectLayer, drawing_order, write_project
from emgrid_geo.export.qgis.qml import qml_document
from emgrid_geo.export.qgis.styles import Theme, layer_style
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Scene
from emgrid_geo.maps.summary import split_facts


def write_layer_files(result: Exportable, scene: Scene, folder: Path) -> None:
    """The result's own layers become GeoJSON. `plan.gpkg` also holds the city, and what `scene` derived."""
    own = result.layers()
    tables = _city_tables(result.city) | scene.tables | own
    theme, credit = Theme.of(tables, scene), "; ".join([ATTRIBUTION, *scene.credits])
    styled, shown = [], {}
    with progress("Writing the layers", total=2 * len(tables)) as advance:
        for name in sorted(tables, key=drawing_order):
            layer = prepare_layer(name, tables[name])
            style = layer_style(name, tables[name], layer.dimension, theme)
            qml = qml_document(style, layer.dimension)
            if name in own:
                write_geojson(layer, folder / f"{name}.geojson", credit)
                (folder / f"{name}.qml").write_bytes(qml.encode())
            styled.append((layer, qml))
            shown[name] = ProjectLayer(layer.dimension, style, is_empty=not len(layer.shapes))
            advance()
        write_geopackage(styled, folder / "plan.gpkg", credit, advance)
        write_project(
            result.city.frame, scene, shown, folder / "plan.gpkg", _page_text(result, scene, own, credit)
        )


def _city_tables(city: City) -> dict[str, GeoDataFrame]:
    """Give the city's layers that hold anything, each with one type of geometry."""
    water, structures, aerodromes = city.water, city.structures, city.aerodromes
    is_wide = shapely.get_dimensions(water.geometry.to_numpy()) == 2
    is_wire = structures["is_wire"].to_numpy(dtype=bool)
    is_line = shapely.get_dimensions(structures.geometry.to_numpy()) == 1
    tables = {
        "parks": city.parks,
        "waterways": water[~is_wide],
        "water": water[is_wide],
        "streets": city.streets,
        "buildings": city.buildings,
        "wires": structures[is_wire & is_line],
        "aerodromes": aerodromes.set_geometry(shapely.centroid(aerodromes.geometry.to_numpy()), crs=WGS84),
        "unmapped_land": city.unmapped,
        "area": GeoDataFrame(geometry=[city.area], crs=WGS84),
    }
    return {name: table for name, table in tables.items() if len(table)}


def _page_text(result: Exportable, scene: Scene, layers: dict[str, GeoDataFrame], credit: str) -> PageText:
    depots, names = layers.get("depots", GeoDataFrame()), []
    if "label" in depots and len(depots) <= len(palette.DEPOTS):
        names = depots["label"].tolist()
    elif "near" in depots and len(depots) <= len(palette.DEPOTS):
        places = zip(depots["depot"], depots["near"].fillna(""), strict=True)
        names = [f"Depot {number}: {near}".removesuffix(": ") for number, near in places]
    answer, details = split_facts(result, scene)
    checks = [fact for fact in details if fact[0] == "Route checks"]
    # The legend names the depots, and a row for each would crowd out the totals.
    details = [fact for fact in details if fact not in checks and not re.fullmatch(r"Depot \d+", fact[0])]
    decisive, others = parted_warnings(result.warnings, for_print=True)
    facts = [
        *answer,
        *checks,
        *((WARNING, line) for line in decisive),
        *details,
        *(("Note", line) for line in others),
    ]
    return PageText(result.title, facts, f"Map data {credit}", names)
