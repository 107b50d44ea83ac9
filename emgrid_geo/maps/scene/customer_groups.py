"""Customers in their depot's colour, joined to their drop points. The late and the unserved stand out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints, Texts
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import looks
from emgrid_geo.maps.scene.assessment_groups import measured_customers
from emgrid_geo.maps.scene.marks import Group, Mark, hover_texts, shape_table, split_by_class, worded
from emgrid_geo.maps.scene.route_groups import FAULTS, Traffic, checks_of
from emgrid_geo.models.flight_model import SERVED
from emgrid_geo.models.ground import UNSAFE_GROUND

_MOST_IN_A_GROUP = 150_000
_LONGEST_LABEL = 120
_SAME_PLACE_DEG = 3e-5  # about three metres


def customer_groups(
    customers: GeoDataFrame,
    homes: Floats,
    colours: Ints,
    traffic: Traffic | None,
    *,
    marks_late: bool,
    assessed: set[str],
) -> list[Group]:
    """Draw the customers. `homes` and `colours` give each depot's place and colour, by its number.

    `assessed` has the keys of the assessments whose columns the customers hold.
    """
    served = (customers["status"] == SERVED).to_numpy(dtype=bool)
    late = np.zeros(len(customers), dtype=bool)
    if marks_late and "in_time" in customers:
        late = served & ~customers["in_time"].astype("boolean").fillna(True).to_numpy(dtype=bool)
    depots = customers["depot"].fillna(0).to_numpy(dtype=np.int64)
    route = np.full(len(customers), -1)
    if traffic is not None:
        route = pd.Index(traffic.routes["customer"]).get_indexer(pd.Index(customers["customer"]))
    dot = looks.customer(len(customers), is_overview=traffic is not None and traffic.is_dense)
    is_dense = dot.far_size > 0
    texts = hover_texts(
        *_describe(customers, served, late, route, traffic).T, *_findings(customers, assessed)
    )
    everyone = Mark(dot, customers.geometry.to_numpy(), texts, {"route": route})

    on_time, notes = _at_most(served & ~late, "customers")
    marks = split_by_class(
        everyone[on_time], colours[depots[on_time]], lambda colour: replace(dot, fill=palette.DEPOTS[colour])
    )
    keys = [("Customer", marks[0].style if len(marks) == 1 else dot)]
    tables = {}
    if traffic is not None and not is_dense:
        # A customer who is served without a flight fetches the parcel from the depot.
        drops = np.where(route[:, None] < 0, homes[depots], traffic.tree.lonlat[traffic.tree.leaves[route]])
        if len((links := _links(everyone.shapes[served], drops[served])).shapes):
            marks.insert(0, links)
            keys.append(looks.DROP_LINK)
            tables["drop_links"] = shape_table(links.shapes)
    groups = [Group("customers", "Customers", marks, keys, notes=notes, tables=tables)]

    for name, chosen, (title, style) in (
        ("late", late, looks.late(dot)),
        ("unserved", ~served, looks.UNSERVED),
    ):
        rows, notes = _at_most(chosen, f"customers {title.lower()}")
        style = looks.standing_out(style, dot, len(rows))
        key = (f"{title}: {chosen.sum():,}", replace(style.from_afar(), size=4) if style.far_size else style)
        groups.append(Group(name, title, [replace(everyone[rows], style=style)], [key], notes=notes))
    return [*groups, *measured_customers(customers, everyone, assessed)]


def _at_most(chosen: Bools, plural: str) -> tuple[Ints, list[str]]:
    rows = np.flatnonzero(chosen)
    step = -(-len(rows) // _MOST_IN_A_GROUP)
    if step <= 1:
        return rows, []
    return rows[::step], [f"To stay light, the map shows one in {step} of the {len(rows):,} {plural}."]


def _links(customers: Geometries, drops: Floats) -> Mark:
    doors = shapely.get_coordinates(customers)
    ends = np.stack([doors, drops], axis=1)[np.hypot(*(doors - drops).T) > _SAME_PLACE_DEG]
    return Mark(looks.DROP_LINK[1], np.asarray(shapely.linestrings(ends)))


def _describe(
    customers: GeoDataFrame, served: Bools, late: Bools, route: Ints, traffic: Traffic | None
) -> Texts:
    def figures(column: str, decimals: int, wording: str) -> Texts:
        if column not in customers:
            return np.full(len(customers), "", dtype=object)
        values = customers[column].to_numpy(dtype=float, na_value=np.nan)
        return worded(np.where(served, values.round(decimals), np.nan), wording.format)

    origin = np.full(len(customers), " one way", dtype=object)
    if customers["depot"].nunique() > 1:
        origin = figures("depot", 0, " from depot {:.0f}")
    reasons = customers["reason"].fillna("").to_numpy(dtype=object)
    reasons = np.where(
        reasons == "", worded(customers["status"], lambda word: word.replace("_", " ")), reasons
    )
    weights = customers["weight"].to_numpy(dtype=float)
    ground = customers.get("ground", pd.Series(None, customers.index))
    return hover_texts(
        [str(label)[:_LONGEST_LABEL] for label in customers["label"].tolist()],
        np.where(
            served, figures("length_m", 0, "{:,.0f} m") + origin, worded(reasons, "Not served: {}".format)
        ),
        figures("arrival_min", 1, "{:,.1f} min to the drop")
        + np.where(late, ", which is late", "").astype(object),
        figures("flight_min", 1, "{:,.1f} min round trip"),
        worded(np.where(served & (weights != 1), weights, np.nan), "Weight {:,g}".format),
        worded(ground.where(served & ground.isin(UNSAFE_GROUND)), "Unsafe ground at its drop: {}".format),
        np.append([] if traffic is None else _route_verdicts(traffic.routes), "")[route],
    )


def _findings(customers: GeoDataFrame, assessed: set[str]) -> Iterator[Texts]:
    if "road" in assessed:
        by_road = worded(customers["road_min"].round(1), "{:,.1f} min by road".format)
        gain = worded(customers["gain_min"].round(1), _gain_in_words)
        yield np.where(customers["road_min"].isna(), looks.NO_ROAD[0], by_road + gain)
    if "weather" in assessed:
        yield worded(customers["flyable_share"].round(3), "Flyable in {:.1%} of the hours".format)


def _gain_in_words(minutes: float) -> str:
    return f"; the drone is {abs(minutes):,.1f} min {'later' if minutes < 0 else 'sooner'}"


def _route_verdicts(routes: GeoDataFrame) -> Texts:
    checks = checks_of(routes)
    if "check_reason" not in routes:
        return np.where(checks == "conflict", "Its route touches an obstacle", "").astype(object)
    words = {"conflict": "in conflict", "tight": "tight", "unchecked": "unchecked", "clear": "clear"}
    reasons = np.where(np.isin(checks, FAULTS), worded(routes["check_reason"], ": {}".format), "")
    return np.asarray(worded(checks, lambda check: f"Its route is {words[check]}") + reasons)
