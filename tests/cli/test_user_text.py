"""From a user's files and OpenStreetMap's names, through the command, to all that it shows and writes."""

import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from tests.maps.sketches import AWKWARD_NAMES, place
from tests.support.browser import chromium, open_tab
from tests.support.osm import box_area, sketch_town

RIVER = " ".join(AWKWARD_NAMES)
TOWN = ("--bbox", ",".join(map(str, box_area(540, 340))), "--osm", "town.osm")
PLACES = [place(-225 + 50 * number, 20) for number in range(len(AWKWARD_NAMES))]


@pytest.fixture(autouse=True)
def files(emgrid):
    town = sketch_town()
    town.way([(-10, -400), (-10, 400)], {"waterway": "river", "name": RIVER})
    town.save(Path("town.osm"))
    table = pd.DataFrame(PLACES, columns=["lon", "lat"]).assign(
        name=AWKWARD_NAMES, zip="00100", status="=1+1"
    )
    table.to_csv("customers.csv", index=False)


def test_names_stay_text_in_the_terminal_the_map_the_summary_and_the_layers(emgrid, tmp_path):
    assert RIVER in emgrid("fit", *TOWN, "--border", "river").out
    assert RIVER in emgrid("fit", *TOWN, "--border", "river:Styx").err
    assert emgrid("plan", *TOWN, "--border", "river", "--customers", "customers.csv").code == 0
    features = json.loads(Path("out/customers.geojson").read_bytes())["features"]
    own = [[feature["properties"][key] for key in ("name", "zip", "status_input")] for feature in features]
    assert own == [[name, "00100", "=1+1"] for name in AWKWARD_NAMES]

    with quietly():
        summary = em.fit_grid(em.City.read("town.osm", box_area(540, 340)), "river")._repr_html_()
    (tmp_path / "summary.html").write_text(f'<meta charset="utf-8">{summary}', encoding="utf-8")
    with chromium() as browser:
        with open_tab(browser, tmp_path / "out/map.html") as tab:
            assert [tab.hover(*at).split("\n")[0] for at in PLACES] == AWKWARD_NAMES
            assert tab.errors == []
        with open_tab(browser, tmp_path / "summary.html") as tab:
            assert RIVER in tab.page.locator("table").text_content()
            assert (tab.page.locator("img, script").count(), tab.errors) == (0, [])


def test_a_name_cannot_steer_the_terminal(emgrid):
    Path("odd.csv").write_text("\x1b[2Jname,street\nMill,1 Main St\n")
    error = emgrid("plan", *TOWN, "--customers", "odd.csv").err
    assert "\\x1b[2Jname" in error and "\x1b" not in error


def test_a_plan_never_overwrites_its_own_input(emgrid):
    assert emgrid("plan", *TOWN, "--border", "river").code == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    layers = {"--customers": "customers", "--area": "zones", "--border": "border", "--existing": "depots"}
    for flag, layer in layers.items():
        done = emgrid("plan", *TOWN[2 * (flag == "--area") :], flag, f"out/{layer}.geojson")
        assert done.code == 2 and "is an input" in done.err, flag
        assert {path: path.read_bytes() for path in Path("out").iterdir()} == before, flag


def test_a_messy_table_gives_the_plan_of_the_clean_one(emgrid):
    table = pd.read_csv("customers.csv", dtype=str).rename(columns={"lon": " Longitude ", "lat": "LAT"})
    table[[" Longitude ", "LAT"]] = table[[" Longitude ", "LAT"]].map(lambda text: text.replace(".", ","))
    Path("messy.txt").write_text("Round 7\n\n" + table.to_csv(sep=";", index=False), encoding="utf-16")
    points = gpd.GeoDataFrame(geometry=shapely.points(PLACES), crs=4326).to_crs(25832)
    points.get_coordinates().to_excel("projected.xlsx", index=False)
    for name in ("customers.csv", "messy.txt", "projected.xlsx"):
        assert emgrid("plan", *TOWN, "--customers", name, "--crs", "EPSG:25832", "--out", name[0]).code == 0
    assert len({Path(folder, "routes.geojson").read_bytes() for folder in "cmp"}) == 1
