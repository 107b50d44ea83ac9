"""Small siting problems, and their answers by exhaustive search that shares no code with the solvers."""

from itertools import combinations, product

import numpy as np
from scipy.spatial.distance import cdist


def mixed_instance(seed):
    """Costs that are planar, arbitrary or full of ties; perhaps with forbidden pairs and fixed sites."""
    random = np.random.default_rng(seed)
    customers, sites = random.integers(1, 40), random.integers(1, 13)
    costs = [
        cdist(random.random((customers, 2)), random.random((sites, 2))),
        random.random((customers, sites)) * 10.0 ** random.integers(-6, 9),
        random.integers(0, 4, (customers, sites)).astype(float),
    ][seed % 3]
    if seed % 4 == 0:
        costs[costs > np.quantile(costs, 0.5, axis=1, keepdims=True)] = np.inf
    p = int(random.integers(1, min(sites, 6) + 1))
    fixed = tuple(random.permutation(sites)[: random.integers(0, p + 1) * (seed % 5 < 2)].tolist())
    return costs, random.integers(0, 5, customers) + (np.arange(customers) == 0), p, fixed


def hard_costs(seed, customers=40, sites=18):
    """Costs without any geometry, whose relaxation leaves a gap. Even seeds give whole numbers."""
    return np.random.default_rng(seed).uniform(0, 100, (customers, sites)).round(seed % 2 * 6)


def choices(sites, p, fixed=()):
    return [choice for choice in combinations(range(sites), p) if set(fixed) <= set(choice)]


def every_choice(costs, p, fixed=()):
    """What each customer pays, `[choice, customer]`."""
    return costs.T[np.array(choices(costs.shape[1], p, fixed))].min(axis=1)


def least_assignment(costs, weights, demands, capacities):
    """The least total of all ways to give each customer one of the columns, or inf."""
    ways = np.array(list(product(range(costs.shape[1]), repeat=len(costs))))
    paid = costs[np.arange(len(costs)), ways]
    loads = np.stack([(ways == site) @ demands for site in range(costs.shape[1])], axis=1)
    is_allowed = (loads <= capacities + 1e-12).all(axis=1) & np.isfinite(paid).all(axis=1)
    return (paid[is_allowed] @ weights).min(initial=np.inf)


def lagrangian_bound(costs, weights, p, multipliers, fixed=()):
    savings = np.maximum(multipliers[:, None] - weights[:, None] * costs, 0).sum(axis=0)
    others = np.sort(np.delete(savings, list(fixed)))[::-1][: p - len(fixed)]
    return multipliers.sum() - savings[list(fixed)].sum() - others.sum()
