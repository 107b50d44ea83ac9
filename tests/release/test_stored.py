"""What each version saved or pickled still opens whole, gives the same figures, and can be used."""

import json
import pickle
import pickletools
import shutil
from pathlib import Path

import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.readers.servers import read_cache
from tests.release import store_examples, town
from tests.release.store_examples import STORED, figures_of

VERSIONS = sorted(path.parent.name for path in STORED.glob("*/record.json"))
RELEASE = STORED / "0.1.0"
PICKLES = [
    (version, path.stem) for version in VERSIONS for path in sorted(STORED.glob(f"{version}/*/*.pickle"))
]
DEMAND = {"customers": town.customers(), "weight": "parcels"}


def record(version):
    return json.loads((STORED / version / "record.json").read_bytes())


def unpickled(version, name):
    return pickle.loads((STORED / version / f"pickles/{name}.pickle").read_bytes())


def assert_has_figures(version, name, result):
    stored = record(version)["figures"][name]
    if isinstance(result, em.Drone) and not result.has_fixed_stop:
        # The reach is worked out afresh, from stops that are now timed as an autopilot flies them.
        assert result.reach_km == pytest.approx(stored.pop("reach_km"), rel=0.03)
    assert figures_of(name, result).items() >= stored.items()


def stored_km(version, name):
    return pytest.approx(record(version)["figures"][name]["total_km"])


def modules_named(data):
    texts = (value for _, value, _ in pickletools.genops(data) if isinstance(value, str))
    return {text.split()[0] for text in texts if text.startswith("emgrid_geo")}


@pytest.mark.parametrize(("version", "name"), PICKLES)
def test_a_pickle_opens_with_its_figures_and_pickles_again(version, name):
    result = unpickled(version, name)
    assert_has_figures(version, name, result)
    assert repr(result)
    again = pickle.dumps(result)
    assert modules_named(again) == {"emgrid_geo.pickles"}
    assert_has_figures(version, name, pickle.loads(again))


@pytest.mark.parametrize("version", VERSIONS)
def test_pickled_inputs_can_be_planned_on(version):
    city, grid, airspace, drone = (unpickled(version, name) for name in ("city", "grid", "airspace", "drone"))
    assert city == grid.city == airspace.city and city.inputs == (Path("town.json"),)
    for model in (grid, em.fit_grid(city, town.BORDER)):
        assert em.plan_deliveries(model, **DEMAND).total_km == stored_km(version, "grid_plan")
    plan = em.plan_deliveries(airspace, **DEMAND, depots=2, drone=drone)
    assert plan.total_km == pytest.approx(unpickled(version, "airspace_plan").total_km, rel=0.05)
    assert len(airspace.layers()["no_fly"]) == 1 and plan.conflicts == 0
    low = em.plan_deliveries(
        unpickled(version, "auto_airspace"), **DEMAND, drone=unpickled(version, "default_drone")
    )
    assert (low.served, low.altitude, low.summary()["assumed_height_m"]) == (7, 40, 50)
    assert em.CityGrid.load(grid.save("again.emgrid")).summary() == grid.summary()
    assert em.solve(unpickled(version, "emgrid"), [(1, 1), (2, 4)], [1, 3]) == unpickled(version, "solution")


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", ["grid_plan", "airspace_plan", "longest_plan"])
def test_a_pickled_plan_draws_its_curve_and_its_map(version, name):
    plan = unpickled(version, name)
    measure = "longest_km" if plan.objective == "longest" else "total_km"
    curve = plan.km_by_depots(3).table.set_index("depots")[measure]
    # An airspace of 0.1 is built anew, and today's routes keep their clearance in streets too.
    slack = 0.02 if (version, name) == (RELEASE.name, "airspace_plan") else 0
    assert curve[len(plan.depots)] == pytest.approx(getattr(plan, measure), rel=slack, abs=1e-3)
    assert curve.is_monotonic_decreasing and len(plan.km_by_deliveries().table)
    assert "Bakery" in plan.explore().get_root().render()


@pytest.mark.parametrize("version", VERSIONS)
def test_a_pickled_plan_is_saved_over_its_earlier_folder(version):
    folder = shutil.copytree(STORED / version / "folder", Path("earlier"))
    (folder / "notes.txt").write_text("mine")
    (folder / "routes.qml").write_text("restyled")
    unpickled(version, "airspace_plan").save(folder, missions=True)
    assert [path.name for path in folder.glob("*edited*")] == ["routes.edited.qml"]
    assert (folder / "notes.txt").exists() and not (folder / "km_by_depots.csv").exists()
    assert list(folder.glob("missions/*.plan"))
    for name in ("depots", "routes", "customers"):
        before, after = (
            json.loads((each / f"{name}.geojson").read_bytes())["features"]
            for each in (STORED / version / "folder", folder)
        )
        for old, new in zip(before, after, strict=True):
            assert (
                new["geometry"] == old["geometry"] and new["properties"].items() >= old["properties"].items()
            )
    assert json.loads((folder / "summary.json").read_bytes())["total_km"] == pytest.approx(
        record(version)["figures"]["airspace_plan"]["total_km"], abs=1e-3
    )


def test_a_pickled_comparison_chart_and_experiment_can_be_shown():
    assert (unpickled(RELEASE.name, "comparison").save("out") / "comparison.csv").exists()
    assert unpickled(RELEASE.name, "chart").plot().has_data()
    assert unpickled(RELEASE.name, "experiment").plot().axes


def test_todays_pickles_name_no_module_that_may_move():
    results = store_examples.used_results(em.City.read("town.json", town.AREA), em.Drone(stop_s=100))
    results |= store_examples.later_results(results["city"]) | store_examples.assessed_results(
        results["city"]
    )
    named = {name: modules_named(pickle.dumps(result)) for name, result in results.items()}
    assert named == {name: {"emgrid_geo.pickles"} for name in results}


@pytest.mark.parametrize("version", VERSIONS)
def test_saved_files_open_whole(version):
    folder = STORED / version
    city, grid = em.City.load(folder / "city.emgrid"), em.CityGrid.load(folder / "grid.emgrid")
    for name, result in {"city": city, "grid": grid, "drone": em.Drone.load(folder / "drone.toml")}.items():
        assert_has_figures(version, name, result)
    assert city == grid.city
    assert em.plan_deliveries(grid, **DEMAND).total_km == stored_km(version, "grid_plan")
    depots = em.plan_deliveries(grid, **DEMAND, existing=folder / "folder/depots.geojson").depots
    assert depots["existing"].tolist() == [True, True]


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_terrain_and_official_zones_outlive_a_save(version):
    plan = unpickled(version, "hilly_plan")
    assert em.City.load(STORED / version / "hilly.emgrid") == plan.city and plan.city.terrain is not None
    assert plan.layers()["geozones"]["name"].tolist() == ["Prison"]
    again = em.plan_deliveries(plan.model, **DEMAND, existing=plan.depots[["geometry"]], wind=5)
    assert again.total_km == pytest.approx(plan.total_km, rel=0.05) and again.routes["climb_m"].max() > 20


@pytest.mark.parametrize(("version", "key"), [("0.1.0", [town.PLACE]), ("0.2.0", ["best match", town.PLACE])])
def test_a_cache_entry_is_read(version, key, monkeypatch):
    shutil.copytree(STORED / version / "cache", "cache", copy_function=shutil.copy)  # with today's date
    monkeypatch.setenv("EMGRID_CACHE_DIR", "cache")
    name, outline = read_cache(record(version)["server"], *key)
    assert name == town.PLACE and shapely.from_wkb(outline).equals(town.AREA)


@pytest.mark.parametrize("version", VERSIONS)
def test_no_argument_or_flag_is_gone_or_has_moved(version):
    signatures, flags = store_examples.signatures(), store_examples.flags()
    for call, parameters in record(version)["signatures"].items():
        assert signatures[call].keys() >= parameters.keys(), call
        positional = {name: place for name, place in parameters.items() if place != "keyword"}
        assert signatures[call].items() >= positional.items(), call
    for command, names in record(version)["flags"].items():
        assert set(flags[command]) >= set(names), command


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_no_documented_name_is_gone(version):
    names = store_examples.documented_names()
    for name, members in record(version)["names"].items():
        assert set(names[name]) >= set(members), name


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_no_file_or_field_of_the_output_is_gone(version):
    plan = store_examples.later_results(em.City.read("town.json", town.AREA))["hilly_plan"]
    outputs = store_examples.hilly_output_fields(plan)
    for name, fields in record(version)["outputs"].items():
        assert set(outputs[name]) >= set(fields), name


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_saved_grid_keeps_its_terrain_zones_and_rules(version):
    grid = em.CityGrid.load(STORED / version / "zoned-grid.emgrid")
    plan, stored = em.plan_deliveries(grid, town.customers()), unpickled(version, "zoned_plan")
    assert plan.total_km == stored_km(version, "zoned_plan") and grid.city == stored.city
    assert plan.layers()["geozones"]["name"].tolist() == ["Prison"]
    assert plan.routes["conflict"].tolist() == stored.routes["conflict"].tolist()


@pytest.mark.parametrize("version", VERSIONS[1:])
@pytest.mark.parametrize("name", ["hilly_plan", "roof_plan"])
def test_a_pickled_plan_over_terrain_is_saved_with_missions(version, name):
    plan = unpickled(version, name)
    folder = plan.save("out", missions=True, charts=[plan.km_by_depots(2)])
    assert list(folder.glob("missions/*.plan")) and plan.side_view(plan.routes["customer"][0]).has_data()


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_drone_file_of_the_second_format_gives_the_same_drone(version):
    drone, stored = em.Drone.load(STORED / version / "full-drone.toml"), unpickled(version, "full_drone")
    given = [name for name in vars(stored) if name not in ("derived", "stop_s")]
    assert [getattr(drone, name) for name in given] == [getattr(stored, name) for name in given]


@pytest.mark.parametrize("version", VERSIONS[2:])
def test_a_measured_surface_outlives_a_save(version):
    city, stored = em.City.load(STORED / version / "surveyed.emgrid"), unpickled(version, "surveyed_plan")
    assert city == stored.city and city.surface is not None
    obstacles = em.build_airspace(city, town.BORDER).layers()["obstacles"]
    assert obstacles.query("kind == 'surface'")["height_m"].between(89, 91).any()


@pytest.mark.parametrize("version", VERSIONS[2:])
def test_pickled_assessments_are_saved_with_all_their_fields(version):
    results = {name: unpickled(version, name) for name in ("surveyed_plan", "road", "weather", "risk")}
    outputs = store_examples.assessed_output_fields(results)
    for name, fields in record(version)["assessed_outputs"].items():
        assert set(outputs[name]) >= set(fields), name


@pytest.mark.parametrize("version", VERSIONS[2:])
def test_a_drone_file_of_the_third_format_keeps_its_limits(version):
    drone = em.Drone.load(STORED / version / "weatherproof-drone.toml")
    assert (drone.span_m, drone.top_speed_m_s, drone.max_rain_mm_h) == (1.8, 20, 4)
    assert (drone.min_temperature_c, drone.max_temperature_c) == (-15, 40)


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_the_programs_use_every_argument_and_flag_of_the_release(version):
    python, script = (
        "".join(path.read_text("utf-8") for path in Path(__file__).parent.glob(f"test_{name}*.py"))
        for name in ("python_api", "command_line")
    )
    released = record(version)
    arguments = {name for parameters in released["signatures"].values() for name in parameters}
    arguments -= {"self", "source", "derived"}
    assert [name for name in arguments if f"{name}=" not in python and f'"{name}":' not in python] == []
    assert [flag for flags in released["flags"].values() for flag in flags if flag not in script] == []
