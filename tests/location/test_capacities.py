"""The capacitated p-median and its assignment problem against exhaustive search and published optima."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import emgrid_geo as em
from emgrid_geo.location import assignment, knapsack
from emgrid_geo.location.assignment import Assigner, assign_customers
from emgrid_geo.location.deadline import NEVER
from emgrid_geo.location.lagrangian import Node
from tests.location.instances import choices, least_assignment
from tests.support.needs import shared
from tests.support.siting_files import read_pmedcap


def tight_instance(seed, customers=7, sites=6):
    """Whole or fractional numbers; perhaps with unequal capacities, forbidden pairs and a fixed site."""
    random = np.random.default_rng(seed)
    p = int(random.choice([1, 2, 3, 3, 3]))
    costs = random.uniform(0, 30, (customers, sites)).round(seed % 2 * 6)
    if seed % 4 == 0:
        costs[costs > np.quantile(costs, 0.6, axis=1, keepdims=True)] = np.inf
    demands = random.uniform(0, 9, customers).round((seed % 3 == 0) * 3)
    capacities = demands.sum() / p * random.uniform(0.9, 1.3, sites if seed % 5 < 3 else 1) * np.ones(sites)
    fixed = (int(random.integers(sites)),) * (seed % 7 < 2)
    return costs, p, random.integers(0, 4, customers).astype(float), demands, capacities, fixed


def least_total(costs, p, weights, demands, capacities, fixed):
    options = map(list, choices(costs.shape[1], p, fixed))
    return min(least_assignment(costs[:, sites], weights, demands, capacities[sites]) for sites in options)


def solve(costs, p, weights, demands, capacities, fixed, **options):
    """Solve, and check that the answer keeps every rule and costs what it says."""
    found = em.p_median(costs, p, weights, demands=demands, capacities=capacities, fixed=fixed, **options)
    assert len(set(found.sites)) == p
    assert {*fixed, *found.assignment} <= set(found.sites)
    assert (np.bincount(found.assignment, demands, len(capacities)) <= capacities + 1e-9).all()
    assert found.cost == pytest.approx(costs[np.arange(len(costs)), found.assignment] @ weights)
    return found


def check_against_exhaustive_search(seeds):
    outcomes = set()
    for seed in seeds:
        instance = tight_instance(seed)
        least = least_total(*instance)
        outcomes.add(least < np.inf)
        if least == np.inf:
            with pytest.raises(em.InputError, match="capacit"):
                solve(*instance)
        else:
            found = solve(*instance)
            assert (found.cost, found.optimal) == (pytest.approx(least, rel=1e-9), True), seed
    assert outcomes == {True, False}


def test_small_cases_equal_exhaustive_search():
    check_against_exhaustive_search(range(10))


def test_the_tree_alone_finds_the_optimum(no_heuristics, weak_bounds):
    check_against_exhaustive_search(range(16, 46))


@pytest.mark.parametrize("is_whole", [True, False])
def test_the_relaxation_solves_each_chosen_knapsack(is_whole, monkeypatch):
    monkeypatch.setattr(knapsack, "_BATCH_CELLS", 1)
    random = np.random.default_rng(0)
    costs, demands = random.uniform(0, 9, (20, 8)), random.integers(0, 9, 8) + (0 if is_whole else 0.5)
    capacities, packings = random.integers(0, 25, 20) * 1.0, np.array(list(product([0, 1], repeat=8)))
    node = Node.root(np.array([0]), np.arange(20), np.zeros(8))
    relaxation = knapsack.KnapsackRelaxation(costs, np.ones(8), node, 3, demands * 1.0, capacities)
    for multipliers in random.uniform(0, 12, (30, 8)):
        profits = np.maximum(multipliers - costs, 0)
        exact = np.where((packings @ demands)[:, None] <= capacities, packings @ profits.T, 0).max(axis=0)
        # By duality, a split knapsack is worth the least of these bounds, one for each price of capacity.
        prices = np.append(0, profits[:, demands > 0] / demands[demands > 0])[:, None, None]
        split = (np.maximum(profits - prices * demands, 0).sum(axis=2) + prices[:, 0] * capacities).min(
            axis=0
        )
        savings, relaxed = exact if is_whole else split, relaxation.solve(multipliers)
        assert relaxed.bound == pytest.approx(
            multipliers.sum() - savings[0] - np.sort(savings[1:])[-2:].sum()
        )
        assert (relaxed.savings >= savings[1:] - 1e-9).all()


@pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")
def test_at_any_time_limit_the_answer_fits_and_its_bound_is_true(no_heuristics, ticking_clock):
    instance = tight_instance(23, customers=8)
    least = least_total(*instance)
    answers = [solve(*instance, time_limit=ticks) for ticks in (1, 10, 100, 300, 500, 700, 1000)]
    assert all(found.lower_bound <= least * (1 + 1e-9) <= found.cost * (1 + 2e-9) for found in answers)
    assert not answers[0].optimal


def test_an_assignment_without_a_proof_leaves_the_answer_unproven(monkeypatch):
    costs, demands = np.array([[0.0, 5], [0, 7], [0, 9]]), np.array([2.0, 2, 3])
    monkeypatch.setattr(Assigner, "solve", lambda *arguments: None)
    with pytest.warns(em.EMGridWarning):
        found = em.p_median(costs, 2, demands=demands, capacities=[6, 7])
    assert (found.cost, found.optimal) == (5, False)


def test_demands_default_to_the_weights_and_inf_is_no_limit():
    costs = [[0, 4, 9], [4, 0, 5], [9, 5, 0]]
    assert em.p_median(costs, 2, [3, 1, 1], capacities=3).cost == 5
    assert em.p_median(costs, 2, [3, 1, 1], demands=[1, 1, 1], capacities=3).cost == 4
    assert em.p_median(costs, 1, [3, 1, 1], capacities=[4, 4, np.inf]).sites == (2,)
    assert em.p_median(costs, 1, demands=[0.1, 0.1, 0.1], capacities=0.3).sites == (1,)
    assert em.p_median(costs, 3, fixed=[0, 1, 2], capacities=[0, 2, 9]).cost == 4
    assert em.p_median(costs, 2, demands=[0, 0, 0], capacities=0).cost == 4


@pytest.mark.parametrize("number", [1, 2, 13])
def test_published_optima_are_found_and_proven(number):
    costs, p, demands, capacity, optimum = read_pmedcap(shared("siting/capacitated"), number)
    found = em.p_median(costs, p, time_limit=600, demands=demands, capacities=capacity)
    assert (found.cost, found.optimal) == (optimum, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"capacities": 2, "demands": [2, 2, 2]},
            "demand is 6, but 2 sites can take only 4 of it.* 2 is missing",
        ),
        ({"capacities": [1, 1, 9], "fixed": [0, 1]}, "only 2 of it, so a capacity of 1 is missing"),
        ({"capacities": 1.5}, "capacity of 1 is missing"),
        ({"capacities": 4, "demands": [1, 7, 1]}, "row 1 has a demand of 7, which is 3 more"),
        ({"capacities": 5, "demands": [3, 3, 4]}, "do not fit into them whole"),
        ({"capacities": [1, 2]}, "one for each site"),
        ({"capacities": [1, np.nan, 2]}, "capacities is nan"),
        ({"capacities": -1}, "from 0"),
        ({"capacities": 9, "demands": [1, -1, 1]}, "demands must be finite"),
        ({"demands": [1, 1, 1]}, "without capacities"),
    ],
)
def test_too_little_capacity_and_bad_input_are_named(options, message):
    with pytest.raises(em.InputError, match=message):
        em.p_median([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 2, **options)


def test_capacity_out_of_reach_is_counted_as_missing():
    costs = np.array([[1, np.inf]] * 5 + [[1, 1]])
    with pytest.raises(em.InputError, match="lacks a capacity of 2 within reach of 2 customers"):
        em.p_median(costs, 2, capacities=3)
    with pytest.raises(em.InputError, match="capacity of 2 is missing"):
        assign_customers(costs, np.ones(6), np.ones(6), 3)


def test_a_search_that_is_cut_short_does_not_claim_that_there_is_no_answer(ticking_clock):
    costs = [[1, 2, np.inf]] * 4 + [[9, 9, 1]] * 2
    assert em.p_median(costs, 2, time_limit=1e9, capacities=3).sites == (0, 1)
    with pytest.raises(em.EMGridError, match="time limit passed before any choice of 2 sites"):
        em.p_median(costs, 2, time_limit=1, capacities=3)


def test_the_transportation_problem_is_solved_in_full_from_too_few_moves(monkeypatch):
    monkeypatch.setattr(assignment, "_LINEAR_MOVES", 1)
    monkeypatch.setattr(assignment, "_LINEAR_MOVES_EACH", 0)
    for seed in range(30):
        costs = np.random.default_rng(seed).random((40, 5))
        assigner, slots = Assigner(costs, np.ones(40), np.full(5, 9.0)), np.repeat(costs, 9, axis=1)
        assert assigner.relax(NEVER)
        assert (assigner.bound, assigner.cost) == pytest.approx(
            [slots[linear_sum_assignment(slots)].sum()] * 2
        )


def test_small_assignments_equal_exhaustive_search():
    for seed in range(40):
        costs, _, weights, demands, _, _ = tight_instance(seed, customers=8, sites=3)
        capacities = demands.sum() * np.array([0.25, 0.35, 0.45])
        least = least_assignment(costs, weights, demands, capacities)
        if least == np.inf:
            with pytest.raises(em.InputError):
                assign_customers(costs, weights, demands, capacities)
        else:
            found = assign_customers(costs, weights, demands, capacities, gap=0)
            assert found.cost == found.lower_bound == pytest.approx(least), seed


@pytest.mark.parametrize("customers", [300, 600])
def test_many_parcels_cost_what_a_matching_to_slots_does_and_the_prices_prove_it(customers):
    random = np.random.default_rng(customers)
    costs = cdist(random.random((customers, 2)) ** 2, random.random((6, 2)))
    ones, room = np.ones(customers), customers * 11 // 60
    found = assign_customers(costs, ones, ones, room + 0.5)
    slots = np.repeat(costs, room, axis=1)
    assert found.cost == found.lower_bound == pytest.approx(slots[linear_sum_assignment(slots)].sum())
    assert np.bincount(found.sites).max() == room
    assert (costs + found.prices).min(axis=1).sum() - room * found.prices.sum() == pytest.approx(found.cost)


def test_unequal_customers_are_assigned_near_the_bound_even_without_time(ticking_clock):
    random = np.random.default_rng(0)
    costs, demands = cdist(random.random((3000, 2)) ** 2, random.random((8, 2))), random.lognormal(size=3000)
    found = assign_customers(costs, demands, demands, 1.05 * demands.sum() / 8, time_limit=0.5)
    assert np.bincount(found.sites, demands).max() <= 1.05 * demands.sum() / 8
    assert found.lower_bound < found.cost < 1.002 * found.lower_bound
