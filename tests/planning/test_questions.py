"""Time, energy, coverage, capacities and the fewest depots, against every choice, on a hilly, windy town."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.depot_search import DepotSearch
from emgrid_geo.planning.search.objectives import OBJECTIVES
from tests.planning.conftest import BORDER, hilly, points
from tests.planning.oracle import Trials, score_of
from tests.planning.problems import problem_on
from tests.planning.test_siting import VERTICES, short_legged
from tests.support.towns import grid_town, lonlat, make_city

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

WEATHER = {"wind": 9, "wind_from": 250, "parcel_kg": "kg"}
GENERATOR = np.random.default_rng(4)
WEIGHTS = GENERATOR.integers(1, 5, 8)
CAPACITIES = GENERATOR.integers(11, 18, 8)
CUSTOMERS = points(VERTICES[GENERATOR.choice(48, 8)], n=WEIGHTS, kg=GENERATOR.uniform(0.2, 2.7, 8))
SITES = points(VERTICES[GENERATOR.choice(48, 8, replace=False)], room=CAPACITIES, name=list("ABCDEFGH"))
DRONES = {"ample": em.Drone(), "short": em.Drone(endurance_min=6.9)}


@pytest.fixture(scope="module", params=["grid-ample", "grid-short", "airspace-ample"])
def case(request, town, tmp_path_factory):
    kind, drone = request.param.split("-")
    city = town.with_terrain(hilly(tmp_path_factory.mktemp("hills")))
    model = em.fit_grid(city, BORDER) if kind == "grid" else em.build_airspace(city, BORDER)
    options = WEATHER | {"drone": DRONES[drone], "weight": "n"}
    trials = Trials.fly(model, CUSTOMERS, SITES, **options)
    assert np.isinf(trials.arrival_min).any() == (drone == "short")

    def plan(built=0, **more):
        existing = SITES.iloc[:built] if built else None
        return em.plan_deliveries(
            model, CUSTOMERS, sites=SITES.iloc[built:], existing=existing, **options | more
        )

    flown = trials.arrival_min[np.isfinite(trials.arrival_min) & (trials.arrival_min > 0)]
    return plan, trials, float(np.quantile(flown, 0.3)) + 1e-4


@pytest.mark.parametrize(("cost", "objective"), [("km", "coverage"), ("time", "total"), ("energy", "total")])
def test_the_plan_is_the_best_of_all_choices_as_flown(case, cost, objective):
    plan, trials, within = case
    found = plan(depots=2, objective=objective, cost=cost, within=within)
    assert score_of(found) == pytest.approx(trials.best(WEIGHTS, 2, objective, cost, within))
    assert found.optimal
    assert found.lower_bound == found.objective_value
    assert (found.lower_bound_km is None) == (cost != "km")
    totals = {"km": found.total_km, "time": found.flight_min, "energy": 1000 * found.energy_kwh}
    assert found.objective_value == pytest.approx(totals[cost], rel=1e-4)

    # The other questions are put to the search itself, which remembers its flights.
    sites = found._problem.sites
    for name, counts, built in (
        ("total", [1], 0),
        ("total", [3], 1),
        ("longest", [1, 2], 0),
        ("coverage", [2], 1),
        ("coverage", [2], 0),
    ):
        existing = sites[np.arange(built)]
        search = DepotSearch(replace(found._problem, objective=OBJECTIVES[name], existing=existing))
        for count in counts:
            best, expected = (
                search.best(count, TimeBudget(120)),
                trials.best(WEIGHTS, count, name, cost, within, built),
            )
            assert OBJECTIVES[name].score(best.assignment, search.costs)[: len(expected)] == pytest.approx(
                expected
            )
            assert best.optimal and best.lower_bound == pytest.approx(expected[-1])


@pytest.mark.parametrize(
    ("objective", "cost", "built"), [("total", "km", 0), ("total", "time", 1), ("coverage", "km", 0)]
)
def test_capacities_give_the_best_of_all_assignments(case, objective, cost, built):
    plan, trials, within = case
    found = plan(built, depots=2, capacity="room", objective=objective, cost=cost, within=within)
    assert score_of(found) == pytest.approx(
        trials.best(WEIGHTS, 2, objective, cost, within, built, CAPACITIES)
    )
    assert found.optimal
    depots = found.depots
    assert (depots["parcels"] <= depots["capacity"]).all()
    assert depots["parcels"].tolist() == found.deliveries.groupby("depot").size().tolist()
    assert depots["room"].tolist() == CAPACITIES[[ord(name) - ord("A") for name in depots["name"]]].tolist()


@pytest.mark.parametrize("share", [None, 0.5, "70%"])
@pytest.mark.parametrize("is_timed", [False, True])
def test_the_fewest_depots_are_the_first_number_that_will_do(case, share, is_timed):
    plan, trials, within = case
    within = within if is_timed else 1e9
    hopeless = WEIGHTS[(trials.arrival_min > within).all(axis=1)].sum()
    allowed = hopeless if share is None else WEIGHTS.sum() * {0.5: 0.5, "70%": 0.3}[share]
    fewest = next(n for n in range(1, 9) if trials.best(WEIGHTS, n, "coverage", within=within)[0] <= allowed)
    found = plan(depots="fewest", share=share, within=within if is_timed else None)
    assert (len(found.depots), found.depots_lower_bound, found.optimal) == (fewest, fewest, True)
    assert score_of(found)[0] <= allowed
    assert "proven the fewest" in repr(found)


def test_the_fewest_depots_have_room_for_all(grid):
    plan = em.plan_deliveries(grid, "random:12", depots="fewest", capacity=5, sites=SITES)
    assert (len(plan.depots), plan.served, plan.optimal) == (3, 12, True)
    assert plan.km_by_depots(4).table["depots"].tolist() == [3, 4]


def test_a_full_depot_sends_a_customer_to_a_farther_one(model):
    built = points([(-350, 50), (-50, 50)], room=[2, 9])
    plan = em.plan_deliveries(model, points([(-250, 50)] * 3), existing=built, capacity="room")
    assert sorted(plan.customers["depot"]) == [1, 1, 2]
    assert plan.total_km == pytest.approx(0.8, abs=0.05)


def test_a_customer_whose_only_depot_is_full_is_told_so(grid):
    built = points([(-350, 50), (350, 50)])
    plan = em.plan_deliveries(
        grid, points([(-250, 50)] * 3), existing=built, capacity=2, drone=short_legged(150)
    )
    assert plan.served == 2
    assert "full" in "".join(plan.customers["reason"].dropna())


def test_coverage_reports_who_is_late_and_still_serves_them(case):
    plan, trials, within = case
    found = plan(depots=2, objective="coverage", within=within)
    customers, summary = found.customers, found.summary()
    served = customers[customers["status"] == "served"]
    assert not served["in_time"].all()
    assert (served["arrival_min"][served["in_time"]] <= within + 0.005).all()
    arrivals = np.sort(np.repeat(served["arrival_min"], served["weight"].astype(int)))
    assert list(summary["arrival_min"].values()) == [
        arrivals[int(np.ceil(q * len(arrivals))) - 1] for q in (0.5, 0.9)
    ]
    shares = [1 - trials.best(WEIGHTS, n, "coverage", within=within)[0] / WEIGHTS.sum() for n in (1, 2, 3)]
    assert (
        summary["covered_share"] == summary["covered_share_upper_bound"] == pytest.approx(shares[1], abs=1e-6)
    )
    chart = found.km_by_depots(3)
    assert chart.table[chart.measure].tolist() == pytest.approx(shares, abs=1e-6)


def test_a_working_day_gives_each_delivery_a_drone_and_a_start(grid):
    plan = em.plan_deliveries(grid, "random:60", depots=2, hours=1.5, swap_min=3, charge_min=40)
    trips, summary = plan.deliveries.dropna().sort_values("start_min"), plan.summary()
    assert (trips["start_min"] + trips["flight_min"]).max() <= 90.001
    for _, day in trips.groupby("drone"):
        assert day["depot"].nunique() == 1
        assert (np.diff(day["start_min"]) >= day["flight_min"][:-1] - 1e-3).all()
    assert summary["drones"] == trips["drone"].nunique() == plan.depots["drones"].sum()
    assert summary["batteries"] == trips["battery"].nunique()
    assert plan.flight_min / 90 <= summary["drones_lower_bound"] <= summary["drones"]
    assert em.plan_deliveries(grid, "random:5").summary()["drones"] is None


def test_roofs_serve_as_sites_and_say_what_they_lose(airspace):
    plan = em.plan_deliveries(airspace, "buildings", sites="roofs")
    free = plan.summary()["free_sites"]
    assert plan.depots["ground"].tolist() == ["roof"]
    assert plan.profiles.home_ground == pytest.approx(8, abs=2)
    assert free["objective_value"] == pytest.approx(
        em.plan_deliveries(airspace, "buildings").total_km, abs=1e-3
    )
    assert free["extra_percent"] == pytest.approx(
        100 * (plan.total_km / free["objective_value"] - 1), abs=0.01
    )
    assert free["extra_percent"] > 0


def test_amenities_serve_as_customers_and_as_sites():
    kinds = {(-250, 60): "pharmacy", (250, 60): "pharmacy", (-140, -60): "fire_station"}
    places = [(shapely.Point(xy), {"amenity": kind, "name": kind}) for xy, kind in kinds.items()]
    city = make_city((740, 540), streets=grid_town().metric.streets.geometry.tolist(), places=places)
    plan = em.plan_deliveries(
        em.build_airspace(city, "all-open"), "amenity:pharmacy", sites="amenity:fire_station"
    )
    assert (plan.served, plan.depots["name"].tolist()) == (2, ["fire_station"])


def test_given_sites_that_reach_fewer_are_not_compared_by_their_total():
    yard = (shapely.Point(-250, 0), {"amenity": "fire_station"})
    airspace = em.build_airspace(make_city((740, 540), places=[yard]), "all-open")
    customers, drone = points([(-200, 0), (200, 0), (200, 90)]), em.Drone(control_range_km=0.3)
    plan = em.plan_deliveries(airspace, customers, sites="amenity:fire_station", drone=drone)
    free = plan.summary()["free_sites"]
    assert (plan.served, free["more_parcels_reached"], free["extra_percent"]) == (1, 2, None)
    assert "would reach 2 more parcels" in str(plan)


def test_a_population_is_shared_among_the_buildings(grid):
    from geopandas import GeoDataFrame

    halves = lonlat(np.array([shapely.box(-370, -270, -50, 270), shapely.box(-50, -270, 370, 270)]))
    plan = em.plan_deliveries(grid, GeoDataFrame({"population": [300, 20]}, geometry=halves, crs=4326))
    customers = plan.customers
    assert customers["weight"][customers.within(halves[0])].sum() == 300
    assert plan.depots.within(halves[0]).all()


def test_lighter_parcels_take_less_energy(grid):
    customers = points([(350, 250)] * 2, kg=[0.1, 2.7])
    plan = em.plan_deliveries(grid, customers, parcel_kg="kg", existing=points([(-350, -250)]))
    assert plan.routes["energy_wh"][0] < 0.95 * plan.routes["energy_wh"][1]
    assert plan.deliveries["parcel_kg"].tolist() == [0.1, 2.7]
    with pytest.raises(em.InputError, match="weighs 9 kg"):
        em.plan_deliveries(grid, customers, parcel_kg=pd.Series([1, 9]))


def test_an_altitude_at_the_default_ceiling_works_with_a_warning(grid):
    plan = em.plan_deliveries(grid, "random:3", altitude=120)
    assert any("not below the ceiling" in message for message in plan.warnings)
    assert "flat ground is assumed" in repr(plan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "coverage"}, "`within`"),
        ({"within": 0}, "minutes above 0"),
        ({"share": 0.9}, "fewest"),
        ({"depots": "fewest", "share": "most"}, "0.95 or 95%"),
        ({"depots": "fewest", "share": 0.9, "within": 0.1, "sites": SITES}, "would serve only"),
        ({"depots": "fewest", "within": 5, "objective": "longest"}, "already limits"),
        ({"depots": "few"}, "or fewest"),
        ({"capacity": 10, "depots": 2}, "room for 28 is missing"),
        ({"capacity": 30, "depots": 2, "objective": "longest"}, "cannot be combined"),
        ({"capacity": "room"}, "table of `sites`"),
        ({"capacity": "room", "sites": "roofs"}, "number of parcels"),
        ({"capacity": 3, "depots": 9, "customers": CUSTOMERS, "weight": "n"}, "split that customer"),
        ({"capacity": 50, "method": "opt-p"}, "`capacity`"),
        ({"cost": "money"}, "km, time, energy"),
        ({"swap_min": 5}, "`hours`"),
        ({"gap": -1}, "percentage"),
        ({"ceiling": 50}, "Raise `ceiling`"),
        ({"wind": 30}, "no headway"),
        ({"parcel_kg": "kg"}, "table of customers"),
    ],
)
def test_a_question_that_cannot_be_answered_names_the_remedy(grid, options, message):
    with pytest.raises(em.InputError, match=message):
        em.plan_deliveries(grid, **options)


def test_depots_are_not_proven_while_flying_may_change_the_answer(grid, no_time):
    options = {
        "cost": "time",
        "customers": points([(350, 250), (150, 250), (350, -250), (250, 50), (50, -250)]),
    }
    hurried, best = (
        em.plan_deliveries(grid, time_limit=no_time, **options),
        em.plan_deliveries(grid, **options),
    )
    assert (hurried.optimal, best.optimal) == (False, True)
    assert hurried.lower_bound < best.objective_value <= hurried.objective_value


LONELY = {
    "customers": points([(x, y) for x in (-350, -50, 250) for y in (-250, 50)]),
    "depots": "fewest",
    "drone": short_legged(60),
}
"""Each of these six customers needs a depot of its own."""


@pytest.mark.parametrize("count", range(1, 6))
def test_the_fewest_depots_for_each_share_of_lonely_customers(grid, count):
    plan = em.plan_deliveries(grid, share=(count - 0.5) / 6, **LONELY)
    assert (len(plan.depots), plan.depots_lower_bound) == (count, count)


def test_the_fewest_depots_are_not_proven_by_searches_without_a_bound(grid, monkeypatch):
    best = DepotSearch.best
    monkeypatch.setattr(
        DepotSearch, "best", lambda *given, **named: replace(best(*given, **named), least_late=0)
    )
    plan = em.plan_deliveries(grid, share=0.6, **LONELY)
    assert (len(plan.depots), plan.depots_lower_bound, plan.optimal) == (4, 1, False)
    assert any("not proven that 4 depots" in message for message in plan.warnings)


def test_the_bound_on_a_trip_allows_for_taking_off_from_a_roof(airspace):
    costs = DepotSearch(problem_on(airspace, VERTICES[::6], sites=np.array([[-200.0, 0]]), cost="time")).costs
    site = np.flatnonzero(costs.pads.roof_m > 0)
    assert len(site) == 1
    bound = costs.known(site).cost[:, 0]
    assert (bound <= costs.serve(site).cost + 1e-9).all()


@pytest.mark.parametrize("within", [2.2, 2.3, 2.5])
def test_the_fewest_depots_meet_the_goal_as_flown_however_short_the_time(grid, no_time, within):
    hurried = em.plan_deliveries(grid, depots="fewest", within=within, time_limit=no_time)
    best = em.plan_deliveries(grid, depots="fewest", within=within, gap=0.5)
    assert hurried.covered_share == best.covered_share == 1
    assert hurried.depots_lower_bound <= len(best.depots) <= len(hurried.depots)


def test_a_number_of_depots_that_misses_the_goal_is_not_called_the_fewest(grid, no_time, monkeypatch):
    monkeypatch.setattr("emgrid_geo.planning.search.fewest._MOST_FAILURES", 0)
    plan = em.plan_deliveries(grid, depots="fewest", within=2.3, time_limit=no_time)
    assert plan.covered_share < 1 and plan.depots_lower_bound < len(plan.depots)
    assert "proven the fewest" not in str(plan)
    assert any("fewer than asked for" in message for message in plan.warnings)


@pytest.mark.parametrize(("share", "count"), [(None, 6), (0.6, 4)])
def test_range_may_need_more_depots_than_their_capacities_do(grid, share, count):
    plan = em.plan_deliveries(grid, capacity=6, share=share, **LONELY)
    assert (len(plan.depots), plan.depots_lower_bound) == (count, count)


def test_capacities_that_no_number_of_depots_can_use_end_in_a_warning(grid):
    crowd = points([(-350, -250)] * 3 + [(250, 50)])
    sites = points([(x, y) for x in (-350, 150, 250, 350) for y in (-250, 50)])
    plan = em.plan_deliveries(grid, crowd, depots="fewest", capacity=2, sites=sites, drone=short_legged(60))
    assert (len(plan.depots), sum(plan.skipped.values())) == (2, 1)
    assert any("fewer than asked for" in message for message in plan.warnings)
