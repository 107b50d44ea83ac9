"""Draw the area, the border and no-fly zones in a notebook."""

from __future__ import annotations

import math
import warnings
from typing import Any, cast

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import EMGridError, EMGridWarning, InputError, MissingExtraError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.text import counted, html_summary
from emgrid_geo.city.border.division import border_keyword
from emgrid_geo.city.city import City
from emgrid_geo.maps import palette
from emgrid_geo.maps.drawing import roles
from emgrid_geo.maps.drawing.roles import Backdrop, Feature, Where
from emgrid_geo.maps.scene import model_groups
from emgrid_geo.maps.scene.marks import Bounds, Group, Mark, Style, pad_bounds
from emgrid_geo.maps.web.page import CREDIT_LINK, MAX_ZOOM, list_html, tile_layer
from emgrid_geo.readers.boundaries import read_area, read_border, read_no_fly
from emgrid_geo.readers.vectors import ShapeSource

_BASEMAP_VERTICES = 150_000
_MAP_WIDTH_PX, _MAP_HEIGHT_PX = 680, 520
_PAPER_M = 50_000
_PANES = {"city": {"zIndex": 300}, "grid": {"zIndex": 350}}


def draw(
    where: Where = None,
    *,
    border: str | ShapeSource | None = None,
    no_fly: ShapeSource | None = None,
    fit: bool = True,
    urban_side: str = "auto",
    tiles: str | None = None,
) -> Drawing:
    """Open a notebook map on which to draw the area, the border and no-fly zones.

    Parameters
    ----------
    where : City, area, (longitude, latitude) or None, optional
        Where the map starts. A city is drawn from its own data and needs no tiles. An area is a
        (west, south, east, north) box, a polygon or a file. A city or an area is the drawing's area until
        another is drawn. By default the map shows the world.
    border : str, shapes or file, optional
        A border to start from, or a keyword of `fit_grid` that holds until a line is drawn.
    no_fly : shapes or file, optional
        No-fly zones to start from.
    fit : bool, default True
        With a city, fit and show the grid whenever the border changes.
    urban_side : str, default "auto"
        The side of the border on which that grid follows the streets, as in `fit_grid`.
    tiles : str, optional
        The name of a tile provider, or a URL template. Without a city the default is OpenStreetMap.

    Returns
    -------
    Drawing
        The map, whose `area`, `border` and `no_fly` always hold what is drawn at that moment.

    Raises
    ------
    InputError
        If a shape cannot be read, or the centre lies off the map.
    EMGridError
        If the `notebook` extra is not installed.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> drawing = em.draw((24.935, 60.164, 24.953, 60.177), border="all-urban")
    >>> drawing
    Drawing: an area, all-urban, 0 no-fly zones
    >>> drawing.area.bounds
    (24.935, 60.164, 24.953, 60.177)
    """
    try:
        import ipyleaflet  # noqa: F401
    except ImportError as error:
        raise MissingExtraError(
            'Drawing in a notebook needs ipyleaflet. Install the `notebook` extra: pip install ".[notebook]" '
            "in the project's folder. Outside a notebook, use the command `emgrid draw`."
        ) from error
    backdrop = Backdrop.of(where)
    features = roles.features_of("area", backdrop.area)
    keyword = str(border) if border_keyword(border) else None
    if border is not None and keyword is None:
        features += roles.features_of("border", read_border(border))
    if no_fly is not None:
        zones = read_no_fly(no_fly)
        for name, zone in zip(zones["name"], zones.geometry, strict=True):
            features += roles.features_of("no_fly", zone, name)
    if where is None and features:
        west, south, east, north = GeoDataFrame.from_features(features).total_bounds.tolist()
        backdrop = Backdrop((west, south, east, north))
    return Drawing(backdrop, features, keyword, urban_side if fit else None, tiles)


class Drawing:
    """The shapes on a map made by `draw`, as they stand now. It shows itself in a notebook.

    Attributes
    ----------
    map : ipyleaflet.Map
        The map itself, to which you can add layers of your own.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> [round(degrees, 2) for degrees in em.draw((24.94, 60.17)).map.center]
    [60.17, 24.94]
    """

    def __init__(
        self,
        backdrop: Backdrop,
        features: list[Feature],
        keyword: str | None,
        urban_side: str | None,
        tiles: str | None,
    ) -> None:
        import ipyleaflet
        import ipywidgets

        self._city, self._keyword, self._urban_side = backdrop.city, keyword, urban_side
        self._fitted_to: object = None
        self._fit_report = ""
        self.map = _new_map(backdrop, tiles)
        self._grid = ipyleaflet.LayerGroup()
        self._toolbar = ipyleaflet.DrawControl(data=features, circlemarker={}, **roles.TOOLS)
        self._choice = ipywidgets.Dropdown(
            options=list(roles.ROLE_CHOICES.items()),
            description=roles.CHOICE_LABEL,
            style={"description_width": "initial"},
            layout={"width": "max-content"},
        )
        self._status = ipywidgets.HTML()
        self.map.add(self._grid).add(self._toolbar)
        instructions = ipywidgets.HTML(
            f'<div style="line-height:1.4">{list_html("steps", roles.INSTRUCTIONS)}</div>'
        )
        self._box = ipywidgets.VBox([instructions, self._choice, self.map, self._status])
        self._toolbar.observe(self._on_change, "data")
        self._refresh()

    @property
    def area(self) -> BaseGeometry:
        """Get the drawn area, for `City.download` or `City.read`.

        Returns
        -------
        shapely.Polygon or shapely.MultiPolygon
            The area in longitude and latitude.

        Raises
        ------
        InputError
            If no area is drawn yet.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> em.draw((24.935, 60.164, 24.953, 60.177)).area.geom_type
        'Polygon'
        """
        if not (parts := self._shapes("area")):
            raise InputError("No area is drawn yet. Draw a rectangle on the map, then run this again.")
        return read_area(parts)

    @property
    def border(self) -> BaseGeometry | str:
        """Get the drawn border, for `fit_grid` or `build_airspace`.

        Returns
        -------
        shapely.LineString or str
            The line in longitude and latitude or, until one is drawn, the keyword given to `draw`.

        Raises
        ------
        InputError
            If no border is drawn yet and no keyword was given.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> em.draw(border="all-open").border
        'all-open'
        """
        if parts := self._shapes("border"):
            return read_border(parts)
        if self._keyword is None:
            raise InputError("No border is drawn yet. Draw a line across the area, then run this again.")
        return self._keyword

    @property
    def no_fly(self) -> GeoDataFrame | None:
        """Get the drawn no-fly zones, for `plan_deliveries` or `build_airspace`.

        Returns
        -------
        geopandas.GeoDataFrame or None
            Polygons with a `name`, or None if no zone is drawn.

        Examples
        --------
        >>> import emgrid_geo as em, shapely
        >>> len(em.draw(no_fly=shapely.box(24.94, 60.17, 24.942, 60.171)).no_fly)
        1
        """
        zones = [each for each in self._toolbar.data if each["properties"].get("role") == "no_fly"]
        if not zones:
            return None
        names = [zone["properties"].get("name") for zone in zones]
        return read_no_fly(GeoDataFrame({"name": names}, geometry=self._shapes("no_fly"), crs=WGS84))

    def __repr__(self) -> str:
        return f"Drawing: {self._inventory()}"

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, Any]:
        return {**self._box._repr_mimebundle_(**kwargs), "text/plain": repr(self)}

    def _shapes(self, role: str) -> list[BaseGeometry]:
        return roles.shapes_of(self._toolbar.data, role)

    def _inventory(self) -> str:
        area = "an area" if self._shapes("area") else "no area yet"
        border = "a border" if self._shapes("border") else self._keyword or "no border yet"
        return f"{area}, {border}, {counted(len(self._shapes('no_fly')), 'no-fly zone')}"

    def _on_change(self, _: object) -> None:
        kept = [each for each in self._toolbar.data if "role" in each["properties"]]
        fresh = [each for each in self._toolbar.data if "role" not in each["properties"]]
        if not fresh:
            self._refresh()
            return
        for feature in fresh:
            parts = roles.adopt(feature, self._choice.value)
            replaced = {part["properties"]["role"] for part in parts} - {"no_fly"}
            kept = [each for each in kept if each["properties"]["role"] not in replaced] + parts
        self._choice.value = ""
        self._toolbar.data = kept  # which calls this again

    def _refresh(self) -> None:
        border = self._shapes("border") or self._keyword
        if self._city is not None and self._urban_side is not None and border != self._fitted_to:
            self._fitted_to = border
            self._grid.clear()
            self._fit_report = self._show_grid(self._city, self._urban_side) if border else ""
        report = html_summary(f"Drawn: {self._inventory()}", []) + self._fit_report
        self._status.value = f'<div class="emgrid-status" style="line-height:1.4">{report}</div>'

    def _show_grid(self, city: City, urban_side: str) -> str:
        """Draw the fitted grid, and return a report of it or of what went wrong."""
        from emgrid_geo.models.grid.fit import fit_grid

        self._status.value = "Fitting the grid ..."
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", EMGridWarning)  # the report shows them
                grid = fit_grid(city, self.border, urban_side=urban_side)
        except EMGridError as error:
            return html_summary("No grid fits", [], [str(error)])
        layers = grid.layers()
        columns = layers["border"][layers["border"]["kind"] == "column"]
        groups = [
            model_groups.side_group(layers["zones"]),
            model_groups.grid_group(layers["grid"]),
            model_groups.border_group(columns),
        ]
        self._grid.layers = _vector_layers(groups, "grid")
        return html_summary(
            grid.title, grid.facts(), [each for each in grid.warnings if each not in city.warnings]
        )


def _new_map(backdrop: Backdrop, tiles: str | None) -> Any:
    import ipyleaflet

    groups = backdrop.scene(_BASEMAP_VERTICES).groups
    layers = _vector_layers([group for group in groups if group.name not in ("terrain", "names")], "city")
    if tiles is not None or backdrop.city is None:
        base = tile_layer(tiles or "OpenStreetMap")
        options = {key: base.options[key] for key in ("attribution", "max_zoom", "max_native_zoom")}
        layers.insert(0, ipyleaflet.TileLayer(url=base.tiles, **options))
    else:  # Leaflet's own grey would hide the streets
        sheet = Mark(
            Style("area", palette.PAPER), np.array([shapely.box(*pad_bounds(backdrop.bounds, _PAPER_M))])
        )
        layers[:0] = _vector_layers([Group("paper", "Paper", [sheet])], "city")
    west, south, east, north = backdrop.bounds
    return ipyleaflet.Map(
        center=((south + north) / 2, (west + east) / 2),
        zoom=_zoom_to_fit(backdrop.bounds),
        zoom_snap=0.25,
        max_zoom=MAX_ZOOM,
        scroll_wheel_zoom=True,
        panes=_PANES,
        layers=layers,
        attribution_control=False,
        controls=[
            ipyleaflet.ScaleControl(position="bottomleft", imperial=False),
            ipyleaflet.AttributionControl(position="bottomright", prefix=CREDIT_LINK),
        ],
        layout={"height": f"{_MAP_HEIGHT_PX}px"},
    )


def _zoom_to_fit(bounds: Bounds) -> float:
    west, south, east, north = bounds
    tall = (north - south) / math.cos(math.radians((south + north) / 2))
    degrees_a_pixel = 1.1 * max((east - west) / _MAP_WIDTH_PX, tall / _MAP_HEIGHT_PX)
    return math.floor(4 * math.log2(360 / 256 / degrees_a_pixel)) / 4


def _vector_layers(groups: list[Group], pane: str) -> list[Any]:
    import ipyleaflet

    layers = []
    for mark in (mark for group in groups for mark in group.marks):
        style, parts = mark.style, shapely.get_parts(mark.shapes)
        if not len(parts := parts[~shapely.is_empty(parts)]):
            continue
        is_area = style.form == "area"
        shape = (
            shapely.multipolygons(shapely.orient_polygons(parts))
            if is_area
            else shapely.multilinestrings(parts)
        )
        options = {
            "stroke": not is_area,
            "color": style.stroke or style.fill,
            "weight": style.width,
            "opacity": style.opacity,
            "fillOpacity": style.opacity,
            "fillRule": "nonzero",
            "dashArray": " ".join(map(str, style.dash)) or None,
            "interactive": False,
            "pane": pane,
        }
        feature = {
            "type": "Feature",
            "properties": {"style": options},
            "geometry": mapping(cast("BaseGeometry", shape)),
        }
        layers.append(ipyleaflet.GeoJSON(data=feature))
    return layers
