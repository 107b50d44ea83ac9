"""Fit an EM-grid to a city's streets, and rate the fit."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
import shapely
from shapely import LineString
from shapely.geometry.base import BaseGeometry
from shapely.ops import substring

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import GRID_VERTICES
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import recording, warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.units import option_amount
from emgrid_geo.city.border.division import Border, Division, divide_city
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles.obstacles import find_obstacles
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.city.streets.lattice import NEAR_M, ColumnIntervals, Lattice, nearest_index, pad_area
from emgrid_geo.city.streets.street_grid import StreetPieces, StreetSurvey, survey_streets
from emgrid_geo.models.flight_model import airspace_option
from emgrid_geo.models.grid.city_grid import CityGrid
from emgrid_geo.models.grid.grid_geometry import AMPLE_GRID_SHARE, GridGeometry, inside_mask
from emgrid_geo.models.grid.grid_lines import (
    SPACINGS,
    GridLines,
    Straightened,
    course_of,
    lay_out,
    straighten,
)

_MOST_WRONG_SIDE = 0.10

_GOOD_SHARE = 0.75
_POOR_SHARE = 0.35
_MOST_SECOND_SHARE = 0.2
"""Under a quarter, since a second grid's share counts only the streets that lie on its long lines."""


def fit_grid(
    city: City,
    border: Border = "heights",
    *,
    urban_side: str = "auto",
    spacing: str = "streets",
    block: float | str | None = None,
    bearing: float | str | None = None,
) -> CityGrid:
    """Fit a Euclidean-Manhattan grid (EM-grid) to a city's streets.

    The rows and columns are laid on the dominant street grid, and the border becomes one of the columns. If
    the streets form no grid, an even one stands in, with ``fit == "poor"`` and a warning.

    Parameters
    ----------
    city : City
        The map data, from `City.read` or `City.download`.
    border : str, file, GeoDataFrame or geometry, default "heights"
        What divides the open side from the urban side. Give a line or a river polygon; ``"river"`` or
        ``"river:NAME"`` for a river in the map data; ``"heights"`` for the street that best divides tall
        buildings from low ones; or ``"all-urban"`` or ``"all-open"``.
    urban_side : {"auto", "north", "east", "south", "west"}, default "auto"
        Which side of the border is urban. ``"auto"`` takes the side with the taller buildings.
    spacing : {"streets", "uniform", "buildings"}, default "streets"
        Put the lines on the streets, one block length apart, or one house apart.
    block : float or str, optional
        Metres between lines, in place of the measured length. It makes the grid even.
    bearing : float or str, optional
        Compass degrees of the columns, in place of the streets' own. A border may add quarter turns.

    Returns
    -------
    CityGrid
        A flight model for `plan_deliveries` and `compare`.

    Raises
    ------
    InputError
        If an argument is not valid, or the border does not divide the area.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> sample = em.load_preset("helsinki")
    >>> grid = em.fit_grid(sample.city(), sample.border, urban_side="south")
    >>> grid.rows, grid.cols, grid.border
    (6, 11, 3)
    """
    block, bearing = option_amount("block", block), option_amount("bearing", bearing)
    _check_options(city, spacing, block, bearing)
    block, bearing = (None if value is None else float(value) for value in (block, bearing))
    with recording(city) as record, progress("Fitting the grid"):
        area, streets = city.metric.area, survey_streets(city, bearing)
        layout = lay_out(city, streets, spacing, block, streets.dominant.lattice.bearing)
        division = divide_city(city, border, urban_side=urban_side, lines=layout.lattice)
        if division.line is not None and bearing is None and not streets.has_grid:
            # With no streets to follow, the columns are free to follow the border.
            layout = lay_out(city, streets, spacing, block, course_of(division.line, area))
        columns = straighten(layout, division, area)
        _check_vertices(columns.lattice, area)
        geometry = _describe(layout, columns, division, streets, area)
        _warn_of_misfit(geometry, streets, bearing)
    return CityGrid(
        city=city,
        obstacles=find_obstacles(city, FlightRules()),
        warnings=record.warnings,
        inputs=record.inputs,
        _geometry=geometry,
    )


def _check_options(city: object, spacing: object, block: object, bearing: object) -> None:
    def is_number(value: object) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)

    if not isinstance(city, City):
        raise InputError(
            f"A City is needed, not a {type(city).__name__}. Make one with City.read or City.download."
        )
    if spacing not in SPACINGS:
        raise InputError(
            f"The spacing is {spacing!r}. Give {option('spacing')} as streets, uniform or buildings."
        )
    if block is not None and not (is_number(block) and isinstance(block, Real) and float(block) > 0):
        raise InputError(
            f"The block length is {block!r}. Give {option('block')} as a positive number of metres."
        )
    if bearing is not None and not is_number(bearing):
        raise InputError(
            f"The bearing is {bearing!r}. Give {option('bearing')} in degrees clockwise from north."
        )


def _check_vertices(lattice: Lattice, area: BaseGeometry) -> None:
    GRID_VERTICES.check(len(lattice.rows) * len(lattice.cols), "The grid has")
    if not inside_mask(lattice, area).any():
        raise InputError(
            "No vertex of the grid lies inside the area. "
            f"Choose a larger area or a shorter {option('block')}."
        )


def _describe(
    layout: GridLines, columns: Straightened, division: Division, streets: StreetSurvey, area: BaseGeometry
) -> GridGeometry:
    lattice = Lattice(columns.lattice.bearing % 360 % 360, columns.lattice.cols, columns.lattice.rows)
    meant_for_streets = np.delete(lattice.cols, columns.border - 1) if columns.is_added else lattice.cols
    on_street, covered = measure_shares(lattice.with_cols(meant_for_streets), streets.pieces, area)
    undivided = "" if division.line is not None else "open" if division.urban.is_empty else "urban"
    return GridGeometry(
        lattice=lattice,
        border=columns.border,
        drawn=_true_shape(division, area),
        undivided=undivided,
        evidence=division.evidence,
        spacing=layout.spacing,
        block_m=layout.block,
        fit=rate(min(on_street, covered), streets, is_all_open=undivided == "open"),
        on_street=on_street,
        streets_covered=covered,
        grid_share=streets.dominant.share,
        second_share=streets.second.share if streets.second else 0.0,
        wrong_side=columns.wrong_side,
    )


def _true_shape(division: Division, area: BaseGeometry) -> LineString | None:
    """A drawn border from where it first enters the area to where it last leaves."""
    line = division.line
    if line is None or not division.is_drawn:
        return None
    marks = shapely.line_locate_point(line, shapely.points(shapely.get_coordinates(line.intersection(area))))
    return LineString(substring(line, np.min(marks), np.max(marks)).coords)


def _warn_of_misfit(geometry: GridGeometry, streets: StreetSurvey, bearing: float | None) -> None:
    airspace = f"Use {airspace_option()}, which follows the real"
    if not streets.has_grid:
        where = "" if bearing is None else f" at a bearing of {bearing:g}°"
        cause = (
            f"the streets form no grid{where} (only {geometry.grid_share:.0%} of their length follows one)"
            if streets.pieces.inside.any()
            else "the area has no streets"
        )
        warn(f"The fit is poor: {cause}, so an even {geometry.block_m:g} m grid stands in. {airspace} city.")
    elif geometry.fit == "poor":
        remedy = (
            ""
            if geometry.spacing == "streets"
            else f" Or use {option('spacing', 'streets')}, without {option('block')}."
        )
        warn(
            f"The fit is poor: {geometry.on_street:.0%} of the lines lie on a street, and they cover "
            f"{geometry.streets_covered:.0%} of the streets. {airspace} streets.{remedy}"
        )
    if streets.second is not None:
        warn(
            f"The area holds two street grids. The fitted, dominant one covers {geometry.grid_share:.0%} "
            f"of the streets; the other covers {geometry.second_share:.0%}, and "
            f"{option('bearing', round(streets.second.lattice.bearing) % 90)} fits that one. "
            f"Choose a smaller area, or use {airspace_option()}."
        )
    elif streets.has_grid and geometry.grid_share < AMPLE_GRID_SHARE:
        warn(
            f"The dominant street grid covers only {geometry.grid_share:.0%} of the streets. "
            f"Choose a smaller area, or use {airspace_option()}."
        )
    if geometry.wrong_side > _MOST_WRONG_SIDE:
        warn(
            f"Straightening the border to one column puts {geometry.wrong_side:.0%} of the area on the "
            f"wrong side. {airspace} border."
        )


def measure_shares(lattice: Lattice, pieces: StreetPieces, area: BaseGeometry) -> tuple[float, float]:
    """Inside the area: the share of line length near a street, and of street length near a line."""
    paved = drawn = 0.0
    covered = np.zeros(len(pieces.xy), dtype=bool)
    for turn in (lattice, lattice.turned()):
        col, start, end = turn.chords(pad_area(area))
        paved += float(ColumnIntervals.near(turn, pieces.xy).between(col, start, end).sum())
        drawn += float((end - start).sum())
        across = turn.from_map(pieces.xy)[:, 0]
        covered |= np.abs(across - turn.cols[nearest_index(turn.cols, across)]) <= NEAR_M
    lengths = pieces.length * pieces.inside
    return min(paved / (drawn or 1), 1.0), float(lengths[covered].sum() / (lengths.sum() or 1))


def rate(least_share: float, streets: StreetSurvey, *, is_all_open: bool) -> str:
    """`good`, `fair` or `poor`. Where all flights are straight, missing the streets does little harm."""
    if not streets.has_grid or (least_share < _POOR_SHARE and not is_all_open):
        return "poor"
    is_one_grid = streets.dominant.share >= AMPLE_GRID_SHARE and (
        streets.second is None or streets.second.share < _MOST_SECOND_SHARE
    )
    return "good" if least_share >= _GOOD_SHARE and is_one_grid else "fair"
