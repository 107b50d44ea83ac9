"""A QGIS project that shows the layers of the GeoPackage beside it, written without QGIS."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from PIL import Image
from pyproj import CRS, Transformer

from emgrid_geo.base.frame import WGS84, LocalFrame
from emgrid_geo.export.qgis.print_layout import LegendEntry, PageText, print_layout
from emgrid_geo.export.qgis.qml import QGIS_VERSION, LayerStyle, add_style, text_style
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Bounds, Picture, Scene

# From the top down, with the titles that the layer panel shows.
_GROUPS = {
    "Plan": {
        "depots": "Depots",
        "customers": "Customers",
        "drop_links": "Links to drop points",
        "traffic": "Routes, as thick as their traffic",
        "routes": "Single routes",
        "time_bands": "Flight time",
        "density": "Density of flights",
        "service_areas": "Service areas",
        "site_costs": "Cost of a depot here",
    },
    "Against the road": {"road_origins": "Where the cars set out", "gain": "Minutes gained by drone"},
    "Through the weather": {"flyable": "Share of flyable hours"},
    "The people below": {
        "densest_places": "Densest places",
        "risk_volumes": "Volumes of ground risk",
        "adjacent_areas": "Adjacent areas",
        "overflights": "Overflights",
        "uncounted_land": "Land without a count",
        "population": "People per km²",
    },
    "Flight model": {
        "border": "Border",
        "grid": "Grid",
        "vertices": "Vertices",
        "corridors": "Flyable streets",
    },
    "Hazards": {
        "geozones": "Official zones",
        "no_fly": "No-fly zones",
        "aerodromes": "Aerodromes and helipads",
        "masts": "Masts and towers",
        "wires": "Power lines and cables",
        "obstacles": "Obstacles",
        "could_be_tall": "Buildings that could be tall",
        "unmapped_land": "Land without building data",
    },
    "City": {
        "area": "Area",
        "buildings": "Buildings",
        "streets": "Streets",
        "contours": "Contours",
        "surface": "Measured surface",
        "terrain": "Hill shading",
        "water": "Water",
        "waterways": "Waterways",
        "parks": "Parks",
        "zones": "Open and urban sides",
    },
}
_TITLES = {name: title for titles in _GROUPS.values() for name, title in titles.items()}
_ASSESSMENTS = ("Against the road", "Through the weather", "The people below")
"""Each of these groups would muddle the plan, so it is switched off until its map theme is chosen."""
_OFF_WITHIN_THEIR_GROUP = ("overflights",)
_BACKDROP = {"depots", "geozones", "no_fly", *_GROUPS["City"]} - {"zones"}
_SHOWN_AS_ON_THE_WEB_MAP = ("zones", "border", "vertices", "corridors", "no_fly")
_GEOMETRIES = ("Point", "Line", "Polygon")
_ELLIPSOID = "EPSG:7030"
_MARGIN = 0.02


@dataclass(frozen=True)
class ProjectLayer:
    """A table of the GeoPackage, as the project needs to know it."""

    dimension: int
    style: LayerStyle
    is_empty: bool


def drawing_order(name: str) -> int:
    """Give a layer's place from the top. One that the project does not know lies over the others."""
    return list(_TITLES).index(name) if name in _TITLES else -1


def write_project(
    frame: LocalFrame, scene: Scene, layers: Mapping[str, ProjectLayer], package: Path, text: PageText
) -> None:
    """Write `plan.qgz` beside `package`. Its paths are relative, so the folder may be moved.

    The web map's pictures are written beside it too, since QGIS 3.22 reads no layer from inside a project.
    """
    pictures = {group.name: group.picture for group in scene.groups if group.picture is not None}
    shown = _shown(scene, layers) | set(pictures)
    sources = {name: ("ogr", f"./{package.name}|layername={name}") for name in layers}
    sources |= {name: ("gdal", f"./{package.stem}-{name}.png") for name in pictures}
    utm = _utm_zone(frame)

    root = Element("qgis", version=QGIS_VERSION, projectname=text.title)
    SubElement(root, "title").text = text.title
    SubElement(root, "projectCrs").append(_crs_node(utm))
    root.append(_layer_tree(sources, shown))
    printed = shown - {name for title in _ASSESSMENTS for name in _GROUPS[title]}
    root.append(_map_themes(shown, printed, has_overflights="overflights" in layers))
    _add_view(root, _crs_node(utm), _extent(utm, scene.bounds))
    listed = SubElement(root, "projectlayers")
    listed.extend(_map_layer(name, *sources[name], layers.get(name), text.credit) for name in sources)
    root.append(_settings(text.credit))
    SubElement(SubElement(root, "projectMetadata"), "title").text = text.title
    legend = [
        entry for name in sorted(printed, key=drawing_order) for entry in _legend(name, sources, layers)
    ]
    # Unlike a UTM zone, the frame in which the plan was measured has north straight up.
    page = print_layout(_crs_node(frame.crs), _extent(frame.crs, scene.bounds), legend, text)
    SubElement(root, "Layouts").append(page)
    indent(root)

    document = f"<!DOCTYPE qgis>\n{tostring(root, encoding='unicode')}\n"
    entry = zipfile.ZipInfo(f"{package.stem}.qgs")  # dated 1980, so that the same result gives the same bytes
    entry.external_attr = 0o100644 << 16
    with zipfile.ZipFile(package.with_suffix(".qgz"), "w") as archive:
        archive.writestr(entry, document.encode(errors="backslashreplace"), zipfile.ZIP_DEFLATED)
    for name, picture in pictures.items():
        _write_picture(picture, package.parent / sources[name][1])


def _shown(scene: Scene, layers: Mapping[str, ProjectLayer]) -> set[str]:
    on_the_web_map = {group.name for group in scene.groups if group.shown and group.marks}
    hidden = {name for name in _SHOWN_AS_ON_THE_WEB_MAP if name not in on_the_web_map}
    hidden.update(_OFF_WITHIN_THEIR_GROUP)
    if "traffic" in layers:
        hidden.add("routes")
    return {name for name, layer in layers.items() if not layer.is_empty} - hidden


def _legend(
    name: str, sources: Mapping[str, tuple[str, str]], layers: Mapping[str, ProjectLayer]
) -> Iterator[LegendEntry]:
    rules = layers[name].style.rules if name in layers else ()
    lines = {
        number: rule.printed if isinstance(rule.printed, str) else rule.label
        for number, rule in enumerate(rules)
        if rule.printed and rule.is_on
    }
    if lines:
        yield LegendEntry(name, _tree_node(name, *sources[name], is_shown=True), lines)


def _layer_tree(sources: Mapping[str, tuple[str, str]], shown: set[str]) -> Element:
    tree = Element("layer-tree-group")
    tree.extend(_tree_node(name, *sources[name], name in shown) for name in sources if name not in _TITLES)
    for title, members in _GROUPS.items():
        if names := [name for name in members if name in sources]:
            checked = "Qt::Unchecked" if title in _ASSESSMENTS else "Qt::Checked"
            group = SubElement(tree, "layer-tree-group", name=title, checked=checked, expanded="1")
            group.extend(_tree_node(name, *sources[name], name in shown) for name in names)
    return tree


def _map_themes(shown: set[str], plan: set[str], *, has_overflights: bool) -> Element:
    """Offer the plan, and each assessment alone over the city, in QGIS's menu of map themes."""
    own = {title: shown.intersection(_GROUPS[title]) for title in _ASSESSMENTS}
    own["Overflights"] = {"overflights"} if has_overflights else set()
    themes = {title: names | (plan & _BACKDROP) for title, names in own.items() if names}
    root = Element("visibility-presets")
    for title, names in ({"Plan": plan} | themes).items():
        theme = SubElement(root, "visibility-preset", {"has-checked-group-info": "1"}, name=title)
        theme.extend(Element("layer", id=_layer_id(name), style="default") for name in sorted(names))
        groups = [group for group, members in _GROUPS.items() if names.intersection(members)]
        SubElement(theme, "checked-group-nodes").extend(
            Element("checked-group-node", id=group) for group in groups
        )
    return root


def _tree_node(name: str, provider: str, source: str, is_shown: bool) -> Element:
    state = {
        "checked": "Qt::Checked" if is_shown else "Qt::Unchecked",
        "expanded": str(int(name in ("depots", "traffic", "geozones", "gain", "flyable"))),
    }
    title = _TITLES.get(name, name)
    return Element(
        "layer-tree-layer", state, id=_layer_id(name), name=title, providerKey=provider, source=source
    )


def _layer_id(name: str) -> str:
    return f"emgrid_layer_{name}"  # QGIS takes an id of ten letters or fewer for one of a very old format


def _map_layer(name: str, provider: str, source: str, layer: ProjectLayer | None, credit: str) -> Element:
    node = Element("maplayer", type="raster" if layer is None else "vector")
    texts = {"id": _layer_id(name), "datasource": source, "layername": _TITLES.get(name, name)}
    for tag, text in (texts | {"provider": provider, "attribution": credit}).items():
        SubElement(node, tag).text = text
    SubElement(node, "srs").append(_crs_node(CRS(WGS84)))
    SubElement(SubElement(node, "resourceMetadata"), "rights").text = credit
    if layer is not None:
        node.set("geometry", _GEOMETRIES[layer.dimension])
        add_style(node, layer.style, layer.dimension)
    else:
        pipe, bands = SubElement(node, "pipe"), {"redBand": "1", "greenBand": "2", "blueBand": "3"}
        SubElement(pipe, "rasterrenderer", bands, type="multibandcolor", alphaBand="4", opacity="1")
        SubElement(pipe, "rasterresampler", zoomedInResampler="bilinear", maxOversampling="2")
    return node


def _write_picture(picture: Picture, path: Path) -> None:
    """Write a PNG, and the world file that gives the size of its pixels and the centre of the first."""
    west, south, east, north = picture.bounds
    rows, columns = picture.pixels.shape[:2]
    across, down = (east - west) / columns, (south - north) / rows
    placing = (across, 0, 0, down, west + across / 2, north + down / 2)
    Image.fromarray(picture.pixels).save(path, compress_level=3)
    path.with_suffix(".pgw").write_bytes("".join(f"{each:.12f}\n" for each in placing).encode())


def _utm_zone(frame: LocalFrame) -> CRS:
    zone = int((frame.lon + 180) // 6) % 60 + 1
    return CRS.from_epsg((32600 if frame.lat >= 0 else 32700) + zone)


def _crs_node(crs: CRS) -> Element:
    node = Element("spatialrefsys")
    for tag, text in {"wkt": crs.to_wkt(), "description": crs.name, "ellipsoidacronym": _ELLIPSOID}.items():
        SubElement(node, tag).text = text
    return node


def _extent(crs: CRS, bounds: Bounds) -> Bounds:
    corners = np.array(Transformer.from_crs(WGS84, crs, always_xy=True).transform_bounds(*bounds))
    margin = _MARGIN * max(corners[2:] - corners[:2])
    west, south, east, north = (corners + margin * np.array([-1, -1, 1, 1])).round(1).tolist()
    return west, south, east, north


def _add_view(root: Element, crs: Element, extent: Bounds) -> None:
    edges = dict(zip(("xmin", "ymin", "xmax", "ymax"), map(str, extent), strict=True))
    canvas = SubElement(root, "mapcanvas", name="theMapCanvas")
    SubElement(canvas, "units").text = "meters"
    box = SubElement(canvas, "extent")
    for tag, text in edges.items():
        SubElement(box, tag).text = text
    SubElement(canvas, "destinationsrs").append(crs)
    SubElement(SubElement(root, "ProjectViewSettings"), "DefaultViewExtent", edges).append(crs)


def _settings(credit: str) -> Element:
    paper = dict(zip(("Red", "Green", "Blue"), bytes.fromhex(palette.PAPER[1:]), strict=True))
    font = tostring(text_style(8, palette.MUTED_INK), encoding="unicode")
    scopes: dict[str, Mapping[str, object]] = {
        "Paths": {"Absolute": False},
        "SpatialRefSys": {"ProjectionsEnabled": 1},
        "Measure": {"Ellipsoid": _ELLIPSOID},
        "Measurement": {"DistanceUnits": "meters", "AreaUnits": "m2"},
        "Gui": {f"CanvasColor{part}Part": value for part, value in paper.items()},
        "PAL": {"ShowingPartialsLabels": False, "PlacementEngineVersion": 1},
        "CopyrightLabel": {
            "Enabled": True,
            "Label": credit,
            "Font": font,
            "Placement": 3,
            "MarginH": 2,
            "MarginV": 2,
        },
    }
    root = Element("properties")
    for scope, values in scopes.items():
        node = SubElement(root, scope)
        for key, value in values.items():
            kind = {bool: "bool", int: "int"}.get(type(value), "QString")
            SubElement(node, key, type=kind).text = str(value).lower() if kind == "bool" else str(value)
    return root
