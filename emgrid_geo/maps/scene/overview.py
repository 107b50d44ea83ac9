"""What stands in for routes that are too many to draw: service areas, bands of time, density of flights."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy  # it loads ndimage on first use, which a small plan on flat ground is spared
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.text import counted
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import looks
from emgrid_geo.maps.scene.marks import (
    Group,
    Mark,
    Picture,
    Style,
    hover_texts,
    pad_bounds,
    shape_table,
    size_in_metres,
    worded,
)
from emgrid_geo.maps.scene.place_names import names_along
from emgrid_geo.maps.scene.route_groups import Traffic
from emgrid_geo.maps.scene.surfaces import Surface, round_levels
from emgrid_geo.models.flight_model import SERVED

_AREA_CELLS = 260
_DENSITY_CELLS = 520
# In cells: land counts as served this near a customer, and gaps of twice the second figure are closed.
_REACH, _CLOSING = 2.5, 7.0
_MOST_SAMPLES = 1_500_000
_DENSITY_OPACITIES = (0.14, 0.3, 0.52)
_GATE_M = 100
_GOLDEN_RATIO = 1.618034


def overview_groups(
    traffic: Traffic, customers: GeoDataFrame, homes: Floats, within_min: float | None
) -> list[Group]:
    """Summarise a large plan. `homes` are the depots by number, and `within_min` is a promised time."""
    bounds = pad_bounds(traffic.bounds, max(size_in_metres(traffic.bounds)) / 20)
    customers = customers[(customers["status"] == SERVED).to_numpy(dtype=bool)]
    blank = Surface.blank(bounds, _AREA_CELLS)
    positions = blank.positions(shapely.get_coordinates(customers.geometry.to_numpy()))
    nearest, is_served = _nearest_customers(blank, positions)
    numbers = customers["depot"].to_numpy(dtype=np.int64)
    homes = blank.positions(homes)

    column = "arrival_min" if "arrival_min" in customers else "flight_min"
    minutes = customers[column].to_numpy(dtype=float)
    # Between customers, time grows with the distance from the depot as it does over the whole plan.
    away = np.hypot(*(positions - homes[numbers]).T)
    pace = np.cov(away, minutes)[0, 1] / max(away.var(ddof=1), 1e-9)
    rows, columns = np.indices(nearest.shape) + 0.5
    cell_away = np.hypot(columns - homes[numbers[nearest], 0], rows - homes[numbers[nearest], 1])
    times = scipy.ndimage.gaussian_filter(minutes[nearest] + pace * (cell_away - away[nearest]), 1.2)
    levels = round_levels(float(np.percentile(minutes, 2)), float(np.percentile(minutes, 99)), 4)
    is_timed = is_served & shapely.contains_xy(traffic.city.area, *blank.centres().T).reshape(is_served.shape)
    meaning = "Minutes from take-off to drop" if column == "arrival_min" else "Minutes of a round trip"
    return [
        _service_areas(blank, np.where(is_served, numbers[nearest], 0), traffic),
        _time_bands(Surface(bounds, np.where(is_timed, times, np.nan)), levels, within_min, meaning),
        _density(traffic, Surface.blank(bounds, _DENSITY_CELLS)),
    ]


def _nearest_customers(blank: Surface, positions: Floats) -> tuple[Ints, Bools]:
    """Find a customer near each cell, and whether the cell lies among the customers."""
    owner = np.full(blank.values.shape, -1)
    owner.ravel()[blank.cells(positions)] = np.arange(len(positions))
    distance, (rows, columns) = scipy.ndimage.distance_transform_edt(owner < 0, return_indices=True)
    depth = scipy.ndimage.distance_transform_edt(distance <= _REACH + _CLOSING)
    return owner[rows, columns], depth > _CLOSING


def _service_areas(blank: Surface, depot_of_cell: Ints, traffic: Traffic) -> Group:
    marks = []
    deliveries = np.bincount(traffic.routes["depot"], minlength=len(traffic.colours))
    numbers = np.unique(depot_of_cell[depot_of_cell > 0]).tolist()
    for number in numbers:
        share = scipy.ndimage.gaussian_filter(
            (depot_of_cell == number).astype(np.float32), 1.3, mode="constant"
        )
        colour = palette.DEPOTS[traffic.colours[number]]
        text = [f"Served by depot {number}"], [counted(deliveries[number], "route")]
        land = Surface(blank.bounds, share).above(0.55).buffer(0).intersection(traffic.city.area).buffer(0)
        outline = np.array([land], dtype=object)
        marks.append(Mark(looks.service_area(colour, len(numbers)), outline, hover_texts(*text)))
    key = marks[0].style if len(marks) == 1 else looks.service_area(palette.MUTED_INK, len(numbers))
    tables = {"service_areas": shape_table([mark.shapes[0] for mark in marks], depot=numbers)}
    return Group("service_areas", "Service areas", marks, [("Service area of a depot", key)], tables=tables)


def _time_bands(times: Surface, levels: list[float], within_min: float | None, meaning: str) -> Group:
    lines, minutes = times.contours(sorted({*levels, within_min or 0} - {0}))
    names, is_promised = worded(minutes, "{:g} min".format), minutes == within_min
    marks, keys = [], []
    for key, rows, style in (
        (f"Reached within {within_min or 0:g} min", is_promised, looks.PROMISED_TIME),
        (meaning, ~is_promised, looks.TIME_BAND),
    ):
        lettering = replace(looks.CAPTION, fill=style.stroke)
        marks.append(Mark(style, lines, hover_texts(names))[rows])
        marks.append(names_along(lettering, lines[rows], names[rows], (1.5 * times.cell_m,)))
        if rows.any():
            keys.append((key, style))
    table = shape_table(lines, minutes=minutes, is_promised=is_promised)
    return Group("time_bands", "Flight time", marks, keys, tables={"time_bands": table})


def _density(traffic: Traffic, blank: Surface) -> Group:
    """Tint the map by the deliveries that pass through a gate of 100 m, in the colour of their depot."""
    tree = traffic.tree
    legs = np.flatnonzero(tree.parents >= 0)
    nodes = blank.positions(tree.lonlat).astype(np.float32)
    starts = nodes[tree.parents[legs]]
    steps = nodes[legs] - starts
    lengths = np.hypot(*steps.T)
    counts = np.ceil(lengths / max(0.7, lengths.sum() / _MOST_SAMPLES)).astype(np.int64)
    # Each leg starts its samples at another phase, or those from one depot would fall on rings.
    first = np.cumsum(counts) - counts - (legs * _GOLDEN_RATIO) % 1
    along = ((np.arange(counts.sum()) - np.repeat(first, counts)) / np.repeat(counts, counts)).astype(
        np.float32
    )
    cells = blank.cells(np.repeat(starts, counts, axis=0) + along[:, None] * np.repeat(steps, counts, axis=0))
    flown = np.repeat(tree.traffic[legs] * lengths / np.maximum(counts, 1), counts)
    per_cell = np.bincount(cells, flown, blank.values.size).reshape(blank.values.shape)
    per_gate = scipy.ndimage.gaussian_filter(per_cell, 1.0) * _GATE_M / blank.cell_m

    colour = np.full(blank.values.shape, -1)
    depots = traffic.routes["depot"].to_numpy(dtype=np.int64)[tree.first_routes[legs]]
    colour.ravel()[cells] = np.repeat(traffic.colours[depots], counts)
    nearest = scipy.ndimage.distance_transform_edt(colour < 0, return_distances=False, return_indices=True)
    lowest = max(1.0, float(np.percentile(per_gate[colour >= 0], 60)))
    breaks = [_round_up(lowest * factor) for factor in (1, 3, 9)]
    pixels = np.empty((*colour.shape, 4), dtype=np.uint8)
    pixels[..., :3] = np.array([list(bytes.fromhex(each[1:])) for each in palette.DEPOTS])[
        colour[tuple(nearest)]
    ]
    pixels[..., 3] = 255 * np.r_[0, _DENSITY_OPACITIES][np.digitize(per_gate, breaks)]
    used = np.unique(traffic.colours[depots])
    swatch = Style("area", palette.DEPOTS[used[0]] if len(used) == 1 else palette.MUTED_INK)
    keys = [
        (f"Over {count:,} deliveries per {_GATE_M} m", replace(swatch, opacity=opacity))
        for count, opacity in zip(breaks, _DENSITY_OPACITIES, strict=True)
        if count <= per_gate.max()
    ]
    return Group("density", "Density of flights", [], keys, picture=Picture(blank.bounds, pixels))


def _round_up(count: float) -> int:
    power = 10 ** math.floor(math.log10(count))
    return int(next(step * power for step in (1, 2, 3, 5, 10) if step * power >= count))
