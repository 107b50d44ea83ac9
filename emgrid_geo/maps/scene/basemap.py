"""The city itself, as vectors with their names over shaded hills, so that a map needs no tiles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy  # it loads ndimage on first use, which a small plan on flat ground is spared
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Floats, Geometries, Ints, Texts
from emgrid_geo.city.city import City
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import looks
from emgrid_geo.maps.scene.marks import (
    Bounds,
    Group,
    Mark,
    Picture,
    Style,
    hover_texts,
    pad_bounds,
    shape_table,
    size_in_metres,
    split_by_class,
    worded,
)
from emgrid_geo.maps.scene.place_names import names_along, names_within
from emgrid_geo.maps.scene.surfaces import Surface, round_levels
from emgrid_geo.maps.scene.thinning import clip_to_window, left_out_note, within_budget
from emgrid_geo.readers.features import MARGIN_M

VERTICES = 1_300_000
"""The most that a basemap holds: about 6 MB of a page."""

_MOST_OUTLINED = 4_000
_TERRAIN_CELLS = (120, 600)
_LEAST_RELIEF_M = 20
_LEVEL_LIGHT = 0.707
"""What level ground gets from a sun that stands 45° high."""
_DEEPEST_SHADE, _STEEPNESS_SHADE = 0.42, 0.12
"""More of the first shows hills better but dulls the plan. The second lets sunlit slopes show too."""


def map_window(city: City) -> Bounds:
    """Give the bounds beyond which nothing is drawn."""
    return pad_bounds(city.area.bounds, 2 * MARGIN_M)


def basemap(city: City, vertices: int = VERTICES) -> list[Group]:
    """Draw the land, the streets, the buildings and their names, with at most `vertices` in all."""
    land, land_names = _land(city.parks, city.water, map_window(city), vertices // 20)
    streets, street_names = _streets(city.streets, map_window(city), vertices // 4)
    buildings = _buildings(city.buildings, vertices * 13 // 20)
    return [land, streets, buildings, Group("names", "Names", land_names + street_names)]


def area_group(city: City) -> Group:
    """Outline the area, and veil what lies outside it."""
    outside = shapely.box(*pad_bounds(city.area.bounds, 10 * MARGIN_M)).difference(city.area)
    marks = [
        Mark(Style("area", fill=palette.PAPER, opacity=0.55), np.array([outside])),
        Mark(looks.AREA_EDGE, np.array([city.area.boundary])),
    ]
    return Group("area", "Area", marks)


def height_lines(heights: Floats) -> Texts:
    return worded(heights.round(), "{:,.0f} m tall".format)


def decimetres(heights: Floats) -> Ints:
    """Give heights as the page's script takes them: in tenths of a metre, and -1 where unknown."""
    return np.nan_to_num(np.rint(10 * heights), nan=-1).astype(np.int64)


def sample_ground(city: City) -> Surface | None:
    """Sample the terrain under the map, as finely as it is known and a page can hold."""
    if (terrain := city.terrain) is None:
        return None
    window = map_window(city)
    cells = np.clip(4 * max(size_in_metres(window)) / terrain.cell_m, *_TERRAIN_CELLS)
    blank = Surface.blank(window, int(cells))
    return Surface(window, terrain.heights(city.frame.project(blank.centres())).reshape(blank.values.shape))


def terrain_group(ground: Surface) -> Group:
    """Shade the slopes as lit from the north-west, and draw contours where there are hills."""
    is_known = np.isfinite(ground.values)
    if not is_known.any():
        return Group("terrain", "Terrain", [])
    nearest = scipy.ndimage.distance_transform_edt(~is_known, return_distances=False, return_indices=True)
    # Smoothing hides the facets of a coarse elevation file.
    smooth = scipy.ndimage.gaussian_filter(ground.values[tuple(nearest)], 2.2)
    southward, eastward = np.gradient(smooth, ground.cell_m)
    # Gentle country is exaggerated, so that its valleys show too.
    steep = np.percentile(np.hypot(southward, eastward)[is_known], 95)
    lift = np.clip(0.5 / max(steep, 1e-9), 1, 3)
    southward, eastward = lift * southward, lift * eastward
    light = (0.5 * (eastward + southward) + _LEVEL_LIGHT) / np.sqrt(1 + eastward**2 + southward**2)
    pixels = np.empty((*light.shape, 4), dtype=np.uint8)
    pixels[..., :3] = tuple(bytes.fromhex(palette.SHADOW[1:]))
    shade = np.clip(_LEVEL_LIGHT - light + _STEEPNESS_SHADE * np.hypot(eastward, southward), 0, 1)
    pixels[..., 3] = np.where(is_known, 255 * _DEEPEST_SHADE * shade, 0)
    surface = Surface(ground.bounds, np.where(is_known, smooth, np.nan))
    low, high = np.nanmin(ground.values), np.nanmax(ground.values)
    levels = round_levels(low + 1, high, 9) if high - low >= _LEAST_RELIEF_M else []
    lines, heights = surface.contours(levels)
    names = worded(heights, "{:,g} m".format)
    marks = [
        Mark(looks.CONTOUR[1], lines),
        names_along(looks.CONTOUR_NAME, lines, names, (max(size_in_metres(ground.bounds)) / 400, 2)),
    ]
    keys = [looks.CONTOUR] if levels else []
    return Group(
        "terrain",
        "Terrain",
        marks,
        keys,
        picture=Picture(ground.bounds, pixels),
        tables={"contours": shape_table(lines, height_m=heights)},
    )


def structure_group(city: City, obstacles: Geometries | None) -> Group:
    """Show wires, and the masts, chimneys and the like that are obstacles, or all if none are known."""
    structures, window = city.structures, map_window(city)
    is_wire = structures["is_wire"].to_numpy(dtype=bool)
    shapes = structures.geometry.to_numpy()
    is_tall = ~is_wire
    if obstacles is not None:
        is_tall &= np.isin(np.arange(len(shapes)), shapely.STRtree(obstacles).query(shapes, "intersects")[0])
    heights = structures["height_m"].to_numpy(dtype=float)
    is_guessed = (structures["height_source"] == "default").to_numpy(dtype=bool)
    texts = hover_texts(
        structures["name"],
        worded(structures["kind"], lambda kind: kind.replace("_", " ").capitalize()),
        height_lines(heights) + np.where(is_guessed, ", assumed", "").astype(object),
    )
    is_line = is_wire & (shapely.get_dimensions(shapes) == 1)
    marks = {
        looks.WIRE: Mark(looks.WIRE[1], clip_to_window(shapes, window), texts)[is_line],
        looks.MAST: Mark(looks.MAST[1], shapely.centroid(shapes), texts)[is_tall],
    }
    keys = [key for key, mark in marks.items() if len(mark.shapes)]
    # These are not painted. A side view cuts through them.
    radii = np.where(is_wire, 0.5, np.maximum(structures["radius_m"].to_numpy(dtype=float), 0.5))
    solids = city.frame.to_lonlat(
        shapely.buffer(city.metric.structures.geometry.to_numpy(), radii, quad_segs=2)
    )
    limits = {"top": decimetres(heights), "bottom": decimetres(np.where(is_wire, heights - 1, 0))}
    masts = structures.assign(is_obstacle=is_tall).set_geometry(shapely.centroid(shapes), crs=structures.crs)
    drawn = [Mark(Style("area"), solids, None, limits), *marks.values()]
    return Group("structures", "Masts and wires", drawn, keys, tables={"masts": masts[~is_wire]})


def aerodrome_group(aerodromes: GeoDataFrame) -> Group:
    texts = hover_texts(aerodromes["name"], worded(aerodromes["kind"], str.capitalize))
    mark = Mark(looks.AERODROME[1], shapely.centroid(aerodromes.geometry.to_numpy()), texts)
    return Group("aerodromes", "Aerodromes and helipads", [mark], [looks.AERODROME])


def unmapped_group(land: Geometries) -> Group:
    title, style = looks.UNMAPPED
    texts = hover_texts(["No building data here, though the land seems built up"] * len(land))
    return Group("unmapped", title, [Mark(style, land, texts)], [looks.UNMAPPED])


def _land(
    parks: GeoDataFrame, water: GeoDataFrame, window: Bounds, vertices: int
) -> tuple[Group, list[Mark]]:
    is_wide = shapely.get_dimensions(water.geometry.to_numpy()) == 2
    kinds = [
        ("parks", parks, looks.PARK, looks.PARK_NAME),
        ("waters", water[is_wide], looks.WATER, looks.WATER_NAME),
        ("streams", water[~is_wide], looks.STREAM, looks.WATER_NAME),
    ]
    marks, names, notes = [], [], []
    for plural, table, style, lettering in kinds:
        shapes, rows = within_budget(clip_to_window(table.geometry.to_numpy(), window), vertices)
        texts = table["name"].to_numpy(dtype=object)[rows]
        marks.append(Mark(style, shapes, hover_texts(texts)))
        if style.form == "area":
            names.append(names_within(lettering, shapes, texts))
        else:
            names.append(names_along(lettering, shapes, texts, (50, 10)))
        notes += left_out_note(len(rows), len(table), plural)
    return Group("land", "Water and parks", marks, notes=notes), names[::-1]


def _streets(streets: GeoDataFrame, window: Bounds, vertices: int) -> tuple[Group, list[Mark]]:
    streets = streets[~streets["tunnel"].to_numpy(dtype=bool)]
    ranks = np.array(
        [looks.STREET_RANKS.get(kind, 0) for kind in streets["highway"].tolist()], dtype=np.int64
    )
    lines = clip_to_window(streets.geometry.to_numpy(), window)
    # A street is far shorter than a degree, so its length only breaks ties of rank.
    lines, rows = within_budget(lines, vertices, ranks + shapely.length(lines))
    ranks, names = ranks[rows], streets["name"].to_numpy(dtype=object)[rows]
    # Over a whole city, lines of the usual width would be all that one sees.
    thinner = 0.6 if max(size_in_metres(window)) > 5_000 else 1
    styles = [replace(style, width=style.width * thinner) for style in looks.STREETS]
    marks = split_by_class(Mark(styles[0], lines, hover_texts(names)), ranks, styles.__getitem__)
    lettering, is_main = looks.STREET_NAME, ranks == 2
    labels = [
        names_along(lettering, lines[is_main], names[is_main], (50, 8)),
        names_along(lettering, lines[~is_main], names[~is_main], (8,)),
    ]
    return Group("streets", "Streets", marks, notes=left_out_note(len(rows), len(streets), "streets")), labels


def _buildings(buildings: GeoDataFrame, vertices: int) -> Group:
    shapes, heights = buildings.geometry.to_numpy(), buildings["height_m"].to_numpy(dtype=float)
    shapes, rows = within_budget(shapes, vertices, shapely.area(shapes) * np.fmax(heights, 10))
    heights = heights[rows]
    classes = np.where(np.isnan(heights), 0, 1 + looks.BUILDINGS.classes(heights))
    texts = hover_texts(buildings["name"].to_numpy(dtype=object)[rows], height_lines(heights))
    # A side view shows the height that routes are checked against.
    tops = buildings["obstacle_height_m"].to_numpy(dtype=float)[rows]
    unknown = looks.NO_HEIGHT[1]
    keys = [looks.ANY_BUILDING] if classes.any() else []
    if len(rows) > _MOST_OUTLINED:
        unknown = Style("area", fill=unknown.stroke)  # outlines would be finer than a pixel
        keys = keys or [("Building", unknown)]
    elif not classes.all():
        keys.append(looks.NO_HEIGHT)
    styles = [unknown, *(style for _, style in looks.BUILDINGS.keys)]
    marks = split_by_class(
        Mark(unknown, shapes, texts, {"top": decimetres(tops)}), classes, styles.__getitem__
    )
    notes = left_out_note(len(rows), len(buildings), "buildings")
    return Group("buildings", "Buildings", marks, keys, notes=notes)
