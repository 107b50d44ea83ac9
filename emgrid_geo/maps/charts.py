"""Charts of a plan: what more depots bring, how far one battery goes, and when the weather lets it fly."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from emgrid_geo.base.text import OSM_CREDIT
from emgrid_geo.base.viewable import Chart
from emgrid_geo.maps import palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE_INCHES = (6.4, 4.2)
_LINE, _SECOND_LINE = palette.DEPOTS[0], palette.DEPOTS[2]
_SHARE = "covered_share"
_HIGHEST_SCALE_START = 0.5
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_UNITS = {"km": "km", "min": "minutes", "h": "hours", "wh": "Wh", "kwh": "kWh"}
_WORST_TRIP = {"km": "Longest", "min": "Slowest", "h": "Slowest", "wh": "Dearest", "kwh": "Dearest"}


def draw_chart(chart: Chart, ax: Axes | None = None) -> Axes:
    """Draw a chart on `ax`, or on a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=_SIZE_INCHES, layout="constrained")[1]
    table = chart.table
    if chart.name == "weather_by_hour":
        return _draw_calendar(ax, table)
    (_draw_deliveries if chart.name == "km_by_deliveries" else _draw_depots)(ax, table, chart.measure)
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    finish_axes(ax, f"Map data {OSM_CREDIT}")
    handles = ax.get_legend_handles_labels()[0]
    has_two = chart.measure != _SHARE and _SHARE in table and table[_SHARE].notna().any()
    if has_two:
        second = ax.twinx()
        handles += second.plot(table["depots"], table[_SHARE], "s--", color=_SECOND_LINE, markersize=4)
        handles[-1].set_label(f"{_share_axis(second, table)} (right axis)")
        second.spines["top"].set_visible(False)
    ax.legend(handles=handles, frameon=False, fontsize="small", loc="center right" if has_two else "best")
    return ax


def save_chart(chart: Chart, path: Path) -> None:
    figure = Figure(figsize=_SIZE_INCHES, layout="constrained")
    draw_chart(chart, figure.add_subplot())
    figure.savefig(path, dpi=130)


def finish_axes(ax: Axes, credit: str) -> None:
    """Give a chart its quiet frame, and the credit for the data below it."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=palette.STREET, linewidth=0.6)
    ax.set_axisbelow(True)
    note = ax.annotate(credit, (1, 0), (0, -32), xycoords="axes fraction", textcoords="offset points")
    note.set(ha="right", va="top", fontsize="x-small", color=palette.MUTED_INK, parse_math=False)


def _draw_calendar(ax: Axes, table: DataFrame) -> Axes:
    """Colour each hour of the day in each month by its flyable share, with each month's own share below."""
    shares = table.pivot_table(index="hour", columns="month", values="flyable_share")
    months, hours = range(1, 13), range(24)
    # The scale ends at a round figure, so that a few per cent do not look like a lost season.
    least = min(_HIGHEST_SCALE_START, math.floor(10 * table["flyable_share"].min()) / 10)
    cells = ax.pcolormesh(
        np.arange(13) + 0.5,
        np.arange(25),
        shares.reindex(index=hours, columns=months).to_numpy(dtype=float),
        cmap=LinearSegmentedColormap.from_list("flyable", palette.FLYABLE[::-1]),
        vmin=least,
        vmax=1,
        edgecolors=palette.HALO,
        linewidth=0.3,
    )
    ax.figure.colorbar(cells, ax=ax, format="{x:.0%}", label="Flyable share of the hours")
    flyable = (table["flyable_share"] * table["hours"]).groupby(table["month"]).sum()
    by_month = (flyable / table.groupby("month")["hours"].sum()).map("{:.0%}".format)
    ax.set_xticks(months, [f"{name}\n{by_month.get(month, '')}" for month, name in enumerate(_MONTHS, 1)])
    ax.tick_params(axis="x", length=0, labelsize="small")
    ax.set(title="When the drone can fly", ylabel="Hour of the day", yticks=range(0, 25, 3), ylim=(24, 0))
    ax.spines[:].set_visible(False)
    return ax


def _draw_depots(ax: Axes, table: DataFrame, measure: str) -> None:
    """Fill the points that are proven best. The others are hollow, with a whisker to their bound."""
    is_share, is_proven = measure == _SHARE, table["optimal"].to_numpy(dtype=bool)
    depots, values = table["depots"], table[measure]
    ax.plot(depots, values, color=_LINE)
    for rows, face, label in (
        (is_proven, _LINE, "Proven best"),
        (~is_proven, palette.HALO, "Best found, not proven"),
    ):
        if rows.any():
            ax.plot(depots[rows], values[rows], "o", color=_LINE, markerfacecolor=face, label=label, zorder=3)
    quantity, _, unit = measure.rpartition("_")
    bound, label = (
        ("upper_bound_share", "Upper bound") if is_share else (f"lower_bound_{unit}", "Lower bound")
    )
    if bound in table and not is_proven.all():
        unproven = table[~is_proven]
        ax.vlines(
            unproven["depots"], unproven[bound], unproven[measure], color=palette.MUTED_INK, linewidth=0.8
        )
        ax.plot(unproven["depots"], unproven[bound], "_", markersize=11, color=palette.MUTED_INK, label=label)
    if len(short := table[table["parcels_out_of_range"] > 0]):
        label = "Some parcels out of range" + ("" if is_share else ", and not counted")
        ax.plot(short["depots"], short[measure], "x", markersize=11, color=palette.UNSERVED, label=label)
    ax.set_xlabel("Depots")
    if is_share:
        _share_axis(ax, table)
        ax.set_title("How many parcels each further depot reaches in time")
        return
    what = "All round trips" if quantity == "total" else f"{_WORST_TRIP[unit]} round trip"
    ax.set(title="What each further depot saves", ylabel=f"{what}, {_UNITS[unit]}")
    ax.yaxis.set_major_formatter("{x:,.10g}")


def _share_axis(ax: Axes, table: DataFrame) -> str:
    label = (
        f"Reached within {table['within_min'].iloc[0]:g} min" if "within_min" in table else "Reached in time"
    )
    ax.set(ylim=(0, 1.03), ylabel=label)
    ax.yaxis.set_major_formatter("{x:.0%}")
    return label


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
