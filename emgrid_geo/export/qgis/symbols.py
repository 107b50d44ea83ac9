"""Translate the scene's styles, which are in pixels, into QGIS's symbols and labels."""

from __future__ import annotations

from emgrid_geo.export.qgis.qml import Labels, Stroke, rgba
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Style

MM_PER_PIXEL = 0.22
"""A little under a true pixel, since a printed page is read closer than a screen."""
_POINTS_PER_PIXEL = 0.63
_MARKERS = {"cross": "cross_fill"}
_LARGE_SYMBOL_PX, _HALO_PX = 12, 5
_NEAR_SCALE, _FAR_SCALE, _OUTLINED_BELOW_SCALE = 3_000, 20_000, 8_000
_HATCH = {"angle": 45, "distance": 1.8, "line_width": 0.15}
"""Lines at a true distance: Qt's own hatched brush is in pixels, and turns solid in print."""


def symbol(style: Style) -> list[Stroke]:
    """Give the layers of a symbol, from the bottom up."""
    if style.form == "line":
        return [_line(style)]
    return _area(style) if style.form == "area" else _marker(style)


def lettering(text: str, style: Style, priority: int) -> Labels:
    """Write the expression `text` in a style of names."""
    points = round(style.size * _POINTS_PER_PIXEL, 1)
    colour = style.fill or palette.INK
    return Labels(text, colour, points, priority, is_italic=style.italic, is_beside_line=style.lift > 0)


def _mm(pixels: float) -> float:
    return round(pixels * MM_PER_PIXEL, 3)


def _line(style: Style) -> Stroke:
    colour = rgba(style.stroke or palette.INK, style.opacity)
    options = {"line_color": colour, "line_width": _mm(style.width), "joinstyle": "round"}
    if not style.dash:
        return Stroke("SimpleLine", options | {"capstyle": "round"})
    pattern = ";".join(str(_mm(length)) for length in style.dash)
    return Stroke("SimpleLine", options | {"capstyle": "flat", "use_custom_dash": 1, "customdash": pattern})


def _outline(style: Style) -> dict[str, object]:
    if style.stroke is None:
        return {"outline_style": "no"}
    pen = "dash" if style.dash else "solid"
    return {"outline_color": rgba(style.stroke), "outline_width": _mm(style.width), "outline_style": pen}


def _area(style: Style) -> list[Stroke]:
    paint = {"color": rgba(style.fill, style.opacity), "style": "solid"} if style.fill else {"style": "no"}
    strokes = [Stroke("SimpleFill", {**paint, **_outline(style)})]
    if style.hatched:
        strokes.insert(
            0, Stroke("LinePatternFill", {**_HATCH, "color": rgba(style.stroke or palette.INK, 0.6)})
        )
    return strokes


def _marker(style: Style) -> list[Stroke]:
    shape = {"name": _MARKERS.get(style.form, style.form), "angle": 45 if style.form == "cross" else 0}
    paint = {"color": rgba(style.fill or palette.HALO, style.opacity), "size": _mm(style.size)}
    marker = Stroke("SimpleMarker", {**shape, **paint, **_outline(style)})
    if style.far_size:
        sizes = f"{_NEAR_SCALE}, {_FAR_SCALE}, {_mm(style.size)}, {_mm(style.far_size)}"
        is_near = f"@map_scale < {_OUTLINED_BELOW_SCALE}"
        marker = marker.varying(
            size=f"scale_linear(@map_scale, {sizes})",
            outlineStyle=f"if({is_near}, 'solid', 'no')",
            fillColor=f"if({is_near}, '{style.fill}', '{style.from_afar().fill}')",
        )
    if style.size <= _LARGE_SYMBOL_PX or style.far_size:
        return [marker]
    halo = {"color": rgba(palette.HALO), "size": _mm(style.size + _HALO_PX), "outline_style": "no"}
    return [Stroke("SimpleMarker", {**shape, **halo}), marker]
