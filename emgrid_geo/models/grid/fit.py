"""Fit an EM-grid to a city."""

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
from emgrid_geo.city.border.division import Border, Division, divide_city
from emgrid_geo.city.city import City
from emgrid_geo.city.lattice import Lattice
from emgrid_geo.city.obstacles import find_obstacles
from emgrid_geo.city.street_grid import StreetSurvey, survey_streets
from emgrid_geo.models.grid.city_grid import CityGrid
from emgrid_geo.models.grid.geometry_record import Fitting
from emgrid_geo.models.grid.quality import AMPLE_GRID_SHARE, measure_shares, rate
from emgrid_geo.models.grid.spacing import SPACINGS, Layout, lay_out
from emgrid_geo.models.grid.straighten import Straightened, course_of, straighten
from emgrid_geo.models.grid.vertices import inside_mask

_MOST_WRONG_SIDE = 0.10


def fit_grid(
    city: City,
    border: Border = "heights",
    *,
    urban_side: str = "auto",
    spacing: str = "streets",
    block: float | None = None,
    bearing: float | None = None,
) -> CityGrid:
    """Lay rows and columns on a city's streets, and make the border one of the columns.

    Streets that form no grid get an even one, `fit == "poor"` and a warning.

    Args:
        city: What `City.read` or `City.download` gave.
        border: A line or a river polygon, as a file or a geometry; `"river"` or `"river:NAME"`;
            `"heights"`; `"all-urban"` or `"all-open"`.
        urban_side: `"auto"` for the taller side, or `"north"`, `"east"`, `"south"` or `"west"`.
        spacing: `"streets"`; `"uniform"` for one block length; `"buildings"` for one line a house.
        block: Metres between lines, in place of what is measured. It makes the grid even.
        bearing: Compass degrees of the columns, in place of the streets' own. A border may add quarter turns.
    """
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
        fitting = _describe(layout, columns, division, streets, area)
        _warn_of_misfit(fitting, streets, bearing)
    return CityGrid(
        city=city,
        obstacles=find_obstacles(city),
        warnings=record.warnings,
        inputs=record.inputs,
        _fitting=fitting,
    )


def _check_options(city: object, spacing: object, block: object, bearing: object) -> None:
    def is_number(value: object) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)

    if not isinstance(city, City):
        raise InputError(
            f"A City is needed, not a {type(city).__name__}. Make one with City.read or City.download."
        )
    if spacing not in SPACINGS:
        raise InputError(f"The spacing is {spacing!r}. Give --spacing streets, uniform or buildings.")
    if block is not None and not (is_number(block) and isinstance(block, Real) and float(block) > 0):
        raise InputError(f"The block length is {block!r}. Give --block in metres, above 0.")
    if bearing is not None and not is_number(bearing):
        raise InputError(f"The bearing is {bearing!r}. Give --bearing in degrees clockwise from north.")


def _check_vertices(lattice: Lattice, area: BaseGeometry) -> None:
    GRID_VERTICES.check(len(lattice.rows) * len(lattice.cols), "The grid has")
    if not inside_mask(lattice, area).any():
        raise InputError(
            "No vertex of the grid lies inside the area. Choose a larger area or a shorter --block."
        )


def _describe(
    layout: Layout, columns: Straightened, division: Division, streets: StreetSurvey, area: BaseGeometry
) -> Fitting:
    lattice = Lattice(columns.lattice.bearing % 360 % 360, columns.lattice.cols, columns.lattice.rows)
    meant_for_streets = np.delete(lattice.cols, columns.border - 1) if columns.is_added else lattice.cols
    on_street, covered = measure_shares(lattice.with_cols(meant_for_streets), streets.pieces, area)
    undivided = "" if division.line is not None else "open" if division.urban.is_empty else "urban"
    return Fitting(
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


def _warn_of_misfit(fitting: Fitting, streets: StreetSurvey, bearing: float | None) -> None:
    airspace = "Use --model airspace, which follows the real"
    if not streets.has_grid:
        where = "" if bearing is None else f" at --bearing {bearing:g}"
        cause = (
            f"the streets form no grid{where} (only {fitting.grid_share:.0%} of their length follows one)"
            if streets.pieces.inside.any()
            else "the area has no streets"
        )
        warn(f"The fit is poor: {cause}, so an even {fitting.block_m:g} m grid stands in. {airspace} city.")
    elif fitting.fit == "poor":
        remedy = "" if fitting.spacing == "streets" else " Or use --spacing streets, without --block."
        warn(
            f"The fit is poor: {fitting.on_street:.0%} of the lines lie on a street, and they cover "
            f"{fitting.streets_covered:.0%} of the streets. {airspace} streets.{remedy}"
        )
    if streets.second is not None:
        warn(
            f"The area holds two street grids. The fitted, dominant one covers {fitting.grid_share:.0%} "
            f"of the streets; the other covers {fitting.second_share:.0%}, at --bearing "
            f"{round(streets.second.lattice.bearing) % 90}. Choose a smaller area, or use --model airspace."
        )
    elif streets.has_grid and fitting.grid_share < AMPLE_GRID_SHARE:
        warn(
            f"The dominant street grid covers only {fitting.grid_share:.0%} of the streets. "
            "Choose a smaller area, or use --model airspace."
        )
    if fitting.wrong_side > _MOST_WRONG_SIDE:
        warn(
            f"Straightening the border to one column puts {fitting.wrong_side:.0%} of the area on the "
            f"wrong side. {airspace} border."
        )
