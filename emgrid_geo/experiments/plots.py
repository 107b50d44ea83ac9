"""Draw an experiment's table: a panel for each setting, a line for each method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pandas import DataFrame

from emgrid_geo.experiments.trials import BATTERY_KM
from emgrid_geo.maps import palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Twins share a style. Lines often coincide, so each has its own dashes as well as its own colour.
_STYLES = {
    "opt": (palette.INK, "-"),
    "cemb": (palette.DEPOTS[2], "-"),
    "cmeb": (palette.DEPOTS[0], "-."),
    "cmall": (palette.DEPOTS[1], "--"),
    "best": (palette.DEPOTS[5], "-"),
    "s-opt": (palette.DEPOTS[3], ":"),
    "exact": (palette.DEPOTS[4], "-"),
}
_LABELS = {
    "K/C": "Border, K/C",
    "n": "Customers, n",
    "p": "Share on the open side, p",
    "ratio": "Cost / optimum",
    "ms": "Milliseconds",
    "misses": "Instances missed",
    "one_way_km": "One way, km\n(the paper's figures)",
    "round_trip_km": "Round trips, km\n(what is flown)",
}
_PANEL_INCHES = (3.1, 2.2)


@dataclass(frozen=True)
class Layout:
    """Which columns part the panels and which runs along x. Each measure gets its own panels."""

    title: str
    panels: tuple[str, ...]
    x: str
    measures: tuple[str, ...]


def draw_panels(table: DataFrame, layout: Layout, figure: Figure) -> None:
    groups = table.groupby(list(layout.panels), sort=False)
    panels = [(measure, part) for measure in layout.measures for _, part in groups]
    across = min(len(groups), 3)
    down = math.ceil(len(panels) / across)
    figure.set_size_inches(max(across, 2) * _PANEL_INCHES[0], down * _PANEL_INCHES[1] + 1)
    figure.set_layout_engine("constrained")
    for place, (measure, part) in enumerate(panels):
        ax = figure.add_subplot(down, across, place + 1)
        _draw_methods(ax, part, layout.x, measure)
        setting = [(name, part[name].iloc[0]) for name in layout.panels]
        title = ", ".join(value if isinstance(value, str) else f"{name} = {value}" for name, value in setting)
        ax.set_title(title, fontsize="medium")
        if place % across == 0:
            ax.set_ylabel(_LABELS[measure])
        if place >= len(panels) - across:
            ax.set_xlabel(_LABELS[layout.x])
    figure.suptitle(layout.title)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False, fontsize="small")


def _draw_methods(ax: Axes, table: DataFrame, x: str, measure: str) -> None:
    for method, rows in table.groupby("method", sort=False):
        colour, dashes = _STYLES[str(method).removesuffix("-f").removesuffix("-p")]
        if measure == "misses":
            ax.bar(rows[x], rows[measure], width=3, color=colour, label=method)
            ax.locator_params(axis="y", integer=True)
        else:
            ax.plot(rows[x], rows[measure], color=colour, linestyle=dashes, label=method)
        if measure == "ratio" and "ratio_sd" in rows:
            low, high = (rows["ratio"] - rows["ratio_sd"]).clip(lower=1), rows["ratio"] + rows["ratio_sd"]
            ax.fill_between(rows[x], low, high, color=colour, alpha=0.15, linewidth=0)
    if measure == "ms":
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.tick_params(which="minor", labelleft=False)
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    if measure.endswith("_km"):
        ax.axhline(BATTERY_KM, color=palette.CONFLICT, linewidth=1, label=f"one battery, {BATTERY_KM} km")
        # One scale for a city's two panels shows the factor of two.
        ax.set_ylim(0, 1.05 * max(table["round_trip_km"].max(), BATTERY_KM))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=palette.STREET, linewidth=0.6)
    ax.tick_params(labelsize="small")
