"""Write on the figure as many names as fit without touching. The web page does the same in its script."""

from __future__ import annotations

import math
import unicodedata
from dataclasses import dataclass, field

import matplotlib
import numpy as np
from matplotlib import font_manager, patheffects
from matplotlib.axes import Axes

from emgrid_geo.base.arrays import Floats
from emgrid_geo.maps import palette
from emgrid_geo.maps.artists import POINTS_A_PIXEL, write
from emgrid_geo.maps.scene.marks import STACKING_ORDER, Group, Mark

_CELL = 6
_SAME_NAME = 320
_AREA_A_NAME = 16_000
_MOST_SYMBOLS_AVOIDED = 600
_LETTER_WIDTH = 0.56
_NAMED_LAST = {"names": 1, "terrain": 2}
_PLACES = (0.5, 0.25, 0.75, 0.05, 0.95)


def add_names(ax: Axes, groups: list[Group]) -> None:
    """Write the names of `groups` where symbols, labels and other names leave room."""
    ax.apply_aspect()
    sheet = _Sheet(ax)
    for label in (label for group in groups for label in group.labels):
        (x, y), lines = (
            sheet.pixels(np.array([[label.lon, label.lat]]))[0] + label.offset,
            label.text.split("\n"),
        )
        width = 8 * max(map(len, lines)) + 8
        sheet.taken |= _cells(x + math.copysign(width / 2, label.offset[0]), y, 0, width, 16 * len(lines))
    # The scale bar and the credits stand along the lower edge.
    sheet.taken |= _cells(sheet.size[0] / 2, 12, 0, sheet.size[0], 24)
    ordered = sorted(
        groups, key=lambda group: (_NAMED_LAST.get(group.name, 0), -STACKING_ORDER.index(group.name))
    )
    marks = [mark for group in ordered for mark in group.marks]
    # A zone's limits matter more than the few customers that they may cover.
    for mark in (mark for group in groups if group.name == "geozones" for mark in group.marks):
        if mark.style.form == "name":
            sheet.write_names(mark)
    for mark in marks:
        size = mark.style.from_afar().size
        if mark.style.is_symbol and size > 4 and len(mark.shapes) <= _MOST_SYMBOLS_AVOIDED:
            for x, y in sheet.pixels(mark.outlines.lonlat).tolist():
                sheet.taken |= _cells(x, y, 0, size - 3, size - 3)
    for mark in marks:
        if mark.style.form == "name":
            sheet.write_names(mark)


@dataclass
class _Sheet:
    """The map in screen pixels from its lower left corner, and what is already written on it."""

    ax: Axes
    taken: set[tuple[int, int]] = field(default_factory=set)
    written: list[tuple[str, float, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.dots = self.ax.figure.dpi / 72 * POINTS_A_PIXEL
        self.size = np.array(self.ax.bbox.size) / self.dots

    def pixels(self, lonlat: Floats) -> Floats:
        return np.asarray((self.ax.transData.transform(lonlat) - self.ax.bbox.min) / self.dots)

    def write_names(self, mark: Mark) -> None:
        starts, ends = self.pixels(mark.outlines.lonlat).reshape(-1, 2, 2).transpose(1, 0, 2)
        steps = np.where(ends == starts, 1e-9, ends - starts)
        edges = np.sort([(10 - starts) / steps, (self.size - 10 - starts) / steps], axis=0)
        first, last = np.maximum(edges[0].max(axis=1), 0), np.minimum(edges[1].min(axis=1), 1)
        rooms = np.hypot(*steps.T) * (last - first)
        for row in np.flatnonzero(rooms > 24).tolist():
            if len(self.written) >= self.size.prod() / _AREA_A_NAME:
                return
            text = mark.text(row)
            width = _LETTER_WIDTH * mark.style.size * len(text)
            if rooms[row] >= 0.9 * width and _can_set(text):
                spare = max(0, 1 - width / rooms[row])
                shares = first[row] + (last[row] - first[row]) * (0.5 + (np.array(_PLACES) - 0.5) * spare)
                angle = math.atan(steps[row, 1] / steps[row, 0])
                self._write_once(mark, text, width, angle, starts[row] + shares[:, None] * steps[row])

    def _write_once(self, mark: Mark, text: str, width: float, angle: float, places: Floats) -> None:
        style, apart = mark.style, min(_SAME_NAME, 5 * width)
        for x, y in (places + style.lift * np.array([-math.sin(angle), math.cos(angle)])).tolist():
            if any(name == text and math.hypot(x - at, y - up) < apart for name, at, up in self.written):
                continue
            if self.taken.isdisjoint(_cells(x, y, angle, width, style.size - 4)):
                self.taken |= _cells(x, y, angle, width + 16, style.size + 14)
                self.written.append((text, x, y))
                lon, lat = self.ax.transData.inverted().transform(
                    self.ax.bbox.min + self.dots * np.array([x, y])
                )
                name = write(
                    self.ax, lon, lat, text, size=0.92 * style.size * POINTS_A_PIXEL, colour=str(style.fill)
                )
                name.set(ha="center", va="center", rotation=math.degrees(angle), rotation_mode="anchor")
                name.set(
                    style="italic" if style.italic else "normal", clip_on=True, zorder=2.5, in_layout=False
                )
                name.set_path_effects(
                    [patheffects.withStroke(linewidth=1.8, foreground=palette.HALO, alpha=0.8)]
                )
                return


def _cells(x: float, y: float, angle: float, length: float, height: float) -> set[tuple[int, int]]:
    """List the cells under a strip that runs through (x, y) at `angle`."""
    cos, sin = math.cos(angle), math.sin(angle)
    steps, rows = math.ceil(length / _CELL), math.ceil(height / _CELL)
    return {
        (int((x + along * cos - across * sin) // _CELL), int((y + along * sin + across * cos) // _CELL))
        for along in (length * (step / steps - 0.5) for step in range(steps + 1))
        for across in (height * (row / rows - 0.5) for row in range(rows + 1))
    }


def _can_set(text: str) -> bool:
    """Say whether Matplotlib can set a name. One that would come out as boxes, or backwards, is left out."""
    families = matplotlib.rcParams["font.family"]
    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[each])))
        for each in families
    ]
    joins_letters = matplotlib.__version_info__ >= (3, 11)
    return all(
        any(font.get_char_index(ord(letter)) for font in fonts)
        and (joins_letters or unicodedata.bidirectional(letter) not in ("R", "AL"))
        for letter in text
    )
