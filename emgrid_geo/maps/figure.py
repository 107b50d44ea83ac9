"""The still map: `plan.png` and `.plot()`. Its axes are longitude and latitude."""

from __future__ import annotations

import math
import re
import textwrap
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from emgrid_geo.base.files import FilePath, replacing
from emgrid_geo.base.progress import progress
from emgrid_geo.base.text import OSM_CREDIT, counted
from emgrid_geo.base.viewable import Viewable, parted_warnings
from emgrid_geo.maps import palette
from emgrid_geo.maps.artists import add_label, add_legend, add_mark, add_picture, add_scale_bar, write
from emgrid_geo.maps.lettering import add_names
from emgrid_geo.maps.scene.compose import compose
from emgrid_geo.maps.scene.marks import Bounds, Key, Scene, pad_bounds, size_in_metres
from emgrid_geo.maps.summary import check_counts, split_facts

_DPI = 130
# Lengths on the sheet are inches.
_MAP_WIDTHS = (7.0, 9.6)
_MAP_HEIGHTS = (5.4, 7.6)
_PANEL_WIDTH = 3.2
_EDGE = 0.25
_KEY_WIDTH, _KEY_HEIGHT = 2.3, 0.19
_PANEL_CHARACTERS = 45
_MOST_DEPOTS_LISTED = 12


def draw_figure(result: Viewable, ax: Axes | None = None) -> Axes:
    """Draw the map on `ax`, or on a new pyplot figure with the totals beside it."""
    scene = compose(result)
    if ax is None:
        from matplotlib import pyplot

        return _draw_sheet(pyplot.figure(), result, scene)
    _draw_map(ax, scene, _view(scene.bounds))
    add_legend(ax, _keys(scene), columns=3, title="\n".join(textwrap.fill(note, 80) for note in scene.notes))
    return ax


def save_figure(result: Viewable, path: FilePath, scene: Scene | None = None) -> None:
    """Write a PNG of the map with its totals, alike whatever Matplotlib style the user has set."""
    with progress("Drawing the figure"), style.context("default"), warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says as much as the warning.
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently does not support")
        figure = Figure(dpi=_DPI)
        _draw_sheet(figure, result, scene or compose(result))
        with replacing(Path(path)) as scratch:
            figure.savefig(scratch, pil_kwargs={"compress_level": 3})


def _draw_sheet(figure: Figure, result: Viewable, scene: Scene) -> Axes:
    view = _view(scene.bounds)
    across, up = size_in_metres(view)
    scale = min(_MAP_WIDTHS[1] / across, _MAP_HEIGHTS[1] / up)
    width, height = max(across * scale, _MAP_WIDTHS[0]), max(up * scale, _MAP_HEIGHTS[0])
    west, _, east, _ = pad_bounds(view, (width / scale - across) / 2)
    _, south, _, north = pad_bounds(view, (height / scale - up) / 2)

    columns = int(width / _KEY_WIDTH)
    below = _EDGE + _KEY_HEIGHT * math.ceil(len(_keys(scene)) / columns) + 0.1
    sheet = (width + _PANEL_WIDTH + 3 * _EDGE, below + height + _EDGE)
    figure.set_layout_engine("none")
    figure.set_size_inches(sheet)
    figure.set_facecolor(palette.HALO)
    ax = figure.add_axes((_EDGE / sheet[0], below / sheet[1], width / sheet[0], height / sheet[1]))
    _draw_map(ax, scene, (west, south, east, north))
    add_legend(ax, _keys(scene), columns=columns)
    _write_panel(_Panel(figure, width + 2 * _EDGE, sheet[1] - _EDGE), result, scene)
    return ax


def _keys(scene: Scene) -> list[Key]:
    return [
        key
        for group in reversed(scene.groups)
        if group.shown and (group.marks or group.picture)
        for key in group.keys
    ]


def _view(bounds: Bounds) -> Bounds:
    return pad_bounds(bounds, 0.035 * max(size_in_metres(bounds)))


def _draw_map(ax: Axes, scene: Scene, view: Bounds) -> None:
    west, south, east, north = view
    ax.set(xlim=(west, east), ylim=(south, north), facecolor=palette.PAPER)
    ax.set_aspect(1 / math.cos(math.radians((south + north) / 2)))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_visible(False)
    ax.spines[:].set_color(palette.STREET)
    groups = [group for group in scene.groups if group.shown]
    for group in groups:
        if group.picture is not None:
            add_picture(ax, group.picture)
        for mark in group.marks:
            if mark.style.form != "name":
                add_mark(ax, mark)
        for label in group.labels:
            add_label(ax, label)
    add_names(ax, groups)
    add_scale_bar(ax, size_in_metres(view)[0])
    lines = [line for credit in (*scene.credits, OSM_CREDIT) for line in textwrap.wrap(credit, 110)]
    credit = write(
        ax, 0.994, 0.008, "\n".join(lines), size=7 if len(lines) < 3 else 5.5, colour=palette.MUTED_INK
    )
    credit.set(transform=ax.transAxes, ha="right", va="bottom")
    credit.set_bbox({"facecolor": palette.PAPER, "edgecolor": "none", "alpha": 0.85, "pad": 1.5})


@dataclass
class _Panel:
    """The column of text beside the map, filled from `top` down."""

    figure: Figure
    left: float
    top: float

    def add(
        self, text: str, size: float, colour: str, gap: float, *, bold: bool = False, keep: float = 2
    ) -> bool:
        """Write a paragraph under the last, if that keeps `keep` edges free below."""
        # A number stays on the line of its unit.
        tied = re.sub(r"(?<=\d) (?=[a-z])", "\N{NO-BREAK SPACE}", text)
        lines = textwrap.wrap(tied, int(_PANEL_CHARACTERS * 9 / size), break_on_hyphens=False)
        lines = [line.replace("\N{NO-BREAK SPACE}", " ") for line in lines]
        depth = len(lines) * size * 1.25 / 72
        if self.top - depth < keep * _EDGE:
            return False
        paragraph = write(
            self.figure, *self._shares(self.left, self.top), "\n".join(lines), size=size, colour=colour
        )
        paragraph.set(
            transform=self.figure.transFigure, va="top", weight="bold" if bold else "normal", linespacing=1.25
        )
        self.top -= depth + gap
        return True

    def add_bar(self, counts: list[int], colours: list[str]) -> None:
        # The rarest check must still be seen.
        widths = np.maximum(np.array(counts) / sum(counts), 0.015)
        widths *= _PANEL_WIDTH / widths.sum()
        for start, width, colour in zip(np.cumsum(widths) - widths, widths, colours, strict=True):
            corner = self._shares(self.left + start, self.top - 0.11)
            self.figure.add_artist(Rectangle(corner, *self._shares(width, 0.09), color=colour, linewidth=0))
        self.top -= 0.16

    def _shares(self, across: float, up: float) -> tuple[float, float]:
        # In shares of the sheet, since inches would stay behind when a notebook crops it.
        width, height = self.figure.get_size_inches().tolist()
        return across / width, up / height


def _write_panel(panel: _Panel, result: Viewable, scene: Scene) -> None:
    answer, details = split_facts(result, scene)
    panel.add(result.title, 15, palette.INK, 0.12, bold=True)
    for label, value in answer:
        panel.add(label, 7.5, palette.MUTED_INK, 0.015)
        panel.add(value, 9, palette.INK, 0.08)
    if checks := check_counts(scene):
        panel.add("Route checks", 7.5, palette.MUTED_INK, 0.015)
        panel.add_bar(list(scene.checks.values()), [colour for _, colour in checks])
        panel.add(", ".join(words for words, _ in checks), 9, palette.INK, 0.08)
    panel.top -= 0.05
    paragraphs = [(f"{label}: {value}", palette.INK) for label, value in details if label != "Route checks"]
    if not any(label.startswith("Depot ") or label == "Depot" for label, _ in (*answer, *details)):
        places = [words for group in scene.groups for words, _ in group.index if ": " in words]
        paragraphs[:0] = [(words, palette.INK) for words in places if len(places) <= _MOST_DEPOTS_LISTED]
    decisive, others = parted_warnings(result.warnings, for_print=True)
    paragraphs[:0] = [(warning, palette.WARNING) for warning in decisive]
    paragraphs += [(note, palette.MUTED_INK) for note in (*scene.notes, *others)]
    if unwritten := sum(not panel.add(text, 7.5, colour, 0.055) for text, colour in paragraphs):
        panel.add(
            f"{counted(unwritten, 'more note')} on the interactive map.", 7.5, palette.MUTED_INK, 0, keep=0
        )
