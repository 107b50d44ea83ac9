"""Every flag, with its help, in the groups that commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer


def _flag(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


_AREA, _DATA, _BORDER, _GRID = "Area (give one)", "Map data", "Border", "Grid"
_CUSTOMERS, _AIR, _FLEET, _OUTPUT = "Customers", "Flight", "Depots and drone", "Output"


@dataclass(frozen=True)
class AreaFlags:
    bbox: Annotated[str | None, _flag(_AREA, "W,S,E,N", "A box in degrees, longitude first.")] = None
    area: Annotated[
        Path | None, _flag(_AREA, "FILE", "A polygon. A drawing's border and no-fly zones are used too.")
    ] = None
    place: Annotated[str | None, _flag(_AREA, "NAME", "A place to geocode.")] = None
    city: Annotated[str | None, _flag(_AREA, "PRESET", "One of `emgrid cities`.")] = None
    osm: Annotated[
        list[Path] | None,
        _flag(
            _DATA,
            "FILE",
            "Read this instead of downloading: .osm, .osm.pbf, Overpass JSON, GraphML, .emgrid. Repeatable.",
        ),
    ] = None
    buildings: Annotated[Path | None, _flag(_DATA, "FILE", "The city's own building footprints.")] = None
    height_column: Annotated[
        str | None, _flag(_DATA, "COLUMN", "Their height or storeys, where it is not recognised.")
    ] = None
    overpass_url: Annotated[str | None, _flag(_DATA, "URL", "Download from another Overpass server.")] = None


@dataclass(frozen=True)
class BorderFlags:
    border: Annotated[
        str | None,
        _flag(_BORDER, "B", "A line file, river, river:NAME, heights (default), all-urban or all-open."),
    ] = None
    urban_side: Annotated[
        Literal["auto", "north", "east", "south", "west"] | None,
        _flag(_BORDER, "SIDE", "auto (default: the taller side), north, east, south or west."),
    ] = None


@dataclass(frozen=True)
class GridFlags:
    spacing: Annotated[
        Literal["streets", "uniform", "buildings"],
        _flag(_GRID, "KIND", "streets, uniform (one block length) or buildings (house to house)."),
    ] = "streets"
    block: Annotated[float | None, _flag(_GRID, "M", "The block length of an even grid.")] = None
    bearing: Annotated[
        float | None, _flag(_GRID, "DEGREES", "The streets' bearing, clockwise from north.")
    ] = None
    grid: Annotated[Path | None, _flag(_AREA, "FILE", "A grid and its city, from `emgrid fit --save`.")] = (
        None
    )


@dataclass(frozen=True)
class CustomerFlags:
    customers: Annotated[
        str | None,
        _flag(_CUSTOMERS, "C", "A file, buildings or random:N. Left out, every vertex in the area."),
    ] = None
    weight: Annotated[str | None, _flag(_CUSTOMERS, "COLUMN", "Parcels a customer.")] = None
    lon: Annotated[
        str | None, _flag(_CUSTOMERS, "COLUMN", "Longitude or easting, where it is not recognised.")
    ] = None
    lat: Annotated[str | None, _flag(_CUSTOMERS, "COLUMN", "Latitude or northing, likewise.")] = None
    crs: Annotated[str | None, _flag(_CUSTOMERS, "CODE", "Of tables that state none, such as EPSG:3435.")] = (
        None
    )
    seed: Annotated[int, _flag(_CUSTOMERS, "N", "For random:N.")] = 0


@dataclass(frozen=True)
class FlightFlags:
    model: Annotated[
        Literal["grid", "airspace"],
        _flag(_AIR, "KIND", "grid (the paper's) or airspace (routes that clear the buildings)."),
    ] = "grid"
    altitude: Annotated[float, _flag(_AIR, "M", "Above ground.")] = 60
    no_fly: Annotated[Path | None, _flag(_AIR, "FILE", "Polygons that no route may touch.")] = None
    assumed_height: Annotated[float, _flag(_AIR, "M", "For buildings of unknown height.")] = 0
    zones: Annotated[
        str | None, _flag(_AIR, "FILE|auto", "Airspace: open and urban polygons, in place of a border.")
    ] = None
    clearance: Annotated[float | None, _flag(_AIR, "M", "Airspace: kept beside obstacles (default 5).")] = (
        None
    )


@dataclass(frozen=True)
class FleetFlags:
    method: Annotated[
        str,
        _flag(
            _FLEET,
            "NAME",
            "exact, or one of the paper's: opt-p, s-opt-p, cemb-p, cmeb-p, cmall-p; "
            "without customers also opt-f, best-f, cemb-f, cmeb-f, cmall-f.",
        ),
    ] = "exact"
    depots: Annotated[int | None, _flag(_FLEET, "P", "How many, existing ones included (default 1).")] = None
    sites: Annotated[Path | None, _flag(_FLEET, "FILE", "Choose among these points only.")] = None
    existing: Annotated[Path | None, _flag(_FLEET, "FILE", "Depots that are built and stay.")] = None
    objective: Annotated[
        Literal["total", "longest"], _flag(_FLEET, "KIND", "Minimise the total km, or the longest flight.")
    ] = "total"
    time_limit: Annotated[float, _flag(_FLEET, "S", "For the search among several depots.")] = 60
    drone: Annotated[str | None, _flag(_FLEET, "D", "matrice-300 (default), paper, or a TOML file.")] = None
    parcel_kg: Annotated[
        float | None, _flag(_FLEET, "KG", "The heaviest parcel, checked against the payload.")
    ] = None


Out = Annotated[Path, _flag(_OUTPUT, "DIR", "The folder for the results.")]
Json = Annotated[bool, _flag(_OUTPUT, None, "Print summary.json alone on standard output.", "--json")]
Missions = Annotated[bool, _flag(_OUTPUT, None, "Write a flight mission for each delivery.", "--missions")]
Heat = Annotated[bool, _flag(_OUTPUT, None, "Add a layer with the cost of a depot on each site.", "--heat")]
Charts = Annotated[
    bool | None,
    _flag(
        _OUTPUT,
        None,
        "Tables and plots of km against deliveries and depots (default: with several depots or a --drone).",
        "--charts/--no-charts",
    ),
]
Save = Annotated[
    Path | None, _flag(_OUTPUT, "FILE", "Keep the city and grid in one .emgrid file, for --grid.")
]
