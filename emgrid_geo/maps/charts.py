"""Line charts of a plan: kilometres against depots, and against deliveries."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from pandas import DataFrame

from emgrid_geo.base.text import OSM_CREDIT
from emgrid_geo.base.viewable import Chart
from emgrid_geo.maps import palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE_INCHES = (6.4, 4.2)
_LINE = palette.DEPOTS[0]


def draw_chart(chart: Chart, ax: Axes | None = None) -> Axes:
    from matplotlib.ticker import MaxNLocator

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=_SIZE_INCHES, layout="constrained")[1]
    draw = _draw_depots if chart.name == "km_by_depots" else _draw_deliveries
    draw(ax, chart.table, chart.measure)
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=palette.STREET, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.legend(frameon=False, fontsize="small")
    ax.annotate(
        f"Map data {OSM_CREDIT}",
        (1, 0),
        (0, -38),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        fontsize="x-small",
        color=palette.MUTED_INK,
    )
    return ax


def save_chart(chart: Chart, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=_SIZE_INCHES, layout="constrained")
    draw_chart(chart, figure.add_subplot())
    figure.savefig(path, dpi=130)


def _draw_depots(ax: Axes, table: DataFrame, measure: str) -> None:
    is_proven = table["optimal"].all()
    ax.plot(
        table["depots"], table[measure], "o-", color=_LINE, label="Proven best" if is_proven else "Best found"
    )
    if not is_proven:
        ax.plot(table["depots"], table["lower_bound_km"], "_:", color=palette.MUTED_INK, label="Lower bound")
    if len(short := table[table["parcels_out_of_range"] > 0]):
        label = "Some parcels out of range, and not counted"
        ax.plot(short["depots"], short[measure], "x", markersize=11, color=palette.UNSERVED, label=label)
    what = "All round trips" if measure == "total_km" else "Longest round trip"
    ax.set(title="What each further depot saves", xlabel="Depots", ylabel=f"{what}, km")


def _draw_deliveries(ax: Axes, table: DataFrame, measure: str) -> None:
    count = table["deliveries"]
    ax.plot(count, table[measure], color=_LINE, label="Average deliveries")
    ax.fill_between(
        count,
        table["nearest_first_km"],
        table["farthest_first_km"],
        color=_LINE,
        alpha=0.15,
        linewidth=0,
        label="From nearest first to farthest first",
    )
    battery = table[table["one_battery_km"].shift(fill_value=1) > 0]
    label = "One battery, less its reserve and the stops"
    ax.plot(battery["deliveries"], battery["one_battery_km"], "--", color=palette.INK, label=label)
    ax.margins(x=0)
    ax.set(title="How far one battery goes", xlabel="Deliveries", ylabel="Round trips, km")
