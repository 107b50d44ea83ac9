"""The map in a real browser."""

import io

import folium
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_hex
from matplotlib.image import imread

import emgrid_geo as em
from emgrid_geo.maps import palette
from emgrid_geo.maps.webmap import save_map
from tests.maps.sketches import AWKWARD_NAMES, Sketch, customers, depots, layer, place, routes
from tests.support.browser import chromium, drag, open_tab
from tests.support.cities import real_city
from tests.support.needs import shared
from tests.support.towns import grid_town, lonlat, make_city

SMALL_PLAN = Sketch(
    {
        "depots": depots([(50, 50)]),
        "routes": routes([[(50, 50), (250, 50), (250, 150)]], weight=30.0),
        "customers": customers(
            [(250, 150), (-250, -150)],
            label=["Bakery", "Island"],
            depot=pd.array([1, None], dtype="Int64"),
            status=["served", "out_of_range"],
            reason=["", "too far for one battery"],
        ),
    },
    warnings=("Something was guessed.",),
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def show(browser, tmp_path):
    def opened(result, **options):
        save_map(result, tmp_path / "map.html")
        return open_tab(browser, tmp_path / "map.html", **options)

    return opened


def colour_at(tab, x, y):
    across, down = tab.pixel(*place(x, y))
    clip = {"x": across, "y": down, "width": 1, "height": 1}
    return to_hex(imread(io.BytesIO(tab.page.screenshot(clip=clip)))[0, 0])


def switches(tab):
    return set(tab.page.locator("#legend input").evaluate_all("inputs => inputs.map(input => input.name)"))


def test_the_chicago_map_has_its_layers_totals_and_no_script_error(show):
    with pytest.warns(em.EMGridWarning):
        grid = em.fit_grid(real_city("chicago"), shared("cities/chicago/river.geojson"))
        plan = em.plan_deliveries(grid, shared("cities/chicago/customers.csv"))
    with show(plan) as tab:
        assert switches(tab) >= {
            *("land", "streets", "buildings", "zones", "grid", "border"),
            *("obstacles", "routes", "conflicts", "customers", "depots"),
        }
        assert f"{plan.total_km:,.1f} km" in tab.page.inner_text("#facts")
        assert "291 customers" in tab.hover(*plan.depots.geometry[0].coords[0])
        farthest = plan.customers.loc[plan.customers["length_m"].idxmax()]
        assert f"{farthest['label']}\n{farthest['length_m']:,.0f} m" in tab.hover(
            *farthest.geometry.coords[0]
        )
        assert tab.errors == tab.refused == []


@pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")
def test_every_kind_of_result_shows_its_own_layers(show):
    city, border = grid_town(), lonlat(shapely.LineString([(50, -400), (50, 400)]))
    grid = em.fit_grid(city, border)
    airspace = em.build_airspace(city, border, no_fly=lonlat(shapely.box(-200, -50, -120, 50)))
    for result, names in (
        (city, {"streets", "buildings", "area"}),
        (grid, {"zones", "grid", "vertices", "border"}),
        (airspace, {"zones", "corridors", "obstacles", "no_fly"}),
        (em.plan_deliveries(airspace, depots=2), {"routes", "customers", "depots"}),
        (em.compare(grid), {"site_costs", "depots"}),
    ):
        with show(result) as tab:
            assert switches(tab) >= names
            assert tab.page.locator("#facts dd").all_text_contents() == [value for _, value in result.facts()]
            assert tab.errors == []


def test_things_are_painted_where_leaflet_puts_them_and_can_be_switched_off(show):
    with show(SMALL_PLAN) as tab:
        assert colour_at(tab, 200, 0) == palette.HEIGHTS[-1]
        assert colour_at(tab, -250, -150) == palette.UNSERVED
        drag(tab.page, (500, 400), (420, 440))
        tab.page.evaluate("map_emgrid.stop().setZoom(map_emgrid.getZoom() + 0.5, {animate: false}) && 0")
        assert colour_at(tab, 150, 50) == palette.DEPOTS[0]
        tab.page.uncheck("input[name=routes]")
        assert colour_at(tab, 150, 50) != palette.DEPOTS[0]
        tab.page.check("input[name=routes]")
        assert colour_at(tab, 150, 50) == palette.DEPOTS[0]
        assert " m" in tab.page.inner_text(".leaflet-control-scale")
        assert "OpenStreetMap contributors" in tab.page.inner_text(".leaflet-control-attribution")
        tab.page.click("#warnings summary")
        assert "Something was guessed." in tab.page.inner_text("#warnings")
        assert len(tab.served) == 2 and tab.refused == tab.errors == []


def test_hovering_tells_name_distance_and_time(show):
    with show(SMALL_PLAN) as tab:
        assert tab.hover(*place(250, 150)) == "Bakery\n1,234 m one way\n3.4 min round trip"
        assert tab.hover(*place(-250, -150)) == "Island\nNot served: too far for one battery"
        assert tab.hover(*place(150, 50)) == "30 deliveries"
        assert tab.hover(*place(200, 0)) == "120 m tall"
        assert tab.hover(*place(-360, 0)) == ""


def test_the_page_works_on_a_phone(show):
    with show(SMALL_PLAN, size=(360, 740), is_mobile=True, has_touch=True) as tab:
        chart, panel = (tab.page.locator(name).bounding_box() for name in (".folium-map", "#panel"))
        assert tab.page.evaluate("document.documentElement.scrollWidth") == chart["width"] == 360
        assert 400 < chart["height"] <= panel["y"] < 600
        tab.page.touchscreen.tap(*tab.pixel(*place(250, 150)))
        tab.page.get_by_text("Bakery").wait_for()
        tip = tab.page.locator("#hover").bounding_box()
        assert tip["x"] >= 0 and tip["x"] + tip["width"] <= 360


def test_without_leaflet_the_page_says_so_and_still_shows_totals_and_a_still_map(show):
    with show(SMALL_PLAN, online=False) as tab:
        assert "Leaflet did not load" in tab.page.inner_text("#offline")
        assert "12.3 km" in tab.page.inner_text("#facts")
        picture = imread(io.BytesIO(tab.page.locator(".folium-map").screenshot()))
        assert palette.DEPOTS[0] in {to_hex(pixel) for pixel in picture[:, 700]}
        assert tab.errors == []


def test_names_stay_text(show):
    xs = np.linspace(-300, 300, len(AWKWARD_NAMES))
    named = [(x, {"name": name}) for x, name in zip(xs, AWKWARD_NAMES, strict=True)]
    city = make_city(
        (700, 500),
        buildings=[(shapely.box(x - 9, 190, x + 9, 210), tags) for x, tags in named],
        streets=[(shapely.LineString([(x, 90), (x, 110)]), tags) for x, tags in named],
    )
    own = {
        "customers": customers([(x, 0) for x in xs], label=AWKWARD_NAMES),
        "no_fly": layer(shapely.box(xs - 9, -110, xs + 9, -90), name=AWKWARD_NAMES),
        "depots": depots([(x, -200) for x in xs], label=AWKWARD_NAMES),
    }
    result = Sketch(own, city, [(name, name) for name in AWKWARD_NAMES], tuple(AWKWARD_NAMES))
    with show(result) as tab:
        for y in (200, 100, 0, -100, -200):
            assert [tab.hover(*place(x, y)).split("\n")[0] for x in xs] == AWKWARD_NAMES
        for listing in ("#facts dt", "#facts dd", "#warnings li"):
            assert tab.page.locator(listing).all_text_contents() == AWKWARD_NAMES
        assert tab.page.locator("img").count() == 0
        assert tab.errors == []


def test_fifty_thousand_customers_are_aggregated_in_a_small_page(show, tmp_path):
    random = np.random.default_rng(0)
    points = random.uniform(-2500, 2500, (50_000, 2))
    # Every route is different and winds, as in an airspace.
    paths = points[:, None] * np.linspace(0, 1, 8)[:, None]
    paths[:, 1:-1] += random.normal(0, 20, (len(points), 6, 2))
    names = [f"Flat {number}, Long Street Name Buildings" for number in range(len(points))]
    own = {"customers": customers(points, label=names), "routes": routes(paths), "depots": depots([(0, 0)])}
    with show(Sketch(own, grid_town(101, 101, block=(50, 50)))) as tab:
        assert (tmp_path / "map.html").stat().st_size < 15e6
        assert "50,000 customers are aggregated" in tab.page.inner_text("#panel")
        assert "on average" in tab.hover(*place(1000, 1000)) + tab.hover(*place(1030, 1030))
        lon, lat = place(*points[7])
        tab.page.evaluate("at => map_emgrid.setView(at, 19, {animate: false}) && 0", [lat, lon])
        assert tab.hover(lon, lat).startswith(names[7])
        assert tab.errors == []


def test_the_same_result_gives_the_same_page(tmp_path):
    for name in ("one.html", "two.html"):
        save_map(SMALL_PLAN, tmp_path / name)
    assert (tmp_path / "one.html").read_bytes() == (tmp_path / "two.html").read_bytes()


def test_users_can_add_their_own_folium_layers(browser, tmp_path):
    chart = SMALL_PLAN.explore()
    assert isinstance(chart, folium.Map) and "jquery" not in chart.get_root().render()
    folium.CircleMarker(place(0, 0)[::-1], tooltip="Mine", fill=True).add_to(chart)
    chart.save(tmp_path / "map.html")
    with open_tab(browser, tmp_path / "map.html") as tab:
        tab.hover(*place(0, 0))
        assert tab.page.inner_text(".leaflet-tooltip").strip() == "Mine"
        assert any("jquery" in url for url in tab.refused) and tab.errors == []


def test_tiles_are_asked_for_only_when_wanted(browser, tmp_path):
    SMALL_PLAN.explore(tiles="https://tiles.invalid/{z}/{x}/{y}.png").save(tmp_path / "map.html")
    with open_tab(browser, tmp_path / "map.html") as tab:
        assert tab.refused and all(url.startswith("https://tiles.invalid/") for url in tab.refused)
        assert not tab.page.is_checked("input[name=streets]") and tab.errors == []
    with pytest.raises(em.InputError, match="URL template"):
        SMALL_PLAN.explore(tiles="no such provider")
