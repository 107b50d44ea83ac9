"""The missions to fly, each with what the plan promises of it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.export.missions import write_missions
from emgrid_geo.export.missions.items import list_items, plan_file, plot_courses
from emgrid_geo.export.missions.parameters import parameter_files
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.kinematics import touch_down_speed
from emgrid_geo.flight.trips import measure_trips
from tests.flight.made_up import TIMED_ROUTES, profiles_of
from tests.support.cities import real_city
from tests.support.needs import SHARED
from tests.support.towns import CENTRE, grid_town, lonlat
from tests.terrain.ground import hills, on_ground

MADE_UP = "made-up routes"
_PAD_M = 45
"""The simulator's ground comes in cells of 30 m, so it is made level this far round both ends of a flight."""
_NO_FENCE = '{"version": 2, "circles": [], "polygons": []}'


@dataclass(frozen=True)
class Trial:
    """One mission. Places are metres in `frame`, and `drop` ends with its true height above the pad."""

    name: str
    mission: Path
    conditions: FlightConditions
    planned_s: float
    frame: LocalFrame
    route: shapely.LineString
    drop: tuple[float, float, float]
    home_m: float = 0.0
    obstacles: shapely.Geometry = field(default_factory=shapely.Polygon)
    clearance_m: float = 0.0
    terrain: Callable | None = None
    failure: str | None = None
    fails_after_s: float = 0.0

    @property
    def ground(self):
        """The elevation by longitude and latitude on which the simulator stands, or None if it is flat."""
        if abs(self.drop[2]) < 0.5:
            return None
        ends, levels = (
            np.array([self.route.coords[0], self.drop[:2]]),
            round(self.home_m) + np.array([0, self.drop[2]]),
        )

        def elevation(lon, lat):
            metres = np.hypot(*(ends - self.frame.project(np.array([[lon, lat]]))).T)
            return levels[metres.argmin()] if metres.min() < _PAD_M else levels.min()

        return elevation


def made_up_trials(folder, autopilot):
    """The routes on which the timing is calibrated."""
    frame = LocalFrame(*CENTRE)
    for number, (name, (route, given)) in enumerate(TIMED_ROUTES.items()):
        conditions, profiles, own = FlightConditions(**given), profiles_of([route]), folder / str(number)
        own.mkdir()
        (course,) = plot_courses(profiles, frame, conditions)
        items = list_items(course, conditions, autopilot)
        (own / "route.plan").write_bytes(
            plan_file(items, course.home, _NO_FENCE, conditions.drone, autopilot, "")
        )
        for file, text in parameter_files(conditions, autopilot, 120).items():
            (own / file).write_text(text)
        planned_s = measure_trips(profiles, conditions).seconds[0]
        yield Trial(
            name, own / "route.plan", conditions, planned_s, frame, profiles.lines[0], (*route[-1][:2], 0)
        )


def trials_of(plan, count, folder, autopilot, *, ground_error_m=0, failures=()):
    """Write a plan's missions, and take some from the longest to the middle one."""
    write_missions(plan, folder / "missions", autopilot)
    # Ground that lies higher spares that much of the slow descent and of the climb away.
    seconds_a_metre = 1 / touch_down_speed(plan.drone) + 1 / plan.drone.climb_m_s
    index = (
        pd.read_csv(folder / "missions/index.csv").query("status == 'written'").drop_duplicates("customer")
    )
    routes, frame, layers = plan.routes.reset_index(), plan.city.frame, plan.layers()
    routes = routes.merge(index[["customer", "file"]]).sort_values("length_m", ascending=False)
    closed = [
        frame.to_metres(layers[name].geometry.to_numpy())
        for name in ("obstacles", "no_fly")
        if name in layers
    ]
    for number, route in enumerate(
        routes.iloc[np.arange(count) * len(routes) // (2 * count)].to_dict("records")
    ):
        pad, *_, drop = plan.profiles.track(route["index"])
        trial = Trial(
            name=route["file"],
            mission=folder / f"missions/{route['file']}.plan",
            conditions=plan.conditions,
            planned_s=route["flight_min"] * 60 - ground_error_m * seconds_a_metre,
            frame=frame,
            route=frame.to_metres(route["geometry"]),
            drop=(*drop[:2], drop[2] - pad[2] + ground_error_m),
            home_m=pad[2],
            obstacles=shapely.union_all(np.concatenate([[], *closed])),
            clearance_m=np.fmin(route["clearance_m"], plan.model.rules.clearance),
            terrain=plan.city.terrain and plan.city.terrain.heights,
        )
        if failures:
            failure, share = failures[number]
            trial = replace(trial, failure=failure, fails_after_s=share * trial.planned_s)
        yield trial


def _points(*xy):
    return GeoDataFrame(geometry=lonlat(shapely.points(np.array(xy, dtype=float))), crs=4326)


def _helsinki(border, wind=0, drone=None, **rules):
    airspace = em.build_airspace(em.load_preset("helsinki").city(), border, **rules)
    return em.plan_deliveries(airspace, "random:20", wind=wind, wind_from=235, drone=drone)


def _helsinki_grid(wind=0):
    sample = em.load_preset("helsinki")
    grid = em.fit_grid(sample.city(), sample.border, urban_side=sample.urban_side)
    return em.plan_deliveries(grid, "random:20", wind=wind, wind_from=235)


def _town(*, depot=(-550, -350), customers="random:20", ground=None, **rules):
    """Blocks of 100 m, with roofs of 8 m in the west and towers in the east."""
    town = grid_town(8, 12, tall_from_x=50)
    airspace = em.build_airspace(on_ground(town, ground) if ground else town, "all-open", **rules)
    return em.plan_deliveries(airspace, customers, existing=_points(depot))


def _fenced_town():
    zones = [shapely.box(-420, -380, -330, 120), shapely.Point(-130, 160).buffer(90, quad_segs=8)]
    return _town(no_fly=GeoDataFrame(geometry=lonlat(np.array(zones)), crs=4326))


def _roofs_of_helsinki(**options):
    airspace = em.build_airspace(em.load_preset("helsinki").city(), "all-open", drop="roofs")
    plan = em.plan_deliveries(airspace, "buildings", **options)
    on_roofs = plan.customers.query("landing_height_m > 11")[["geometry"]]
    return em.plan_deliveries(airspace, on_roofs, existing=plan.depots[["geometry"]])


def _real(name, border, wind=0):
    return em.plan_deliveries(
        em.build_airspace(real_city(name), border), "random:30", wind=wind, wind_from=300
    )


def _monaco():
    folder, box = SHARED / "cities/monaco", (7.410, 43.725, 7.439, 43.752)
    city = em.City.read(folder / "monaco_2023.osm.pbf", box, terrain=folder / "N43E007.hgt.zip")
    return em.plan_deliveries(em.build_airspace(city, "all-open"), "random:30")


_FAILURES = [
    ("radio", 0.04),
    ("radio", 0.2),
    ("battery", 0.25),
    ("radio", 0.34),
    ("radio", 0.44),
    ("radio", 0.72),
]
"""What fails, and after what share of the planned time: from the take-off to the way back."""

PLANS = {
    "grid": (_helsinki_grid, 3, {}),
    "grid in wind": (lambda: _helsinki_grid(wind=6), 2, {}),
    "streets": (lambda: _helsinki("all-urban", altitude=30), 5, {}),
    "streets in wind": (lambda: _helsinki("all-urban", altitude=30, wind=6), 3, {}),
    "open air": (lambda: _helsinki("all-open", unknown_heights="avoid"), 4, {}),
    "open air in wind": (lambda: _helsinki("all-open", unknown_heights="avoid", wind=6), 2, {}),
    "another drone": (lambda: _helsinki("all-urban", altitude=90, drone="flycart-30"), 2, {}),
    "fences": (_fenced_town, 4, {}),
    "terrain": (lambda: _town(ground=hills), 4, {}),
    "roof drops": (_roofs_of_helsinki, 3, {}),
    "roof depot": (lambda: _roofs_of_helsinki(sites="roofs"), 2, {}),
    "ground 15 m higher": (_town, 2, {"ground_error_m": 15}),
    "ground 15 m lower": (_town, 1, {"ground_error_m": -15}),
    "failsafe": (_fenced_town, len(_FAILURES), {"failures": _FAILURES}),
}
"""For each kind of flight: how to plan it, how many missions to fly, and what goes wrong in them."""
if SHARED.exists():
    PLANS |= {
        "Chicago's streets": (lambda: _real("chicago", "all-urban"), 3, {}),
        "Chicago's towers in wind": (lambda: _real("chicago", "all-open", wind=6), 2, {}),
        "London's streets": (lambda: _real("london", "all-urban"), 2, {}),
        "Monaco's slopes": (_monaco, 3, {}),
    }
