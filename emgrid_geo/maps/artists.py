"""A scene's marks, labels and legend as Matplotlib artists: one collection a mark, however many shapes."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from numpy.typing import ArrayLike

from emgrid_geo.base.text import printable
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Key, Label, Mark, Outlines, Picture, Style

POINTS_A_PIXEL = 0.72
_MARKERS = {
    "circle": ("o", 1.0),
    "square": ("s", 1.0),
    "diamond": ("D", 0.71),
    "triangle": ("^", 1.0),
    "cross": ("X", 1.0),
}
_VERTICES_A_PATH = 5_000  # Agg slows down on, and then refuses, very long paths
# Every mark lies under what a user adds afterwards; ties keep the order of drawing.
_MARK_ORDER = 0.9
_LARGE_SYMBOL = 12


def write(on: Axes | Figure, x: float, y: float, text: str, *, size: float, colour: str) -> Text:
    """Write literal text, which neither mathtext nor TeX reads."""
    return on.text(x, y, printable(text), size=size, color=colour, parse_math=False, usetex=False)


def add_mark(ax: Axes, mark: Mark) -> None:
    style, outlines = mark.style.from_afar(), mark.outlines
    if style.is_symbol:
        symbols = _line(style, outlines.lonlat[:, 0], outlines.lonlat[:, 1])
        if style.size > _LARGE_SYMBOL:
            symbols.set_path_effects([withStroke(linewidth=4, foreground=palette.HALO)])
        ax.add_artist(symbols).set_zorder(_MARK_ORDER)
        return
    is_area = style.form == "area"
    collection = PathCollection(
        _paths(outlines),
        facecolors=[to_rgba(style.fill or "none", style.opacity)],
        edgecolors=[to_rgba(style.stroke or "none", 1 if is_area else style.opacity)],
        linewidths=style.width * POINTS_A_PIXEL if style.stroke else 0,
        linestyles=[_dashes(style)],
        capstyle="butt" if style.dash else "round",
        joinstyle="round",
        hatch="////" if style.hatched else None,
        zorder=_MARK_ORDER,
    )
    collection.set_hatch_linewidth(0.4)
    collection.set_snap(False)
    ax.add_collection(collection, autolim=False)


def add_picture(ax: Axes, picture: Picture) -> None:
    west, south, east, north = picture.bounds
    # Unlike imshow, this leaves the limits and the aspect as they are.
    image = AxesImage(ax, extent=(west, east, south, north), origin="upper", interpolation="bilinear")
    image.set(data=picture.pixels, zorder=_MARK_ORDER, clip_path=ax.patch)
    ax.add_image(image)


def add_label(ax: Axes, label: Label) -> None:
    right, up = label.offset
    ax.annotate(
        printable(label.text),
        (label.lon, label.lat),
        (right * POINTS_A_PIXEL, up * POINTS_A_PIXEL),
        textcoords="offset points",
        ha="left" if right > 0 else "right",
        va="center",
        size=8,
        weight="bold",
        color=palette.INK,
        parse_math=False,
        usetex=False,
        bbox={"boxstyle": "round,pad=0.2", "facecolor": palette.HALO, "edgecolor": palette.INK, "lw": 0.6},
        arrowprops={
            "arrowstyle": "-",
            "color": palette.INK,
            "lw": 0.7,
            "relpos": (0 if right > 0 else 1, 0.5),
            "patchA": None,
            "shrinkA": 0,
            "shrinkB": 6,
        },
    )


def add_legend(ax: Axes, keys: list[Key], *, columns: int, title: str = "") -> None:
    legend = ax.legend(
        [_handle(style) for _, style in keys],
        [name for name, _ in keys],
        loc="upper left",
        bbox_to_anchor=(0, 0),
        borderaxespad=0.8,
        borderpad=0,
        ncols=columns,
        frameon=False,
        fontsize=8,
        labelcolor=palette.INK,
        labelspacing=0.6,
        columnspacing=1.8,
        title=title or None,
        title_fontsize=7,
        alignment="left",
    )
    for text in legend.get_texts():
        text.set_usetex(False)


def add_scale_bar(ax: Axes, across_m: float) -> None:
    power = 10 ** math.floor(math.log10(across_m / 5))
    metres = max(step * power for step in (1, 2, 5) if step * power <= across_m / 5)
    west, east = ax.get_xlim()
    start, length = west + 0.02 * (east - west), (east - west) * metres / across_m
    # Across in degrees, so that the bar stays true if the user changes the limits.
    where = ax.get_xaxis_transform()
    xs, ys = [start, start, start + length, start + length], [0.022, 0.012, 0.012, 0.022]
    ax.add_artist(Line2D(xs, ys, color=palette.INK, linewidth=1, transform=where, gid="scale-bar"))
    name = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    text = write(ax, start + length / 2, 0.017, name, size=7.5, colour=palette.INK)
    text.set(transform=where, ha="center", va="bottom", clip_on=True)


def _paths(outlines: Outlines) -> list[Path]:
    starts = np.cumsum(outlines.lengths) - outlines.lengths
    codes = np.full(len(outlines.lonlat), Path.LINETO)
    codes[starts] = Path.MOVETO
    # Cut only between shapes: a hole must stay with its shell.
    shape_starts = starts[np.diff(outlines.owners, prepend=-1) > 0]
    cuts = shape_starts[np.diff(shape_starts // _VERTICES_A_PATH, prepend=0) > 0]
    return [
        Path(*piece) for piece in zip(np.split(outlines.lonlat, cuts), np.split(codes, cuts), strict=True)
    ]


def _dashes(style: Style) -> Literal["solid"] | tuple[float, tuple[float, ...]]:
    # Matplotlib measures dashes in line widths.
    return (0, tuple(length / style.width for length in style.dash)) if style.dash else "solid"


def _line(style: Style, xs: ArrayLike, ys: ArrayLike) -> Line2D:
    width = style.width * POINTS_A_PIXEL
    if style.form == "line":
        line = Line2D(xs, ys, color=style.stroke, linewidth=width, alpha=style.opacity, solid_capstyle="butt")
        line.set_linestyle(_dashes(style))
        return line
    marker, scale = _MARKERS[style.form]
    return Line2D(
        xs,
        ys,
        linestyle="none",
        marker=marker,
        markersize=style.size * scale * POINTS_A_PIXEL,
        markerfacecolor=to_rgba(style.fill or "none", style.opacity),
        markeredgecolor=style.stroke or "none",
        markeredgewidth=width if style.stroke else 0,
    )


def _handle(style: Style) -> Artist:
    if style.form != "area":
        return _line(style, [], [])
    return Patch(
        facecolor=to_rgba(style.fill or "none", style.opacity),
        edgecolor=style.stroke or "none",
        linewidth=style.width * POINTS_A_PIXEL,
        hatch="////" if style.hatched else None,
        hatch_linewidth=0.4,
    )
