"""QGIS's format for the style of a layer, which a .qml file, a GeoPackage and a project all use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from emgrid_geo.maps import palette

QGIS_VERSION = "3.22.0"
FONTS = ("Arial", "Liberation Sans", "Noto Sans", "DejaVu Sans")
"""QGIS takes the first that is installed, and warns if there is none."""

FACES = {
    (False, False): "Regular",
    (True, False): "Bold",
    (False, True): "Italic",
    (True, True): "Bold Italic",
}
"""The name of a font's style, by whether it is bold and whether it is italic."""

_SYMBOL_TYPES = ("marker", "line", "fill")
_MOST_STROKES = 4
# By dimension: round a point, curved along a line, and level inside a polygon.
_LABEL_PLACEMENTS = ("6", "3", "4")
_ON_THE_LINE, _ABOVE_THE_LINE = "9", "10"


@dataclass(frozen=True)
class Stroke:
    """One layer of a symbol, with sizes in millimetres. `computed` gives properties as expressions."""

    kind: str
    options: Mapping[str, object]
    computed: Mapping[str, str] = field(default_factory=dict)

    def varying(self, **computed: str) -> "Stroke":
        return Stroke(self.kind, self.options, {**self.computed, **computed})


@dataclass(frozen=True)
class Rule:
    """A line of the legend. `where` is a QGIS expression; an empty one matches every feature.

    `printed` is its wording in the print layout's legend: True for the label, False to leave it out.
    """

    label: str
    where: str
    symbol: Sequence[Stroke]
    printed: bool | str = True
    is_on: bool = True


@dataclass(frozen=True)
class Labels:
    """Text on the map, from the expression `text`. Where labels collide, the higher `priority` stays."""

    text: str
    colour: str = palette.INK
    points: float = 7
    priority: int = 5
    is_bold: bool = False
    is_italic: bool = False
    is_beside_line: bool = False


@dataclass(frozen=True)
class LayerStyle:
    """Rules, of which later ones draw on top. `feature_name` is the expression that names a feature."""

    rules: Sequence[Rule]
    labels: Labels | None = None
    feature_name: str = ""


def qml_document(style: LayerStyle, dimension: int) -> str:
    root = Element("qgis", version=QGIS_VERSION)
    add_style(root, style, dimension)
    indent(root)
    return f"<!DOCTYPE qgis>\n{tostring(root, encoding='unicode')}\n"


def add_style(layer: Element, style: LayerStyle, dimension: int) -> None:
    """Put the style into the root of a .qml file, or into a layer of a project."""
    layer.set("labelsEnabled", str(int(style.labels is not None)))
    renderer = SubElement(layer, "renderer-v2", type="RuleRenderer", symbollevels="1")
    tree, symbols = SubElement(renderer, "rules", key="root"), SubElement(renderer, "symbols")
    for number, rule in enumerate(style.rules):
        name = str(number)
        entry = {"key": f"rule{name}", "symbol": name, "label": rule.label, "filter": rule.where}
        SubElement(tree, "rule", entry, checkstate=str(int(rule.is_on)))
        symbol = SubElement(symbols, "symbol", name=name, type=_SYMBOL_TYPES[dimension], alpha="1")
        for level, stroke in enumerate(rule.symbol, number * _MOST_STROKES):
            part = SubElement(symbol, "layer", {"class": stroke.kind, "enabled": "1", "pass": str(level)})
            add_options(part, stroke.options)
            computed = {
                key: {"active": True, "expression": text, "type": 3} for key, text in stroke.computed.items()
            }
            if computed:
                add_options(SubElement(part, "data_defined_properties"), {"properties": computed})
    if style.labels is not None:
        _add_labels(layer, style.labels, dimension)
    if style.feature_name:
        SubElement(layer, "previewExpression").text = style.feature_name


def add_options(parent: Element, options: Mapping[str, object], **attributes: str) -> None:
    """Write a nested map of values, as QGIS does."""
    holder = SubElement(parent, "Option", attributes, type="Map")
    for key, value in options.items():
        if isinstance(value, Mapping):
            add_options(holder, value, name=key)
        elif isinstance(value, bool):
            SubElement(holder, "Option", name=key, type="bool", value=str(value).lower())
        else:
            SubElement(holder, "Option", name=key, type="QString", value=str(value))


def text_style(points: float, colour: str, *, is_bold: bool = False, is_italic: bool = False) -> Element:
    """Describe text with a pale halo, which keeps it legible over a map."""
    font = {"fontFamily": FONTS[0], "fontSize": str(points), "textColor": rgba(colour)}
    # Qt 6, and so QGIS 4, takes both of these weights for thin. The name of the style holds in every version.
    face = {"fontWeight": "75" if is_bold else "50", "namedStyle": FACES[is_bold, is_italic]}
    text = Element("text-style", font | face, fontItalic=str(int(is_italic)))
    SubElement(text, "families").extend(Element("family", name=name) for name in FONTS[1:])
    halo = {"bufferSize": f"{points / 12:.2f}", "bufferColor": rgba(palette.HALO), "bufferOpacity": "0.85"}
    SubElement(text, "text-buffer", halo, bufferDraw="1")
    return text


def rgba(colour: str, opacity: float = 1) -> str:
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), round(255 * opacity)]))


def _add_labels(layer: Element, labels: Labels, dimension: int) -> None:
    settings = SubElement(SubElement(layer, "labeling", type="simple"), "settings")
    text = text_style(labels.points, labels.colour, is_bold=labels.is_bold, is_italic=labels.is_italic)
    settings.append(text)
    text.attrib |= {"fieldName": labels.text, "isExpression": "1"}
    SubElement(settings, "text-format", autoWrapLength=str(0 if dimension == 1 else 26), multilineAlign="1")
    placement = {
        "placement": _LABEL_PLACEMENTS[dimension],
        "placementFlags": _ABOVE_THE_LINE if labels.is_beside_line else _ON_THE_LINE,
        "dist": "3" if dimension == 0 else "0.9",
        "priority": str(labels.priority),
        "repeatDistance": "160" if dimension == 1 else "0",
    }
    SubElement(settings, "placement", placement, distUnits="MM", repeatDistanceUnits="MM")
    # A name appears only once its feature is large enough on the page to carry it.
    room = {"minFeatureSize": ("0", "0", "9")[dimension], "obstacle": str(int(dimension == 0))}
    SubElement(settings, "rendering", room, drawLabels="1", mergeLines="1")
