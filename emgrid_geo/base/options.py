"""Every option, declared once. The command line, the QGIS plugin and the reference are made from these."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

Kind = Literal["text", "number", "integer", "choice", "switch", "file", "files", "folder"]
Layer = Literal["points", "lines", "polygons", "raster"]

AREA, MAP_DATA, BORDER, GRID, CUSTOMERS = "Area (give one)", "Map data", "Border", "Grid", "Customers"
AIRSPACE, DRONE, DEPOTS, OUTPUT = "Airspace", "Drone and weather", "Depots", "Output"
ASSESSMENT = "Is it worth flying?"


@dataclass(frozen=True)
class Option:
    """A flag of the command, which is also the keyword `name` of the Python call that owns it.

    A default of None means that the option may be left out; `help` then says what happens.
    """

    name: str
    kind: Kind
    group: str
    metavar: str | None
    help: str
    _: KW_ONLY
    default: Any = None
    choices: tuple[str, ...] = ()
    """The values of a choice; for text, the keywords that it takes. Saved QGIS models hold their places in
    this list, so new ones go at its end."""
    layer: Layer | None = None
    """What the file holds, where a GIS layer can stand in for it."""
    endings: tuple[str, ...] = ()
    """What may follow a file's name and a colon, to say how the file is read."""
    column_of: str | None = None
    """The option that gives the table, where this one may name a column."""
    unit: str | None = None
    """What a bare number counts. Text may state another unit of its kind, which `base.units` converts."""
    advanced: bool = False

    @property
    def takes_words(self) -> bool:
        """Whether it is a number that may have a unit, or for which a keyword or a column may stand."""
        return self.kind in ("number", "integer") and bool(self.unit or self.choices or self.column_of)

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


# fmt: off
_DECLARED = (
    Option("bbox", "text", AREA, "W,S,E,N", "A box in degrees, with longitude first."),
    Option("area", "file", AREA, "FILE",
           "A file of polygons. If it is a drawing, its border and no-fly zones are used too.",
           layer="polygons"),
    Option("place", "text", AREA, "NAME", "The name of a place, whose outline is looked up."),
    Option("city", "text", AREA, "PRESET", "A preset with its border. `emgrid cities` lists them.",
           advanced=True),
    Option("grid", "file", AREA, "FILE", "A grid and its city, as `emgrid fit --save` wrote them.",
           advanced=True),

    Option("osm", "files", MAP_DATA, "FILE",
           "Map data to read in place of a download: .osm, .osm.pbf, Overpass JSON, GraphML or .emgrid. "
           "It may be repeated."),
    Option("buildings", "file", MAP_DATA, "FILE",
           "The city's own buildings, in place of OpenStreetMap's: footprints, CityJSON or CityGML.",
           layer="polygons"),
    Option("height_column", "text", MAP_DATA, "COLUMN",
           "The column of those footprints with their height or storeys, where it is not recognised. "
           "It may end in :m, :ft or :storeys.", column_of="buildings", advanced=True),
    Option("terrain", "files", MAP_DATA, "FILE",
           "An elevation file such as a GeoTIFF or .hgt, which may end in :m or :ft, or download. It may be "
           "repeated. Without it, flat ground is assumed.", choices=("download",), layer="raster",
           endings=("m", "ft")),
    Option("surface", "files", MAP_DATA, "FILE",
           "Measured heights of all that stands on the ground: a surface model, or a LAS or LAZ point cloud. "
           "A canopy or normalised model ends in :above-ground. It may be repeated.", layer="raster",
           endings=("above-ground",)),
    Option("overpass_url", "text", MAP_DATA, "URL", "Another Overpass server to download from.",
           advanced=True),

    Option("border", "text", BORDER, "B",
           "What separates the open side from the urban side: a file with a line, river, river:NAME, "
           "heights, all-urban or all-open. By default it is the preset's or drawing's border, or heights.",
           choices=("heights", "river", "all-urban", "all-open"), layer="lines"),
    Option("urban_side", "choice", BORDER, "SIDE",
           "Which side of the border is urban. By default it is the preset's, or auto: the taller side.",
           choices=("auto", "north", "east", "south", "west")),

    Option("spacing", "choice", GRID, "KIND",
           "Where the grid's lines stand: on the streets, one uniform block apart, or from building to "
           "building.", default="streets", choices=("streets", "uniform", "buildings"), advanced=True),
    Option("block", "number", GRID, "M", "The block length of an even grid, in place of the measured one.",
           advanced=True, unit="m"),
    Option("bearing", "number", GRID, "DEGREES",
           "The streets' bearing, clockwise from north, in place of the measured one.", advanced=True,
           unit="degrees"),

    Option("customers", "text", CUSTOMERS, "C",
           "Whom to serve: a file of customers or of a population, buildings, homes, amenity:VALUE or "
           "random:N. By default it is every vertex or junction.",
           choices=("buildings", "random:50", "homes"), layer="points"),
    Option("weight", "text", CUSTOMERS, "COLUMN",
           "The column with each customer's number of parcels, or with a population's counts.",
           column_of="customers"),
    Option("population", "switch", CUSTOMERS, None,
           "Read the customers as counts by area, and share those among the buildings. By default the file's "
           "content decides.", advanced=True),
    Option("lon", "text", CUSTOMERS, "COLUMN",
           "The column with longitudes or eastings, where it is not recognised.", advanced=True),
    Option("lat", "text", CUSTOMERS, "COLUMN",
           "The column with latitudes or northings, where it is not recognised.", advanced=True),
    Option("crs", "text", CUSTOMERS, "CODE",
           "The coordinate system of tables, elevation files and point clouds that state none, such as "
           "EPSG:3435.", advanced=True),
    Option("encoding", "text", CUSTOMERS, "NAME",
           "The encoding of text files that state none, such as shift_jis. By default it is detected.",
           advanced=True),
    Option("seed", "integer", CUSTOMERS, "N", "The seed for random customers.", default=0, advanced=True),

    Option("model", "choice", AIRSPACE, "KIND",
           "The flight model: the paper's grid, or the airspace, whose routes go round obstacles.",
           default="grid", choices=("grid", "airspace")),
    Option("altitude", "number", AIRSPACE, "M",
           "The flight height above the ground, in metres or with a unit, such as 200ft.", default=60,
           unit="m"),
    Option("ceiling", "number", AIRSPACE, "M",
           "The greatest height above the ground to which a flight may climb. By default it is 120.",
           advanced=True, unit="m"),
    Option("no_fly", "file", AIRSPACE, "FILE", "Polygons that no route may touch, at any height.",
           layer="polygons"),
    Option("geozones", "files", AIRSPACE, "FILE",
           "Official zones with their heights and types: ED-269, ED-318, OpenAir, openAIP, an FAA facility "
           "map or another GIS layer. It may be repeated."),
    Option("authorised", "switch", AIRSPACE, None,
           "Let routes into the zones that need an authorisation, and list what each route needs.",
           default=False, advanced=True),
    Option("unknown_heights", "choice", AIRSPACE, "RULE",
           "What to do with buildings of unknown height: take them to be low and say so, or avoid those that "
           "could be tall.", default="low", choices=("low", "avoid")),
    Option("assumed_height", "number", AIRSPACE, "M", "The height to assume for buildings that have none.",
           default=0, advanced=True, unit="m"),
    Option("zones", "text", AIRSPACE, "FILE|auto",
           "For the airspace: open and urban polygons in place of a border, or auto to find them.",
           choices=("auto",), layer="polygons"),
    Option("clearance", "number", AIRSPACE, "M",
           "The distance to keep beside obstacles. A route that comes nearer is called tight.",
           default=5, advanced=True, unit="m"),

    Option("drop", "choice", AIRSPACE, "PLACE",
           "For the airspace: put parcels on open ground beside their buildings, or allow roofs that are not "
           "known to be pitched.", default="ground", choices=("ground", "roofs")),
    Option("drone", "text", DRONE, "D",
           "The aircraft: a TOML file, or the preset matrice-300, matrice-350, flycart-30 or "
           "paper. By default it is matrice-300.",
           choices=("matrice-300", "paper", "matrice-350", "flycart-30")),
    Option("parcel_kg", "number", DRONE, "KG",
           "The weight of a parcel: kilograms, a value such as 500g, or a column of the customers. By "
           "default it is the drone's full payload.", column_of="customers", unit="kg"),
    Option("wind", "number", DRONE, "M_S",
           "The speed of a steady wind, in metres per second or with a unit, such as 15kt.", default=0,
           unit="m/s"),
    Option("wind_from", "number", DRONE, "DEGREES",
           "Where the wind comes from: degrees clockwise from north, or a compass point such as NW.",
           default=0, unit="degrees"),
    Option("hours", "number", DRONE, "H",
           "The length of the working day, for the number of drones and batteries and a timetable.",
           unit="h"),
    Option("swap_min", "number", DRONE, "MIN", "The minutes that it takes to swap a battery.", default=2,
           advanced=True, unit="min"),
    Option("charge_min", "number", DRONE, "MIN", "The minutes that it takes to charge a battery.", default=60,
           advanced=True, unit="min"),

    Option("depots", "integer", DEPOTS, "P",
           "How many depots there are to be, existing ones included, or fewest for as few as reach "
           "everybody. By default it is one.", choices=("fewest",)),
    Option("sites", "text", DEPOTS, "S",
           "Where a depot may be built: a file of points, parking, roofs or amenity:VALUE. By default it is "
           "any junction or open ground.", choices=("parking", "roofs"), layer="points"),
    Option("existing", "file", DEPOTS, "FILE", "Depots that are already built and stay.", layer="points"),
    Option("objective", "choice", DEPOTS, "KIND",
           "What the depots are chosen for: the least total cost, the cheapest longest flight, or the "
           "coverage of the most parcels in time.",
           default="total", choices=("total", "longest", "coverage")),
    Option("cost", "choice", DEPOTS, "KIND", "What a flight costs: its kilometres, its time or its energy.",
           default="km", choices=("km", "time", "energy")),
    Option("within", "number", DEPOTS, "MIN",
           "The minutes from take-off to drop within which a parcel is in time.", unit="min"),
    Option("share", "text", DEPOTS, "SHARE",
           "The share of the parcels that the fewest depots must serve, such as 0.95 or 95%."),
    Option("capacity", "number", DEPOTS, "PARCELS",
           "The parcels that a depot can send: a number, or a column of the sites and existing depots.",
           column_of="sites", unit="parcels"),
    Option("method", "text", DEPOTS, "NAME",
           "The solver for one depot on a grid: exact, or the paper's opt-p, s-opt-p, cemb-p, cmeb-p or "
           "cmall-p. Without customers there are also opt-f, best-f, cemb-f, cmeb-f and cmall-f.",
           default="exact", advanced=True,
           choices=("exact", "opt-p", "s-opt-p", "cemb-p", "cmeb-p", "cmall-p",
                    "opt-f", "best-f", "cemb-f", "cmeb-f", "cmall-f")),
    Option("time_limit", "number", DEPOTS, "S",
           "The seconds after which the search returns the best depots so far.", default=60, advanced=True,
           unit="s"),
    Option("gap", "number", DEPOTS, "PERCENT",
           "Stop the search within this percentage of its lower bound. By default it goes on to a proof for "
           "a district. For a whole city it stops at 0.4, or a little more where routes bend much.",
           advanced=True, unit="%"),

    Option("road_from", "text", ASSESSMENT, "ORIGINS",
           "Compare each flight with a drive from the depots, or from the nearest of a file of points or of "
           "amenity:VALUE.", choices=("depots",), layer="points"),
    Option("launch_min", "number", ASSESSMENT, "MIN", "The minutes from an order to the drone's take-off.",
           default=0, unit="min"),
    Option("road_start_min", "number", ASSESSMENT, "MIN",
           "The minutes from an order to the start of a drive.", default=0, unit="min"),
    Option("road_factor", "number", ASSESSMENT, "FACTOR",
           "How many times as long a drive takes in traffic as on an empty road.", default=1, advanced=True),
    Option("weather", "file", ASSESSMENT, "FILE",
           "Hourly weather as EPW or CSV, to find the share of the hours in which the drone can fly."),
    Option("ground_risk", "file", ASSESSMENT, "FILE",
           "A population, for a pre-assessment of the risk to the people below the flights."),
    Option("people_column", "text", ASSESSMENT, "COLUMN",
           "The column or band of that population that holds the counts, if it is not recognised.",
           advanced=True),
    Option("out", "folder", OUTPUT, "DIR", "Where the results are written."),
    Option("missions", "switch", OUTPUT, None, "Write a flight mission for each delivery.", default=False),
    Option("autopilot", "choice", OUTPUT, "KIND", "The autopilot for which the missions are written.",
           default="ardupilot", choices=("ardupilot", "px4"), advanced=True),
    Option("heat", "switch", OUTPUT, None, "Add a layer with the cost of a depot on each site.",
           default=False, advanced=True),
    Option("charts", "switch", OUTPUT, None,
           "Write charts of the result against deliveries and depots. By default they are written for "
           "several depots or a chosen drone.", advanced=True),
    Option("save", "file", OUTPUT, "FILE", "Keep the city and its grid in one .emgrid file."),
    Option("serve", "switch", OUTPUT, None,
           "Serve the page on this computer, so that map tiles load, and save the drawing as GeoJSON.",
           default=False),
    Option("quick", "switch", OUTPUT, None, "Run fewer and smaller cases.", default=False),
    Option("json", "switch", OUTPUT, None, "Print summary.json alone on standard output.", default=False),
    Option("quiet", "switch", OUTPUT, None, "Show no progress. Warnings and errors are still shown.",
           default=False),
)
# fmt: on

OPTIONS = {option.name: option for option in _DECLARED}


def names_in(*groups: str) -> tuple[str, ...]:
    """List the options of some groups, in the order of their declaration."""
    return tuple(option.name for option in _DECLARED if option.group in groups)


def default(name: str) -> Any:
    """Give the declared default, for the signature of the call that owns the option."""
    return OPTIONS[name].default


_CITY = tuple(name for name in names_in(AREA, MAP_DATA) if name != "grid")
_GRID = (*_CITY, "grid", *names_in(BORDER, GRID))
_PLAN_OUTPUT = ("missions", "autopilot", "heat", "charts")
_REPORT = ("out", "json", "quiet")

COMMAND_OPTIONS = {
    "demo": _REPORT,
    "fit": (*_GRID, "crs", "encoding", "save", *_REPORT),
    "plan": (*_GRID, *names_in(CUSTOMERS, AIRSPACE, DRONE, DEPOTS, ASSESSMENT), *_PLAN_OUTPUT, *_REPORT),
    "compare": (*_GRID, *names_in(CUSTOMERS, AIRSPACE), *_REPORT),
    "experiments": ("seed", "quick", "out", "quiet"),
    "draw": (*_CITY, "crs", "serve", "out", "quiet"),
    "cities": (),
}
"""The options that each command takes."""

DEFAULT_OUT = {
    "demo": "out",
    "fit": "out-fit",
    "plan": "out",
    "compare": "out-compare",
    "experiments": "out-experiments",
    "draw": "draw.html",
}
