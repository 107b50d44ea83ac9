"""Draw one flight from the side, over its ground and roofs and through the zones on its way."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Rectangle

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.text import OSM_CREDIT, printable
from emgrid_geo.flight.profile_view import Roof, SideView, side_views
from emgrid_geo.maps import palette
from emgrid_geo.maps.charts import finish_axes
from emgrid_geo.maps.scene.looks import GEOZONE_TITLES

if TYPE_CHECKING:
    from emgrid_geo.planning.plan import Plan

_SIZE_INCHES = (9.5, 4.2)
_UNKNOWN_DRAWN_M = 8
_MOST_ZONES_NAMED = 3


def draw_side_view(plan: Plan, customer: int | str, ax: Axes | None = None) -> Axes:
    """Draw the flight to a customer, given by number or by label, on `ax` or on a new pyplot figure."""
    customers, routes = plan.customers, plan.routes
    column = "label" if isinstance(customer, str) else "customer"
    found = customers[customers[column] == customer]
    if len(found) != 1:
        raise InputError(
            f"{len(found) or 'No'} customers of this plan have {customer!r} in the column `{column}`. "
            "Give a number from the column `customer` of `plan.customers`."
        )
    own = found.iloc[0]
    rows = np.flatnonzero(routes["customer"] == own["customer"])
    view = (
        side_views(plan.profiles[rows], plan.city, plan.model.obstacles, step_m=5)[0] if len(rows) else None
    )
    if view is None:
        why = own["reason"] if isinstance(own["reason"], str) and own["reason"] else "it is at its depot"
        raise InputError(f"{own['label']} has no flight: {why}. Choose a customer from `plan.routes`.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=_SIZE_INCHES, layout="constrained")[1]
    _draw(ax, view)
    route = routes.iloc[rows[0]]
    title = f"Depot {route['depot']} to {own['label']}"
    if "check" in route:
        reason = route["check_reason"]
        title += f"\nRoute check: {route['check']}" + (
            f" ({reason})" if isinstance(reason, str) and reason else ""
        )
    ax.set_title(printable(title), loc="left", fontsize="medium", parse_math=False, wrap=True)
    terrain = plan.city.terrain
    credits = [f"Map data {OSM_CREDIT}", *([terrain.credit] if terrain and terrain.credit else [])]
    finish_axes(ax, textwrap.fill("; ".join(credits), 150))
    return ax


def _draw(ax: Axes, view: SideView) -> None:
    along, ground = view.distance_m, view.ground_m
    heights = [
        *ground,
        *(ground + view.ceiling),
        *view.flight_m,
        *view.surface_m,
        *(roof.top_m for roof in view.roofs if roof.is_known),
    ]
    low, high = np.nanmin(heights), np.nanmax(heights)
    low, high = low - 0.06 * (high - low), high + 0.08 * (high - low)
    ax.plot(
        view.flight_distance_m, view.flight_m, color=palette.DEPOTS[0], linewidth=2, label="Flight", zorder=4
    )
    label = f"{view.altitude:g} to {view.ceiling:g} m above the ground"
    ax.fill_between(
        along,
        ground + view.altitude,
        ground + view.ceiling,
        color=palette.DEPOTS[4],
        alpha=0.16,
        lw=0,
        label=label,
    )
    label = "Ground" if view.over_terrain else "Ground, assumed flat"
    ax.fill_between(along, low, ground, color=palette.GROUND, linewidth=0, label=label, zorder=3)
    for roof in view.roofs:
        ax.add_patch(_roof_patch(roof))
    if np.isfinite(view.surface_m).any():
        ax.fill_between(
            view.surface_distance_m,
            low,
            view.surface_m,
            facecolor=to_rgba(palette.SURFACE, 0.45),
            edgecolor=palette.SURFACE,
            linewidth=0.5,
            label="Measured surface",
            zorder=2.5,
        )
    named = list(dict.fromkeys(zone.name for zone in view.zones if (zone.lower_m < high).any()))[
        :_MOST_ZONES_NAMED
    ]
    for zone in view.zones:
        colour, lower, upper = (
            palette.GEOZONES[zone.type],
            np.maximum(zone.lower_m, low),
            np.minimum(zone.upper_m, high),
        )
        if not (upper > lower).any():
            continue  # it lies far above the flight
        face = to_rgba(colour, 0.2 if zone.verdict.startswith("blocks") else 0.09)
        # Zones overlap, so their names stand in the legend. Past the first few, their types must do.
        title = GEOZONE_TITLES[zone.type]
        if zone.name in named:
            name = textwrap.shorten(printable(zone.name), 34, placeholder="...")
            title += "\n" + textwrap.fill(f"{name}: {zone.limits}", 34)
        ax.fill_between(
            zone.distance_m,
            lower,
            np.maximum(upper, lower),
            facecolor=face,
            edgecolor=colour,
            lw=0.8,
            label=title,
        )
    above = "sea level" if view.over_terrain else "the ground"
    ax.set(ylim=(low, high), xlabel="Distance from the depot, m", ylabel=f"Height above {above}, m")
    ax.margins(x=0.01)
    handles, labels = ax.get_legend_handles_labels()
    keys = dict(zip(labels, handles, strict=True))
    legend = ax.legend(
        keys.values(), keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
    )
    for text in legend.get_texts():
        text.set(parse_math=False, usetex=False)


def _roof_patch(roof: Roof) -> Rectangle:
    height = roof.top_m - roof.base_m if roof.is_known else _UNKNOWN_DRAWN_M
    patch = Rectangle((roof.start_m, roof.base_m), roof.end_m - roof.start_m, height, linewidth=0.6, zorder=2)
    if not roof.is_known:
        patch.set(
            facecolor=to_rgba(palette.UNKNOWN, 0.3),
            edgecolor=palette.UNKNOWN,
            label="Building of unknown height",
        )
    elif roof.is_obstacle:
        patch.set(facecolor=palette.OBSTACLE_HIT, edgecolor=palette.CONFLICT, label="Obstacle")
    else:
        patch.set(color=palette.HEIGHTS[-1], label="Building or structure")
    return patch
