"""The parts of the p-median search, each against exhaustive search over a node."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from emgrid_geo.location import interchange, lagrangian
from emgrid_geo.location.deadline import NEVER
from emgrid_geo.location.lagrangian import QUICK, Node, Relaxation, Subgradient

SITES, COUNT = 11, 4


def allowed(node):
    """Every choice of sites that the node holds."""
    groups = [set(node.sites[group]) for group in node.members()]
    extras = combinations(node.sites.tolist(), COUNT - len(node.opened))
    return {
        frozenset([*node.opened, *extra]) for extra in extras if all(group & set(extra) for group in groups)
    }


def random_node(random, customers):
    """Perhaps with an opened site, and with up to two groups."""
    node = Node.root(np.arange(random.integers(2)), np.arange(SITES), random.uniform(0, 0.5, customers))
    for group in [(1, 2, 3), (4, 5)][: random.integers(3)]:
        node = node.needing_one_of(np.isin(node.sites, group))
    return node


def test_a_split_parts_the_choices_of_a_node_in_two():
    random = np.random.default_rng(0)
    for _ in range(60):
        node = random_node(random, 1)
        peers = np.flatnonzero(node.groups == random.choice(node.groups))
        inside = np.isin(
            np.arange(len(node.sites)), random.permutation(peers)[: random.integers(1, len(peers))]
        )
        without, within = allowed(node.closing(inside)), allowed(node.needing_one_of(inside))
        assert without | within == allowed(node)
        assert not without & within


@pytest.mark.parametrize("sparse_from", [0, 10**9], ids=["sparse", "dense"])
def test_the_bound_and_the_fixed_sites_hold_for_every_choice_of_a_node(sparse_from, monkeypatch):
    monkeypatch.setattr(lagrangian, "_SPARSE_FROM_CELLS", sparse_from)
    monkeypatch.setattr(lagrangian, "_SPARSE_BELOW_SHARE", 1)
    random, fixings, shares = np.random.default_rng(0), np.zeros(2), []
    for _ in range(40):
        costs, node = cdist(random.random((SITES, 2)), random.random((25, 2))), random_node(random, 25)
        totals = {choice: costs[list(choice)].min(axis=0).sum() for choice in allowed(node)}
        relaxation, least = Relaxation(costs, np.ones(25), node, COUNT), min(totals.values())
        subgradient = Subgradient(node, SITES, QUICK, NEVER)
        for _ in range(3):
            node, relaxed = subgradient.run_round(node, relaxation, 1.02 * least, np.inf)
        assert relaxed.bound <= least
        shares.append(relaxed.bound / least)
        for cutoff in least * np.array([1.0001, 1.02, 1.05, 1.1]):
            opened, closed = relaxation.fix_sites(relaxed, cutoff)
            fixings += opened.sum(), closed.sum()
            for choice in (choice for choice, total in totals.items() if total < cutoff):
                assert set(node.sites[opened]) <= choice
                assert not set(node.sites[closed]) & choice
    assert np.median(shares) > 0.99
    assert fixings.min() > 40


@pytest.mark.parametrize("sparse_from", [2, 99], ids=["sparse", "dense"])
def test_after_the_swaps_no_exchange_helps(sparse_from, monkeypatch):
    monkeypatch.setattr(interchange, "_SPARSE_FROM_SITES", sparse_from)
    random = np.random.default_rng(0)
    for fees in (np.zeros(30), random.uniform(-9, 9, 30)):
        costs = (20 * cdist(random.random((30, 2)), random.random((60, 2)))).round()
        sites = interchange.swap_sites(costs, np.arange(6), NEVER, fees).tolist()
        others = [
            [*sites[:k], new, *sites[k + 1 :]] for k in range(6) for new in range(30) if new not in sites
        ]
        totals = [costs[choice].min(axis=0).sum() + fees[choice].sum() for choice in [sites, *others]]
        assert len(set(sites)) == 6
        assert totals[0] <= min(totals) + 1e-9
