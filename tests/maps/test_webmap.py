"""The map in a real browser."""

import base64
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
from tests.support.browser import open_tab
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


def names_on(tab):
    return set(tab.page.evaluate("emgrid.names.map((name) => name.text)"))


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
        assert {"South Branch Chicago River", "West Madison Street"} & names_on(tab)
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
            assert sorted(tab.page.locator("#facts dd").all_text_contents()) == sorted(
                value for _, value in result.facts()
            )
            assert tab.errors == []


def test_things_are_painted_where_leaflet_puts_them_and_can_be_switched_off(show):
    with show(SMALL_PLAN) as tab:
        assert colour_at(tab, 200, 0) == palette.HEIGHTS[-1]
        assert colour_at(tab, -250, -150) == palette.UNSERVED
        tab.pan((500, 400), (420, 440))
        tab.page.evaluate("map_emgrid.setZoom(map_emgrid.getZoom() + 0.5, {animate: false}) && 0")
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
        tab.page.touchscreen.tap(*tab.pixel(*place(-250, -150)))
        tab.page.get_by_text("Island").wait_for()
        tip = tab.page.locator("#hover").bounding_box()
        assert tip["x"] >= 0 and tip["x"] + tip["width"] <= 360


def test_without_leaflet_the_page_says_so_and_still_shows_totals_and_a_still_map(show):
    with show(SMALL_PLAN, cdn="fails") as tab:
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
        "depots": depots([(x, -200) for x in xs], near=AWKWARD_NAMES),
    }
    result = Sketch(own, city, [(name, name) for name in AWKWARD_NAMES], tuple(AWKWARD_NAMES))
    with show(result) as tab:
        for y in (200, 100, 0, -100, -200):
            assert [tab.hover(*place(x, y)).split("\n")[y == -200] for x in xs] == AWKWARD_NAMES
        for listing in ("#facts dt", "#facts dd", "#warnings li"):
            assert tab.page.locator(listing).all_text_contents() == AWKWARD_NAMES
        assert tab.page.locator("img").count() == 0
        assert tab.errors == []


def test_a_page_whose_cdn_hangs_shows_its_picture_and_comes_alive_when_leaflet_arrives(show):
    with show(SMALL_PLAN, cdn="hangs") as tab:
        tab.page.get_by_text("Leaflet has not loaded yet").wait_for()
        # Playwright's own screenshot would wait for the page to load.
        shot = tab.page.context.new_cdp_session(tab.page).send("Page.captureScreenshot")["data"]
        picture = imread(io.BytesIO(base64.b64decode(shot)))
        assert palette.DEPOTS[0] in {to_hex(pixel) for pixel in picture[:, 700]}
        assert tab.held and "12.3 km" in tab.page.inner_text("#facts")
        tab.page.uncheck("input[name=routes]")
        tab.release()
        assert tab.page.is_hidden("#offline") and tab.page.locator("#still").count() == 0
        assert colour_at(tab, 150, 50) != palette.DEPOTS[0] == colour_at(tab, 50, 50)
        assert tab.errors == []


def test_a_large_plan_is_an_overview_with_single_routes_on_demand(show, tmp_path):
    random = np.random.default_rng(0)
    points = random.uniform(-2500, 2500, (30_000, 2))
    # Every route is different and winds, as in an airspace.
    paths = points[:, None] * np.linspace(0, 1, 8)[:, None]
    paths[:, 1:-1] += random.normal(0, 20, (len(points), 6, 2))
    names = [f"Flat {number}, Long Street Name Buildings" for number in range(len(points))]
    own = {"customers": customers(points, label=names), "routes": routes(paths), "depots": depots([(0, 0)])}
    with show(Sketch(own, grid_town(21, 21, block=(250, 250)))) as tab:
        assert (tmp_path / "map.html").stat().st_size < 6e6
        assert switches(tab) >= {"service_areas", "density"} and not tab.page.is_checked("input[name=routes]")
        assert tab.hover(*place(0, 0)).startswith("Depot")
        lon, lat = place(*points[7])
        tab.page.evaluate("at => map_emgrid.setView(at, 17, {animate: false}) && 0", [lat, lon])
        assert tab.hover(lon, lat).startswith(names[7])
        tab.page.mouse.click(*tab.pixel(lon, lat))
        assert names[7] in tab.page.inner_text("#route")
        last_leg = paths[7, -1] + 0.15 * (paths[7, -2] - paths[7, -1])
        assert colour_at(tab, *last_leg) == palette.INK
        assert tab.errors == []


def test_a_click_on_a_customer_or_a_route_lights_that_route_alone(show):
    own = {
        "depots": depots([(0, 50)]),
        "routes": routes([[(0, 50), (150, 50), (150, 150)], [(0, 50), (150, 50), (150, -50)]]),
        "customers": customers([(170, 170), (150, -50)], label=["North", "South"]),
    }
    with show(Sketch(own)) as tab:
        tab.page.mouse.click(*tab.pixel(*place(170, 170)))
        assert [colour_at(tab, *at) == palette.INK for at in ((80, 50), (150, 100), (150, 0))] == [
            True,
            True,
            False,
        ]
        tab.pan((300, 200), (330, 200))
        assert "North" in tab.page.inner_text("#route")
        tab.page.mouse.click(*tab.pixel(*place(150, 0)))
        assert "South" in tab.page.inner_text("#route") and colour_at(tab, 150, 100) != palette.INK
        tab.page.click("#route button")
        assert tab.page.is_hidden("#route") and colour_at(tab, 80, 50) != palette.INK


def test_more_names_are_written_as_the_reader_zooms_in(show):
    streets = [
        (shapely.LineString([(-2000, 0), (2000, 0)]), {"name": "Long Road", "highway": "primary"}),
        (shapely.LineString([(500, 100), (500, 220)]), {"name": "Short Crooked Lane"}),
    ]
    lake, park = shapely.box(-1500, 400, -700, 1200), shapely.box(700, -1200, 1500, -400)
    city = make_city(
        (4000, 3000), streets=streets, water=[(lake, {"name": "Lake"})], parks=[(park, {"name": "Park"})]
    )
    with show(city) as tab:
        assert names_on(tab) == {"Long Road", "Lake", "Park"}
        tab.page.evaluate("at => map_emgrid.setView(at, 17, {animate: false}) && 0", place(500, 100)[::-1])
        assert names_on(tab) == {"Long Road", "Short Crooked Lane"}
        tab.page.uncheck("input[name=names]")
        assert names_on(tab) == set()


def test_the_panel_leads_with_the_answer_and_the_checks_and_fits_the_screen(show):
    xs = np.linspace(-300, 300, 12)
    checks = ["clear", "conflict", "tight", "unchecked"] * 3
    own = {
        "depots": depots([(x, 0) for x in xs], near="Long Street Name and Other Street Name"),
        "routes": routes(
            [[(x, 0), (x, 200)] for x in xs],
            depot=np.arange(1, 13),
            check=checks,
            check_reason="why",
            clearance_m=3.0,
        ),
        "customers": customers(
            [(x, 210) for x in xs], in_time=xs < 0, status=["served"] * 11 + ["unreachable"]
        ),
        "no_fly": layer([shapely.box(-50, -150, 50, -100)], name="Zone"),
    }
    facts = [(f"Figure {number}", "A value that takes two lines of the panel") for number in range(16)]
    with show(Sketch(own, totals=facts, warnings=("Guessed.",) * 9, within_min=5), size=(1280, 850)) as tab:
        assert tab.page.evaluate("panel.scrollHeight <= panel.clientHeight")
        assert tab.page.locator("#checks > span").all_text_contents() == [
            "3 clear",
            "3 unchecked",
            "3 tight",
            "3 in conflict",
        ]
        assert (
            tab.page.locator("#checks").bounding_box()["y"] < tab.page.locator("#legend").bounding_box()["y"]
        )
        assert "Its route is tight: why" in tab.hover(*place(xs[2], 210))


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


def test_the_plan_is_ordinary_folium_layers_that_a_layer_control_lists_and_switches(browser, tmp_path):
    border = layer([shapely.LineString([(0, -250), (0, 250)])], kind="drawn")
    grid = layer([shapely.LineString([(-350, 250), (350, 250)])])
    chart = Sketch(SMALL_PLAN.own | {"border": border, "grid": grid}).explore()
    kinds = {
        name: [each["name"] for each in child["children"].values()]
        for name, child in chart.to_dict()["children"].items()
    }
    assert all(
        kinds[f"emgrid_{name}"] == ["GeoJson"] for name in ("depots", "routes", "customers", "grid", "border")
    )
    folium.LayerControl(collapsed=False).add_to(chart)
    chart.save(tmp_path / "map.html")
    with open_tab(browser, tmp_path / "map.html") as tab:
        control = tab.page.locator(".leaflet-control-layers")
        assert set(control.inner_text().split()) >= {"Depots", "Routes", "Customers", "Grid", "Border"}
        for title, spot, colour in (
            ("Routes", (150, 50), palette.DEPOTS[0]),
            ("Buildings", (200, 0), palette.HEIGHTS[-1]),
        ):
            assert colour_at(tab, *spot) == colour
            control.get_by_label(title).uncheck()
            assert colour_at(tab, *spot) != colour and not tab.page.is_checked(f"input[name={title.lower()}]")
        assert tab.errors == tab.refused == []


@pytest.mark.parametrize("hidden_at_first", [False, True])
def test_the_users_own_view_holds(browser, tmp_path, hidden_at_first):
    chart = SMALL_PLAN.explore()
    west, south, east, north = SMALL_PLAN.city.area.bounds
    assert np.allclose(chart.get_bounds(), [[south, west], [north, east]])
    chart.fit_bounds([place(200, 100)[::-1], place(300, 200)[::-1]])
    chart.save(tmp_path / "map.html")
    with open_tab(browser, tmp_path / "map.html", size=(20, 20) if hidden_at_first else (1280, 800)) as tab:
        tab.page.set_viewport_size({"width": 1280, "height": 800})
        tab.page.wait_for_function("map_emgrid.getSize().y === 800 && map_emgrid.getZoom() > 19")
        assert tab.pixel(*place(250, 150)) == pytest.approx((475, 400), abs=3)
        assert tab.errors == []


def test_two_results_go_on_the_users_own_map_and_leave_it_as_it_was(browser, tmp_path):
    tiles = folium.TileLayer("https://tiles.invalid/{z}/{x}/{y}.png", attr="Mine", name="Mine")
    mine = folium.Map(place(0, 0)[::-1], zoom_start=17, tiles=tiles)
    folium.CircleMarker(place(100, 50)[::-1], color="#ff00ff", fill=True, fill_opacity=1).add_to(mine)
    other = Sketch(
        {"depots": depots([(-150, 50)]), "customers": customers([(-150, 150)], label=["{{7*7}} `x` {#"])}
    )
    assert SMALL_PLAN.explore(m=mine) is other.explore(m=mine) is mine
    folium.LayerControl(collapsed=False).add_to(mine)
    mine.save(tmp_path / "map.html")
    with open_tab(browser, tmp_path / "map.html") as tab:
        tab.map = mine.get_name()
        assert tab.pixel(*place(0, 0)) == (640, 400) and tab.page.evaluate(f"{tab.map}.getZoom()") == 17
        assert [colour_at(tab, x, 50) for x in (-150, 100, 150)] == [
            palette.DEPOTS[0],
            "#ff00ff",
            palette.DEPOTS[0],
        ]
        assert tab.hover(*place(250, 150)).startswith("Bakery")
        assert tab.hover(*place(-150, 150)).startswith("{{7*7}} `x` {#")
        control = tab.page.locator(".leaflet-control-layers")
        assert control.get_by_label("Depots (2)").is_checked()
        assert not control.get_by_label("Streets", exact=True).is_checked()
        tab.page.locator("summary").get_by_text("Sketch", exact=True).click()
        assert tab.page.locator("dd:visible").all_text_contents() == ["12.3 km"]
        assert "OpenStreetMap contributors" in tab.page.inner_text(".leaflet-control-attribution")
        assert tab.errors == []


@pytest.mark.parametrize(
    ("m", "words"), [("a map", "must be a folium.Map"), (folium.Map(crs="EPSG4326"), "EPSG3857")]
)
def test_a_map_that_cannot_be_drawn_on_is_refused(m, words):
    with pytest.raises(em.InputError, match=words):
        SMALL_PLAN.explore(m=m)
