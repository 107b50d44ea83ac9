import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import emgrid_geo as em
from emgrid_geo.assessment.footprints import flights_over_squares, outline_routes
from emgrid_geo.assessment.sora import Margins, intrinsic_class
from emgrid_geo.flight.waypoints import Profiles
from tests.assessment.conftest import census, fly, points
from tests.support.needs import shared


def even(west, south):
    return 25  # 400 people per km² on cells of 250 m


def in_metres(risk, layer):
    table = risk.own_layers()[layer]
    return table.assign(shape=risk.city.frame.to_metres(table.geometry.to_numpy()))


def test_the_worked_volumes_and_the_classes_of_the_scenarios_match():
    for row in pd.read_csv(shared("ground_risk/expected_volumes.csv")).itertuples():
        for rule, buffer_m in (("1:1", row.grb_1to1_m), ("ballistic", row.grb_ballistic_m)):
            sizes = Margins(buffer=rule).volumes(row.speed_m_s, row.h_fg_m, row.dimension_m)
            assert sizes[1:] == pytest.approx((row.s_cv_m, buffer_m, row.h_cv_m), abs=0.006)
    for row in pd.read_csv(shared("ground_risk/scenarios_sample.csv")).itertuples():
        found = intrinsic_class(row.dimension_m, row.max_speed_m_s, row.mass_kg, row.greatest_density)
        assert str(found or "out_of_scope") == row.igrc


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ((1, 25, 2, 4.9), 2),
        ((1, 25, 2, 5), 3),
        ((1.01, 25, 2, 5), 4),
        ((1, 25.1, 2, 5), 4),
        ((0.2, 25, 0.25, 1e5), 1),
        ((0.2, 26, 0.25, 1e5), 8),
        ((3.6, 20, None, 50_000), None),
        ((41, 20, None, 0), None),
    ],
)
def test_the_class_changes_at_the_edges_of_the_table(figures, expected):
    assert intrinsic_class(*figures) == expected


def test_each_volume_lies_its_width_outside_the_one_before(field):
    risk = em.ground_risk(fly(field, [(800, 0)]), census(even))
    route, volumes = risk.plan.profiles.lines[0], in_metres(risk, "risk_volumes")
    widths = [route.distance(shape.boundary) for shape in volumes["shape"]]
    assert widths[0] == pytest.approx(2.6, abs=0.46) and widths[1:] == pytest.approx([40.9, 129.2], abs=0.4)
    assert volumes["top_m"].tolist() == [60, 87.6, 0]
    assert in_metres(risk, "adjacent_areas")["shape"][0].bounds[2] == pytest.approx(5841, abs=15)
    row = risk.table.iloc[0]
    assert (row["max_density_km2"], row["adjacent_density_km2"]) == pytest.approx((400, 400), abs=0.2)
    assert row["people_below"] == pytest.approx(400e-6 * route.buffer(129.2).area, abs=1)
    assert (row["intrinsic_class"], row["cover"], row["adjacent_cover"], risk.warnings) == (5, 1, 1, ())
    assert "no permission" in repr(risk) and "second-hand" in risk.summary()["caveat"]


def test_the_wind_and_every_margin_widen_the_volumes(field):
    plan = fly(field, [(800, 0)], wind=3, altitude=80)
    errors = {"gnss_error_m": 10, "position_error_m": 5, "map_error_m": 2, "altimeter_error_m": 4}
    summary = em.ground_risk(plan, census(even, 1000), reaction_s=2, pitch_deg=30, **errors).summary()
    zoom = 20**2 / 2 / 9.81
    assert summary["contingency_m"] == pytest.approx(17 + 40 + zoom * 3**0.5, abs=0.06)
    assert summary["buffer_m"] == pytest.approx(84 + 28 + zoom + 0.715, abs=0.06)


def test_over_a_valley_the_buffer_goes_by_the_greatest_height(plan):
    higher = replace(plan, profiles=replace(plan.profiles, max_agl_m=np.array([60, 110, 60.0])))
    assert em.ground_risk(higher, census(even, 1000)).summary()["buffer_m"] == 138.3


def test_the_densest_cell_counts_under_the_buffer_and_not_beyond(field):
    def people(west, south):
        return np.select([(west == 500) & (south == 250), (west == 500) & (south == -250)], [500, 5000], 1)

    plan = fly(field, [(900, 130), (-900, -800)], depots=[(0, 130), (-800, -800)])
    risk = em.ground_risk(plan, census(people))
    assert risk.table["max_density_km2"].tolist() == pytest.approx([8000, 16], abs=0.5)
    assert risk.table["intrinsic_class"].tolist() == [7, 4] and risk.intrinsic_class == 7
    assert shapely.box(500, 250, 750, 260).contains(in_metres(risk, "densest_places")["shape"][0])
    place = risk.summary()["densest_place"]
    assert (place["lon"], place["lat"]) == risk.own_layers()["densest_places"].geometry[0].coords[0]


def test_a_fine_raster_is_pooled_and_its_voids_are_uncounted(plan, tmp_path):
    values = np.zeros((40, 40), dtype=np.float32)
    values[19, 24], values[19, 25], values[19, 30] = 60, 20, -999  # cells of 50 m along the eastward route
    place = {"crs": plan.city.frame.crs, "transform": rasterio.Affine(50, 0, -1000, 0, -50, 1000)}
    with rasterio.open(tmp_path / "p.tif", "w", "GTiff", 40, 40, 1, dtype="float32", **place) as file:
        file.write(values, 1)
    risk = em.ground_risk(plan, tmp_path / "p.tif")
    assert risk.summary()["max_density_km2"] == pytest.approx(80 / 0.04, abs=1)
    assert shapely.area(in_metres(risk, "uncounted_land")["shape"]).tolist() == pytest.approx([2500], abs=1)


def test_a_population_that_is_coarse_partial_or_absurd_is_named(plan):
    def warnings(population):
        return " ".join(em.ground_risk(plan, population).warnings)

    assert "too coarse: its cells are about 1,000 m" in warnings(census(even, 1000))
    small = census(lambda west, _: np.where(west == 750, 30_000, 25), reach=1000)
    assert "of the adjacent area" in warnings(small) and "480,000 people" in warnings(small)
    assert "under the flights" not in warnings(small)
    west = small[small.bounds["maxx"] < 11.001]
    assert re.search("does not cover [56].% of the land", warnings(west))
    assert em.ground_risk(plan, west).summary()["adjacent_density_km2"] == pytest.approx(400, abs=1)


def test_a_large_drone_over_a_crowd_lies_outside_sora(field):
    plan = fly(field, [(300, 0)], drone="flycart-30")
    risk = em.ground_risk(plan, census(lambda *_: 4000, reach=1000))
    assert risk.summary()["intrinsic_class"] is None and "outside SORA" in risk.warnings[0]


def test_the_class_goes_by_the_top_speed_and_the_mass_with_the_parcel(field):
    toy = {"name": "Toy", "span_m": 0.2, "mass_kg": 0.2, "payload_kg": 0.1, "top_speed_m_s": 20}

    def rated(parcel_kg=None, **changes):
        plan = fly(field, [(300, 0)], drone=em.Drone(**toy | changes), parcel_kg=parcel_kg)
        return em.ground_risk(plan, census(even, reach=1000)).intrinsic_class

    assert (rated(), rated(parcel_kg=0.04), rated(top_speed_m_s=30)) == (4, 1, 5)


def test_overflights_count_each_parcel_out_and_back(field):
    customers = points([(450, 50), (250, 50), (50, 250)], parcels=[2, 1.5, 0])
    risk = em.ground_risk(fly(field, customers, [(50, 50)], weight="parcels"), census(even, reach=1000))
    squares = in_metres(risk, "overflights")
    found = {round(row.shape.bounds[0]): (row.overflights, row.people) for row in squares.itertuples()}
    assert found == {0: (8, 4), 100: (8, 4), 200: (8, 4), 300: (4, 4), 400: (4, 4)}


@pytest.fixture(scope="module")
def fan():
    rng = np.random.default_rng(1)
    corners, ends = rng.uniform(-300, 300, (4, 2)), rng.normal(0, 250, (500, 2))
    routes = [shapely.LineString([(3, 7), corners[row % 4], end]) for row, end in enumerate(ends)]
    return np.array([*routes, shapely.LineString([(3, 7), (-2000, 1500)])])


def test_overflights_agree_with_intersecting_every_route_with_every_square(fan):
    flights = np.arange(len(fan)) + 1.0
    squares, totals = flights_over_squares(Profiles.level(fan, 60), flights, 100)
    route, square = shapely.STRtree(squares).query(fan, "intersects")
    assert np.array_equal(totals, np.bincount(square, flights[route]))
    assert shapely.covers(shapely.coverage_union_all(squares).buffer(1e-6), fan).all()


def test_the_outline_of_a_sample_and_its_rest_is_that_of_all_routes(fan):
    inner, outer = outline_routes(Profiles.level(fan, 60), 2, 40)
    assert shapely.contains(inner, fan).all() and shapely.distance(inner.boundary, fan).min() > 1.95
    assert shapely.distance(outer.boundary, fan).min() > 41.8
    assert outer.area == pytest.approx(shapely.union_all(shapely.buffer(fan, 42)).area, rel=0.003)


def test_bad_input_is_refused(field, plan):
    far_off = census(even, reach=500).translate(1, 0).to_frame("geometry").assign(population=5)
    for population, options, message in [
        (far_off, {}, "counts nobody in the area"),
        (census(even, reach=1000).iloc[:1], {}, "no count under the flights"),
        (far_off, {"reaction_s": -1}, "reaction_s"),
        (far_off, {"pitch_deg": 90}, "between 0 and 90"),
        (far_off, {"buffer": "parachute"}, "ballistic"),
    ]:
        with pytest.raises(em.InputError, match=message):
            em.ground_risk(plan, population, **options)
    with pytest.raises(em.InputError, match="has no span_m"):
        em.ground_risk(fly(field, [(99, 0)], drone=em.Drone(name="Mine")), far_off)
    with pytest.raises(em.InputError, match="A plan is needed"):
        em.ground_risk(field, far_off)


def test_the_people_under_the_flights_are_not_those_of_the_adjacent_area(field):
    population = census(lambda west, south: np.where((west == 250) & (south == 0), 900, 0), reach=1000)
    row = em.ground_risk(fly(field, [(800, 125)], [(0, 125)]), population).table.iloc[0]
    assert (row["people_below"], row["adjacent_density_km2"]) == (900, 0)


def test_a_sliver_among_large_cells_is_spread_over_a_whole_square(plan):
    sliver = census(lambda *_: 40, side=10, reach=10).iloc[:1]
    risk = em.ground_risk(plan, pd.concat([census(even, reach=1000), sliver], ignore_index=True))
    assert risk.summary()["max_density_km2"] == 40 / 0.04


def test_the_flight_geography_holds_every_route_even_if_shrinking_fails(fan, monkeypatch):
    monkeypatch.setattr("emgrid_geo.assessment.footprints._shrunk", lambda *_: shapely.Polygon())
    assert shapely.contains(outline_routes(Profiles.level(fan[:5], 60), 2, 40)[0], fan[:5]).all()
