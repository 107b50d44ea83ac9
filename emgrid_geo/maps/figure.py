"""The still map: `plan.png` and `.plot()`. Its axes are longitude and latitude."""

from __future__ import annotations

import math
import textwrap
import warnings
from pathlib import Path

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgrid_geo.base.files import FilePath, replacing
from emgrid_geo.base.progress import progress
from emgrid_geo.base.text import OSM_CREDIT, counted
from emgrid_geo.base.viewable import Viewable
from emgrid_geo.maps import palette
from emgrid_geo.maps.artists import add_label, add_legend, add_mark, add_scale_bar, write
from emgrid_geo.maps.scene.basemap import METRES_A_DEGREE, grown
from emgrid_geo.maps.scene.compose import compose
from emgrid_geo.maps.scene.marks import Bounds, Scene

_DPI = 130
# Lengths on the sheet are inches.
_MAP_WIDTHS = (6.4, 9.6)
_MAP_HEIGHTS = (5.0, 7.6)
_PANEL_WIDTH = 3.0
_EDGE = 0.25
_KEY_WIDTH, _KEY_HEIGHT = 1.85, 0.19
_PANEL_CHARACTERS = 44


def draw_figure(result: Viewable, ax: Axes | None = None) -> Axes:
    """Draw the map on `ax`, or on a new pyplot figure with the totals beside it."""
    scene = compose(result)
    if ax is None:
        from matplotlib import pyplot

        return _draw_sheet(pyplot.figure(), result, scene)
    _draw_map(ax, scene, _view(scene.bounds))
    add_legend(ax, scene, columns=3, title="\n".join(textwrap.fill(note, 80) for note in scene.notes))
    return ax


def save_figure(result: Viewable, path: FilePath) -> None:
    """Write a PNG of the map with its totals, alike whatever Matplotlib style the user has set."""
    with progress("Drawing the figure"), style.context("default"), warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says as much as the warning.
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently does not support")
        figure = Figure(dpi=_DPI)
        _draw_sheet(figure, result, compose(result))
        with replacing(Path(path)) as scratch:
            figure.savefig(scratch, pil_kwargs={"compress_level": 3})


def _draw_sheet(figure: Figure, result: Viewable, scene: Scene) -> Axes:
    view = _view(scene.bounds)
    across, up = _size_m(view)
    scale = min(_MAP_WIDTHS[1] / across, _MAP_HEIGHTS[1] / up)
    width, height = max(across * scale, _MAP_WIDTHS[0]), max(up * scale, _MAP_HEIGHTS[0])
    west, _, east, _ = grown(view, (width / scale - across) / 2)
    _, south, _, north = grown(view, (height / scale - up) / 2)

    columns = int(width / _KEY_WIDTH)
    below = _EDGE + _KEY_HEIGHT * math.ceil(sum(len(group.keys) for group in scene.groups) / columns) + 0.1
    sheet = (width + _PANEL_WIDTH + 3 * _EDGE, below + height + _EDGE)
    figure.set_layout_engine("none")
    figure.set_size_inches(sheet)
    figure.set_facecolor(palette.HALO)
    ax = figure.add_axes((_EDGE / sheet[0], below / sheet[1], width / sheet[0], height / sheet[1]))
    _draw_map(ax, scene, (west, south, east, north))
    add_legend(ax, scene, columns=columns)
    _write_panel(figure, result, scene.notes, left=width + 2 * _EDGE, top=sheet[1] - _EDGE)
    return ax


def _size_m(bounds: Bounds) -> tuple[float, float]:
    west, south, east, north = bounds
    squeeze = math.cos(math.radians((south + north) / 2))
    return (east - west) * squeeze * METRES_A_DEGREE, (north - south) * METRES_A_DEGREE


def _view(bounds: Bounds) -> Bounds:
    return grown(bounds, 0.035 * max(_size_m(bounds)))


def _draw_map(ax: Axes, scene: Scene, view: Bounds) -> None:
    west, south, east, north = view
    ax.set(xlim=(west, east), ylim=(south, north), facecolor=palette.PAPER)
    ax.set_aspect(1 / math.cos(math.radians((south + north) / 2)))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_visible(False)
    ax.spines[:].set_color(palette.STREET)
    for group in scene.groups:
        for mark in group.marks:
            if mark.zoom != "in":
                add_mark(ax, mark)
        for label in group.labels:
            add_label(ax, label)
    add_scale_bar(ax, _size_m(view)[0])
    credit = write(ax, 0.994, 0.008, OSM_CREDIT, size=7, colour=palette.MUTED_INK)
    credit.set(transform=ax.transAxes, ha="right", va="bottom")
    credit.set_bbox({"facecolor": palette.PAPER, "edgecolor": "none", "alpha": 0.85, "pad": 1.5})


def _write_panel(figure: Figure, result: Viewable, notes: list[str], *, left: float, top: float) -> None:
    def add(text: str, size: float, colour: str, gap: float, weight: str = "normal") -> bool:
        """Write a paragraph under the last, if there is room."""
        nonlocal top
        lines = textwrap.wrap(text, int(_PANEL_CHARACTERS * 9 / size), break_on_hyphens=False)
        depth = len(lines) * size * 1.25 / 72
        if top - depth < (2 if text != more else 0) * _EDGE:
            return False
        # In shares of the sheet, since inches would stay behind when a notebook crops it.
        x, y = (left, top) / figure.get_size_inches()
        paragraph = write(figure, x, y, "\n".join(lines), size=size, colour=colour)
        paragraph.set(transform=figure.transFigure, va="top", weight=weight, linespacing=1.25)
        top -= depth + gap
        return True

    more = ""
    add(result.title, 15, palette.INK, 0.14, "bold")
    for label, value in result.facts():
        add(label, 7.5, palette.MUTED_INK, 0.015)
        add(value, 9, palette.INK, 0.09)
    top -= 0.08
    unwritten = sum(not add(note, 7.5, palette.MUTED_INK, 0.07) for note in (*notes, *result.warnings))
    if unwritten:
        more = f"{counted(unwritten, 'more note')} on the interactive map."
        add(more, 7.5, palette.MUTED_INK, 0)
