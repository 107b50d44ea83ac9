"""Customers in their depot's colour, aggregated when they are many; the unserved stand out."""

from __future__ import annotations

import json
from dataclasses import replace

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Ints, Texts
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.text import counted
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Group, Mark, Style, hover_texts, marks_by_class
from emgrid_geo.maps.scene.thinning import centres, gather
from emgrid_geo.models.flight_model import SERVED

_MOST_SINGLE = 3_000
_MOST_CELLS = 1_500
# Beyond these, a page has no room for each customer even as a close-up.
_MOST_IN_CLOSE_UP = 60_000
_CLOSE_UP_BYTES = 5_000_000
_COLOURS = len(palette.DEPOTS)


def customer_groups(customers: GeoDataFrame, frame: LocalFrame, conflicts: Ints) -> list[Group]:
    """`conflicts` are the numbers of the customers whose route touches an obstacle."""
    served = (customers["status"] == SERVED).to_numpy(dtype=bool)
    depots = customers["depot"].fillna(0).to_numpy(dtype=np.int64)
    is_one_depot = len(np.unique(depots[served])) == 1
    texts = _close_up_texts(customers, conflicts, name_depot=not is_one_depot)
    points = customers.geometry.to_numpy()
    size = 6.5 if len(customers) <= 500 else 4.5 if len(customers) <= _MOST_SINGLE else 6

    def dot(depot: int) -> Style:
        return Style("circle", palette.depot_colour(depot), palette.HALO, width=0.8, size=size)

    cross = Style("cross", palette.UNSERVED, palette.HALO, width=0.9, size=11)
    key = dot(int(depots.max())) if is_one_depot else replace(dot(1), fill=palette.MUTED_INK)
    groups = []
    for name, title, chosen, style_of, keys in (
        ("customers", "Customers", served, dot, [("Customers", key)]),
        ("unserved", "Customers not served", ~served, lambda _: cross, [("Not served", cross)]),
    ):
        marks, notes = [], []
        if texts is not None or chosen.sum() <= _MOST_SINGLE:
            own = (
                _describe(customers[chosen], conflicts, not is_one_depot) if texts is None else texts[chosen]
            )
            marks = marks_by_class(points[chosen], depots[chosen] % _COLOURS, style_of, own)
        if chosen.sum() > _MOST_SINGLE:
            cells, cell_m = _aggregate(customers[chosen], depots[chosen], frame, cross)
            notes = [_note(int(chosen.sum()), title.lower(), cell_m)]
            marks = cells + [replace(mark, zoom="in") for mark in marks]
        groups.append(Group(name, title, marks, keys, notes=notes))
    return groups


def _note(count: int, plural: str, cell_m: float) -> str:
    where = f"a {cell_m:,g} m square" if cell_m else "one place"
    return f"{count:,} {plural} are aggregated: a symbol stands for all in {where}, and is larger for more."


def _close_up_texts(customers: GeoDataFrame, conflicts: Ints, *, name_depot: bool) -> Texts | None:
    if len(customers) > _MOST_IN_CLOSE_UP:
        return None
    texts = _describe(customers, conflicts, name_depot)
    return texts if len(json.dumps(texts.tolist())) <= _CLOSE_UP_BYTES else None


def _describe(customers: GeoDataFrame, conflicts: Ints, name_depot: bool) -> Texts:
    columns = ("status", "reason", "depot", "length_m", "flight_min", "weight")
    details = []
    for status, reason, depot, metres, minutes, weight in zip(
        *(customers[column].tolist() for column in columns), strict=True
    ):
        if status == SERVED:
            origin = f"from depot {depot}" if name_depot else "one way"
            load = f"\nWeight {weight:,g}" if weight != 1 else ""
            details.append(f"{metres:,.0f} m {origin}\n{minutes:,.1f} min round trip{load}")
        else:
            details.append(f"Not served: {reason or status.replace('_', ' ')}")
    in_conflict = np.isin(customers["customer"].to_numpy(), conflicts)
    return hover_texts(
        customers["label"].to_numpy(), details, np.where(in_conflict, "Its route touches an obstacle", "")
    )


def _aggregate(
    customers: GeoDataFrame, depots: Ints, frame: LocalFrame, unserved: Style
) -> tuple[list[Mark], float]:
    lonlat = shapely.get_coordinates(customers.geometry.to_numpy())
    cell, cell_m = gather(frame.project(lonlat), depots, _MOST_CELLS)
    counts = np.bincount(cell)
    depot = np.zeros(len(counts), dtype=np.int64)
    depot[cell] = depots
    means = centres(cell, customers[["length_m", "flight_min"]].to_numpy(dtype=float))
    details = [
        f"{metres:,.0f} m from depot {number} on average\n{minutes:,.1f} min round trip"
        if number
        else "Not served"
        for number, (metres, minutes) in zip(depot.tolist(), means.tolist(), strict=True)
    ]
    texts = hover_texts([counted(count, "customer") for count in counts.tolist()], details)
    sizes = np.rint(3 + 7 * np.sqrt(counts / counts.max())).astype(np.int64)

    def style(number: int) -> Style:
        size, colour = divmod(number, _COLOURS)
        if not depots.any():
            return replace(unserved, size=size + 3)
        return Style("circle", palette.depot_colour(colour), palette.HALO, width=0.6, size=size)

    points = np.asarray(shapely.points(centres(cell, lonlat)))
    marks = marks_by_class(points, sizes * _COLOURS + depot % _COLOURS, style, texts)
    return [replace(mark, zoom="out") for mark in marks], cell_m
