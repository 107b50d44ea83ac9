"""The assessments in the folder, on the command line, in Chromium and in QGIS."""

import json
import pickle
from xml.etree import ElementTree

import geopandas
import numpy as np
import pytest
from matplotlib import pyplot

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.maps.scene.compose import compose
from tests.assessment.conftest import census, fly, points, weather
from tests.cli.conftest import emgrid  # noqa: F401
from tests.release.store_examples import STORED
from tests.support.browser import chromium, open_tab
from tests.support.qgis import Qgis
from tests.support.towns import grid_town, lonlat

KML = "{http://www.opengis.net/kml/2.2}"


@pytest.fixture(scope="module")
def results(field):
    plan = fly(field, points([(800, 0), (0, 600), (-300, -300)], road_min=["a", "b", "c"]))
    with quietly():
        road = em.compare_with_road(plan, points([(700, 0)], name=["Station"]))
        year = em.weather_availability(plan, weather([0, 0, 0, 20]))
    with pytest.warns(em.EMGridWarning):
        return road, year, em.ground_risk(plan, census(lambda west, _: np.where(west < 0, 2, 900), reach=750))


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    return results[0].plan.save(tmp_path_factory.mktemp("assessed"), assessments=results[::-1])


def test_the_summary_and_the_customers_gain_what_was_asked_for(results, folder):
    summary, plan = json.loads((folder / "summary.json").read_bytes()), results[0].plan
    for result in results:
        assert summary[result.key] == result.summary() and plan.summary()[result.key] is None
        assert set(result.warnings) <= set(summary["warnings"])
        assert (folder / f"{result.key}.png").exists() and (folder / f"{result.key}.csv").exists()
    assert (folder / "weather_by_hour.png").exists()
    customers = geopandas.read_file(folder / "plan.gpkg", layer="customers")
    assert customers["road_min_input"].tolist() == ["a", "b", "c"]
    assert customers["gain_min"].equals(results[0].table["gain_min"])
    assert customers["flyable_share"].tolist() == [0.75] * 3 and "gain_min" not in plan.customers


def test_the_kml_nests_green_in_yellow_in_red_at_their_heights(folder):
    document = ElementTree.parse(folder / "ground_risk.kml").getroot()[0]
    assert "no permission" in document.findtext(f"{KML}description")
    assert "OpenStreetMap" in document.findtext(f"{KML}description")
    marks = geopandas.read_file(folder / "ground_risk.kml").set_index("Name").geometry
    green, yellow, red = marks[["Flight geography", "Contingency volume", "Ground risk buffer"]]
    assert red.contains(yellow) and yellow.contains(green)
    assert [shape.geoms[0].exterior.coords[0][2] for shape in (green, yellow, red)] == [60, 87.6, 0]
    styles = {style.get("id"): style.findtext(f".//{KML}color") for style in document.iter(f"{KML}Style")}
    _, _, greens, reds = bytes.fromhex(styles["flight_geography"])
    assert greens > reds


def test_each_result_shows_itself_and_survives_a_pickle(results):
    for result, shown in zip(results, ("gain", "flyable", "risk_volumes"), strict=True):
        copy = pickle.loads(pickle.dumps(result))
        assert copy.summary() == result.summary() and result.title in copy._repr_html_()
        assert result.plan.assessed([copy]).summary()[result.key] == result.summary()
        groups = {group.name for group in compose(result).groups if group.shown}
        assert shown in groups and not {"routes", "customers"} & groups
        assert result.title in result.explore().get_root().render()
    assert results[0].plot().has_data()
    pyplot.close("all")


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("0.[12].0/pickles/[gh]*_plan.pickle")), ids=lambda path: path.parts[-3]
)
def test_a_plan_that_an_earlier_release_pickled_can_be_assessed(path):
    plan = pickle.loads(path.read_bytes())
    people = geopandas.GeoDataFrame({"population": [100]}, geometry=[plan.city.area], crs=4326)
    road = em.compare_with_road(plan)
    assert "earlier release" in road.warnings[0] and road.summary()["compared"] > 0
    assert em.weather_availability(plan, weather([0, 30])).flyable_share == 0.5
    assert em.ground_risk(plan, people).summary()["contingency_m"] > 7


def test_an_assessment_of_another_plan_or_two_of_a_kind_are_refused(results, plan, tmp_path):
    for whose, assessments, message in [
        (plan, results, "another plan"),
        (results[0].plan, [results[0]] * 2, "one assessment of the road"),
        (plan, ["weather.epw"], "no assessment"),
    ]:
        with pytest.raises(em.InputError, match=message):
            whose.save(tmp_path, assessments=assessments)


def test_the_web_map_has_a_switch_and_a_text_for_each(results, folder):
    with chromium() as browser, open_tab(browser, folder / "map.html") as tab:
        facts = tab.page.inner_text("#facts")
        assert all(result.headline()[1] in facts for result in results)
        assert "does not cover" in tab.page.inner_text("#warnings")
        text = tab.hover(*results[0].plan.customers.geometry[1].coords[0])
        assert "No road reaches it" in text and "Flyable in 75.0% of the hours" in text
        assert "Road first" not in tab.page.inner_text("#legend")
        tab.page.click("button:text-is('Road')")
        assert not tab.page.is_checked("input[name=routes]")
        assert "Road first by over 2 min" in tab.page.inner_text("#legend")
        tab.page.click("button:text-is('Weather')")
        assert "Flyable hours: 75%" in tab.page.inner_text("#legend")
        tab.page.click("button:text-is('Ground risk')")
        assert "14,400 people per km²" in tab.hover(*points([(400, 90)]).geometry[0].coords[0])
        tab.page.click("button:text-is('Plan')")
        assert tab.page.is_checked("input[name=routes]") and not tab.page.is_checked("input[name=population]")
        assert tab.errors == []


def test_qgis_draws_every_feature_of_their_layers(folder, tmp_path):
    seen = Qgis(tmp_path).probe("open_all", folder, tmp_path / "map.png", tmp_path / "page.png")
    drawn = {name: layer["drawn"] for name, layer in seen["gpkg"].items()}
    assert drawn["gain"] == [
        ["Road first by over 2 min"],
        ["No road reaches it"],
        ["Drone first by 2 to 4 min"],
    ]
    assert drawn["flyable"] == [["Flyable hours: 75%"]] * 3
    assert drawn["risk_volumes"] == [["Flight geography"], ["Contingency volume"], ["Ground risk buffer"]]
    assert {labels[0] for labels in drawn["population"]} == {
        "5 to 50 people per km²",
        "5,000 to 50,000 people per km²",
    }
    assert all(len(labels) == 1 for labels in drawn["overflights"])
    project = seen["project"]
    assert project["messages"] == [] and all(layer["valid"] for layer in project["layers"])
    groups = {layer["group"] for layer in project["layers"]}
    assert {"Against the road", "Through the weather", "The people below"} < groups
    assert {"Drone first", "Flyable", "Ground risk", "Warning"} < set(project["texts"].values())


@pytest.fixture
def inputs(tmp_path):
    grid_town().save(tmp_path / "town.emgrid")
    weather([0, 20]).to_csv(tmp_path / "w.csv", index=False)
    people = census(lambda *_: 25, reach=1000)
    people.to_file(tmp_path / "people.gpkg")
    people[["geometry"]].assign(night=25, day=2500).to_file(tmp_path / "two.gpkg")
    people.set_geometry(lonlat(people.geometry.to_numpy(), (12, 48)), crs=4326).to_file(tmp_path / "far.gpkg")
    (tmp_path / "small.toml").write_text("speed_m_s = 9")
    return "plan", "--osm", "town.emgrid", "--border", "all-open"


def test_the_command_asks_all_three_on_the_grid(emgrid, inputs):  # noqa: F811
    flags = "--road-from depots --launch-min 80s --road-factor 2 --weather w.csv --ground-risk people.gpkg"
    summary = json.loads(emgrid(*inputs, *flags.split(), "--json").out)
    assert (summary["road"]["launch_min"], summary["road"]["road_factor"]) == (1.3333, 2)
    assert (summary["weather"]["flyable_share"], summary["ground_risk"]["intrinsic_class"]) == (0.5, 5)


def test_the_command_names_the_column_of_the_people(emgrid, inputs):  # noqa: F811
    night, day = (
        json.loads(emgrid(*inputs, "--ground-risk", "two.gpkg", "--people-column", name, "--json").out)
        for name in ("night", "day")
    )
    assert day["ground_risk"]["people_below"] == pytest.approx(
        100 * night["ground_risk"]["people_below"], rel=0.01
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--people-column night", "No --ground-risk"),
        ("--ground-risk two.gpkg", "Give --people-column one of"),
        ("--launch-min 1", "No --road-from"),
        ("--road-from depots --road-factor -1", "--road-factor"),
        ("--road-from none.csv", "no file none.csv"),
        ("--road-from amenity:fire_station", "no amenity"),
        ("--weather small.toml", "no column for the wind"),
        ("--ground-risk far.gpkg", "counts nobody"),
        ("--ground-risk people.gpkg --drone small.toml", "span_m"),
    ],
)
def test_bad_input_is_refused_before_the_plan_is_solved(emgrid, inputs, monkeypatch, flags, message):  # noqa: F811
    monkeypatch.setattr(em, "plan_deliveries", None)
    outcome = emgrid(*inputs, *flags.split())
    assert outcome.code == 2 and message in outcome.err


def test_saving_never_overwrites_the_weather_that_was_read(plan, tmp_path):
    weather([0]).to_csv(tmp_path / "weather.csv", index=False)
    year = em.weather_availability(plan, tmp_path / "weather.csv")
    with pytest.raises(em.InputError, match=r"weather\.csv is an input"):
        plan.save(tmp_path, assessments=[year])
