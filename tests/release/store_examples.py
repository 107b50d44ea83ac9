"""Store what the installed version saves and pickles: `python -m tests.release.store_examples`.

Run it just before each release, and commit the new folder under stored/. Never run it for a version that is
already out. It uses the public API alone, so it also runs on release 0.1.
"""

import dataclasses
import inspect
import io
import json
import os
import pickle
import shutil
import tempfile
import warnings
from pathlib import Path

import pandas
import pyogrio

import emgrid_geo as em
from tests.release import town
from tests.support.overpass import serving

STORED = Path(__file__).with_name("stored")
FIGURES = {
    "grid": "rows cols border block_m bearing_deg fit on_street streets_covered warnings",
    "airspace": "clearance warnings",
    "plan": "total_km longest_km flight_min optimal lower_bound_km served skipped conflicts battery_charges "
    "battery_charges_lower_bound method objective altitude warnings",
    "drone": "name speed_m_s endurance_min payload_kg control_range_km reserve stop_s reach_km",
    "solution": "depot cost optimal method",
    "siting": "sites cost lower_bound optimal assignment",
    "coverage": "sites covered upper_bound optimal",
    "emgrid": "rows cols border row_positions col_positions is_even",
    "preset": "name title description border urban_side",
    "experiment": "name",
    "score": "customers grid_km flown_km best_km lost_km depot_moved_m depots_apart_m median_error_percent "
    "p90_error_percent",
}
TABLES = {
    "city": "streets buildings water parks",
    "plan": "depots routes customers deliveries",
    "comparison": "table depots site_costs",
    "chart": "table",
    "experiment": "table",
    "road": "table",
    "weather": "table",
    "risk": "table",
}
DRONE_FILE = """name = "Mule"
speed_m_s = 10
endurance_min = 20
payload_kg = 3
control_range_km = 5
reserve = 0.25
stop_s = 100
"""
FULL_DRONE_FILE = """format_version = 2
name = "Ox"
speed_m_s = 14
payload_kg = 5
control_range_km = 6
climb_m_s = 3
descent_m_s = 2
max_wind_m_s = 11
mass_kg = 12
battery_wh = 1100
range_km = 18
"""
WEATHERPROOF_DRONE_FILE = """format_version = 3
name = "Yak"
speed_m_s = 14
top_speed_m_s = 20
span_m = 1.8
min_temperature_c = -15
max_temperature_c = 40
max_rain_mm_h = 4
"""


def figures_of(name, result):
    """The result's documented figures and the columns of its tables, as plain JSON values."""
    kind = name.rpartition("_")[2]
    figures = {member: getattr(result, member) for member in FIGURES.get(kind, "").split()}
    for member in TABLES.get(kind, "").split():
        table = getattr(result, member)
        for column in table:
            cells = table[column].astype(object)
            figures[f"{member}.{column}"] = cells.where(cells.notna(), None).tolist()
    return json.loads(json.dumps(figures, default=_plain))


def _plain(value):
    return value.tolist() if hasattr(value, "tolist") else str(value)


def used_results(city, drone):
    """One of every public result, each after the calls that fill its caches."""
    grid = em.fit_grid(city, town.BORDER)
    airspace = em.build_airspace(city, town.BORDER, no_fly=town.NO_FLY)
    demand = {"customers": town.customers(), "weight": "parcels"}
    comparison = em.compare(grid, airspace=airspace, **demand)
    emgrid = em.EMGrid(3, 4, 2, row_positions=[0, 4, 8], col_positions=[0, 3, 6, 9])
    results = {
        "city": city,
        "grid": grid,
        "airspace": airspace,
        "auto_airspace": em.build_airspace(city, zones="auto", altitude=40, assumed_height=50),
        "grid_plan": em.plan_deliveries(grid, **demand, no_fly=town.NO_FLY, heat=True),
        "airspace_plan": em.plan_deliveries(airspace, **demand, depots=2, drone=drone),
        "longest_plan": em.plan_deliveries(
            grid, **demand, depots=2, objective="longest", existing=town.points((-250, -100))
        ),
        "comparison": comparison,
    }
    for result in results.values():
        result.layers(), result.explore(), repr(result)
    for name in ("grid_plan", "longest_plan"):
        results[name].km_by_depots(2)
    return results | {
        "score": comparison.airspace,
        "chart": results["airspace_plan"].km_by_depots(3),
        "drone": drone,
        "default_drone": em.Drone(),
        "emgrid": emgrid,
        "solution": em.solve(emgrid, [(1, 1), (2, 4)], [1, 3]),
        "siting": em.p_median([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 2, [3, 1, 1]),
        "preset": em.load_preset("miami"),
        "experiment": em.run_experiment("full-best", quick=True),
    }


def later_results(city):
    """Results that hold what came after release 0.1: terrain, official zones, wind, coverage and a fleet."""
    with tempfile.TemporaryDirectory() as scratch:
        hill, zones = town.write_hill(Path(scratch, "hill.tif")), Path(scratch, "zones.txt")
        zones.write_text(town.OPENAIR)
        airspace = em.build_airspace(city.with_terrain(hill), town.BORDER, geozones=zones)
        grid = em.fit_grid(airspace.city, town.BORDER)
        zoned_plan = em.plan_deliveries(grid, town.customers(), geozones=zones, unknown_heights="avoid")
    options = {"objective": "coverage", "within": 2, "wind": 5, "hours": 1, "weight": "parcels"}
    return {
        "hilly_plan": em.plan_deliveries(airspace, town.customers(), depots=2, **options),
        "zoned_plan": zoned_plan,
        "roof_plan": em.plan_deliveries(airspace, town.customers(), sites="roofs", cost="energy"),
        "capacity_plan": em.plan_deliveries(
            em.fit_grid(city, town.BORDER), town.customers(), depots=2, capacity=4, cost="time"
        ),
        "coverage": em.max_cover([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 1, 4),
    }


def assessed_results(city):
    """Results that hold what came after release 0.2: a measured surface, and the three assessments."""
    with tempfile.TemporaryDirectory() as scratch:
        surveyed = city.with_surface(f"{town.write_surface(Path(scratch, 'survey.tif'))}:above-ground")
    plan = em.plan_deliveries(em.build_airspace(surveyed, town.BORDER), town.customers(), weight="parcels")
    results = {
        "surveyed_plan": plan,
        "road": em.compare_with_road(plan, launch_min=1),
        "weather": em.weather_availability(plan, town.weather()),
        "risk": em.ground_risk(plan, town.census()),
    }
    for result in results.values():
        result.layers(), repr(result)
    return results


def portable_pickle(result):
    """A result remembers where its input files lay, and an example must hold no path of a machine."""

    class Portable(pickle.Pickler):
        def reducer_override(self, value):
            return (Path, (value.name,)) if isinstance(value, Path) else NotImplemented

    Portable(data := io.BytesIO()).dump(result)
    return data.getvalue()


def signatures():
    """For each documented call, the position of each parameter, unless it is keyword-only."""
    calls = """City.download City.read City.from_osmnx City.save City.load City.explore City.plot load_preset
        draw fit_grid build_airspace CityGrid.save CityGrid.load CityGrid.export Airspace.export
        plan_deliveries Plan.km_by_depots Plan.save Drone Drone.load compare EMGrid EMGrid.distance
        EMGrid.distances EMGrid.path EMGrid.cost solve p_median p_center run_experiment
        City.with_terrain Plan.side_view Drone.km_on_one_charge set_cover max_cover show_progress
        City.with_surface compare_with_road weather_availability ground_risk"""
    found = {}
    for call in calls.split():
        owner, _, member = call.partition(".")
        target = getattr(em, owner, None)
        if (target := getattr(target, member, None) if member else target) is None:
            continue  # an earlier release lacks it
        found[call] = {
            name: "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
            for position, (name, parameter) in enumerate(inspect.signature(target).parameters.items())
        }
    return found


def documented_names():
    """For each name in the API reference, the members and attributes that it lists."""
    from scripts import write_reference as reference

    found = {name: reference.find(name) for names in reference.chapters().values() for name in names}
    return {
        name: sorted({*reference.members(each), *reference.listed(each, "Attributes")})
        if inspect.isclass(each)
        else []
        for name, each in found.items()
    }


def output_fields(folder):
    """The files of an output folder, each with its fields, columns or keys."""
    fields = {}
    for path in sorted(folder.rglob("*.*")):
        name, own = path.relative_to(folder).as_posix(), []
        if path.suffix == ".geojson":
            own = json.loads(path.read_bytes())["features"][0]["properties"]
        elif path.suffix == ".csv":
            own = pandas.read_csv(path)
        elif path.suffix == ".gpkg":
            own = pyogrio.list_layers(path)[:, 0]
        elif name == "summary.json":
            own = pandas.json_normalize(json.loads(path.read_bytes()))
        fields[name] = sorted(own)
    return fields


def hilly_output_fields(plan):
    with tempfile.TemporaryDirectory() as scratch:
        return output_fields(plan.save(Path(scratch, "out"), missions=True))


def assessed_output_fields(results):
    assessments = [results[name] for name in ("road", "weather", "risk")]
    with tempfile.TemporaryDirectory() as scratch:
        return output_fields(results["surveyed_plan"].save(Path(scratch, "out"), assessments=assessments))


def flags():
    """For each command, its flags."""
    from typer.main import get_command

    from emgrid_geo.cli.commands import app

    return {
        name: sorted(flag for each in command.params for flag in each.opts + each.secondary_opts)
        for name, command in get_command(app).commands.items()
    }


def store(folder):
    (folder / "drone.toml").write_text(DRONE_FILE)
    with tempfile.TemporaryDirectory() as cache, serving(town.overpass_reply) as server:
        server.add_place(town.PLACE, town.AREA)
        os.environ.update(EMGRID_CACHE_DIR=cache, EMGRID_NOMINATIM_URL=server.url)
        city = em.City.download(town.PLACE, overpass_url=server.url)
        shutil.copytree(cache, folder / "cache")
    city = dataclasses.replace(city, inputs=(Path("town.json"),))  # as if it had been read from a file
    results = used_results(city, em.Drone.load(folder / "drone.toml"))
    later = {}
    if hasattr(em, "max_cover"):
        results |= later_results(city)
        results["hilly_plan"].city.save(folder / "hilly.emgrid")
        results["zoned_plan"].model.save(folder / "zoned-grid.emgrid")
        (folder / "full-drone.toml").write_text(FULL_DRONE_FILE)
        results["full_drone"] = em.Drone.load(folder / "full-drone.toml")
        later = {"names": documented_names(), "outputs": hilly_output_fields(results["hilly_plan"])}
    if hasattr(em, "ground_risk"):
        results |= assessed_results(city)
        results["surveyed_plan"].city.save(folder / "surveyed.emgrid")
        (folder / "weatherproof-drone.toml").write_text(WEATHERPROOF_DRONE_FILE)
        results["weatherproof_drone"] = em.Drone.load(folder / "weatherproof-drone.toml")
        later["assessed_outputs"] = assessed_output_fields(results)
    city.save(folder / "city.emgrid")
    results["grid"].save(folder / "grid.emgrid")
    results["airspace_plan"].save(folder / "folder", charts=[results["chart"]])
    (folder / "pickles").mkdir()
    for name, result in results.items():
        (folder / f"pickles/{name}.pickle").write_bytes(portable_pickle(result))
    record = {
        "server": server.url,
        "signatures": signatures(),
        "flags": flags(),
        **later,
        "figures": {name: figures_of(name, result) for name, result in results.items()},
    }
    lines = (
        f'"{part}": {json.dumps(content, indent=None if part == "figures" else 1)}'
        for part, content in record.items()
    )
    (folder / "record.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    pandas.options.mode.string_storage = "python"  # text in Arrow arrays would open only with pyarrow
    warnings.simplefilter("ignore", em.EMGridWarning)
    target = STORED / em.__version__
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir()
    store(target)
