"""How each layer looks in QGIS. A style holds our own words and numbers only, never the user's text."""

from geopandas import GeoDataFrame

from emgrid_geo.export.qgis.qml import Rule, fill, line, marker, qml_document
from emgrid_geo.maps import palette

_CROWD = 3_000
"""More points than this are drawn smaller."""

_PLAIN = (marker("circle", palette.GRID, 1.5), line(palette.GRID, 0.3), fill(palette.GRID, 0.3, width=0.2))
_FIXED = {
    "parks": [Rule("Park", "", [fill(palette.PARK)])],
    "water": [Rule("Water", "", [fill(palette.WATER)])],
    "waterways": [Rule("Waterway", "", [line(palette.WATER, 0.8)])],
    "streets": [Rule("Street", 'NOT "tunnel"', [line(palette.STREET, 0.4)])],
    "area": [Rule("Area", "", [fill(palette.AREA, brush="no", width=0.2)])],
    "zones": [
        Rule("Open: straight flight", "\"side\" = 'open'", [fill(palette.OPEN, palette.ZONE_OPACITY)]),
        Rule("Urban: along streets", "\"side\" = 'urban'", [fill(palette.URBAN, palette.ZONE_OPACITY)]),
    ],
    "border": [
        Rule("Border", "\"kind\" = 'drawn'", [line(palette.BORDER, 0.4, "dot")]),
        Rule("Border column", "\"kind\" = 'column'", [line(palette.BORDER, 0.5, "dash")]),
    ],
    "grid": [Rule("Grid", "", [line(palette.GRID, 0.18, opacity=0.7)])],
    "vertices": [Rule("Vertex in the area", '"inside"', [marker("circle", palette.GRID, 0.9, width=0)])],
    "corridors": [Rule("Flyable street", "", [line(palette.CORRIDOR, 0.22, opacity=0.6)])],
    "obstacles": [Rule("Obstacle", "", [fill(palette.OBSTACLE, 0.12, width=0.16)])],
    "no_fly": [
        Rule("No-fly zone", "", [fill(palette.NO_FLY, 0.1), fill(palette.NO_FLY, 0.7, "b_diagonal", 0.35)])
    ],
}


def layer_style(name: str, table: GeoDataFrame, dimension: int) -> str:
    """The layer's style as QML."""
    if name == "depots":
        label = '"label"' if "label" in table else "'Depot ' || \"depot\""
        return qml_document(dimension, _depots(table), label=label, title=label)
    if name == "customers":
        return qml_document(dimension, _customers(table), title='"label"')
    by_content = {"routes": _routes, "site_costs": _site_costs, "buildings": _buildings}
    rules = by_content[name](table) if name in by_content else _FIXED.get(name)
    return qml_document(dimension, rules or [Rule("", "", [_PLAIN[dimension]])])


def _depots(table: GeoDataFrame) -> list[Rule]:
    rules = [
        Rule(
            label,
            where,
            [marker("diamond", palette.HALO, 6.4), marker("diamond", colour, 5, palette.INK, 0.3)],
        )
        for label, where, colour in _by_depot(table)
    ]
    if table["existing"].any():
        rules.append(Rule("Already built", '"existing"', [marker("circle", palette.HALO, 1.5, palette.INK)]))
    return rules


def _customers(table: GeoDataFrame) -> list[Rule]:
    size, edge = (1.0, 0.0) if len(table) > _CROWD else (1.9, 0.2)
    served = [
        Rule(label, where, [marker("circle", colour, size, width=edge)])
        for label, where, colour in _by_depot(table)
    ]
    cross = marker("cross2", palette.UNSERVED, size + 0.3, palette.UNSERVED, 0.4)
    return [*served, Rule("Not served", "\"status\" <> 'served'", [cross])]


def _routes(table: GeoDataFrame) -> list[Rule]:
    flown = [Rule(label, where, [line(colour, 0.45)]) for label, where, colour in _by_depot(table)]
    return [*flown, Rule("Touches an obstacle", '"conflict"', [line(palette.CONFLICT, 0.45, "dash")])]


def _site_costs(table: GeoDataFrame) -> list[Rule]:
    size = 1.4 if len(table) > _CROWD else 3.2
    classes = _classes("extra_percent", palette.HEAT_BREAKS_PERCENT, "%")
    return [
        Rule(f"Extra km: {label.lower()}", where, [marker("square", colour, size, palette.GRID, 0.1)])
        for (label, where), colour in zip(classes, palette.HEAT, strict=True)
    ]


def _buildings(_: GeoDataFrame) -> list[Rule]:
    classes = [("Height unknown", '"height_m" IS NULL'), *_classes("height_m", palette.HEIGHT_BREAKS_M, " m")]
    colours = (palette.UNKNOWN_HEIGHT, *palette.HEIGHTS)
    return [Rule(*each, [fill(colour)]) for each, colour in zip(classes, colours, strict=True)]


def _by_depot(table: GeoDataFrame) -> list[tuple[str, str, str]]:
    """A label, a condition and a colour for each depot, or for each colour once they repeat."""
    last, colours = int(table["depot"].to_numpy(dtype=int, na_value=1).max(initial=1)), len(palette.DEPOTS)
    classes = []
    for depot in range(1, min(last, colours) + 1):
        sharing = [str(number) for number in range(depot, last + 1, colours)]
        listed = ", ".join(sharing if len(sharing) <= 3 else [*sharing[:3], "…"])
        where = f'"depot" % {colours} = {depot % colours}'
        classes.append((f"Depot{'s' * (len(sharing) > 1)} {listed}", where, palette.depot_colour(depot)))
    return classes


def _classes(column: str, breaks: tuple[int, ...], unit: str) -> list[tuple[str, str]]:
    floors = ["", *(f'"{column}" >= {value}' for value in breaks)]
    ceilings = [*(f'"{column}" < {value}' for value in breaks), ""]
    return [
        (name.capitalize(), " AND ".join(filter(None, limits)))
        for name, *limits in zip(palette.class_names(breaks, unit), floors, ceilings, strict=True)
    ]
