"""Search round each customer for the open ground that is best to fetch a parcel from."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import XY, Bools, Floats, Ints, Texts, compass, lengths, unit
from emgrid_geo.models.ground import FENCED_LAND, HIGH_WALL_M, UNFIT_LAND, WALL_GAP_M
from emgrid_geo.models.landing import LEVEL_M, find_hazards
from emgrid_geo.models.walks import Neighbourhood, all_doors, nearest_doors

MOST_WALK_M = 250.0
"""How far a parcel may lie from the customer's building, or from a customer who is in none."""
MOST_STOP_SPUR_M = 14.0
"""How far a drone leaves an urban street to put a parcel down off the carriageway."""
NO_GROUND = f"no safe place to land within {MOST_WALK_M:g} m"
"""How the reason begins for a customer that has routes near it, but no place for a parcel."""

_NEAR_M = (3.0, 5.5, 8.5, 13.5)
"""The distances from a wall or a street's centre line that are tried. Each clears a usual gap or kerb."""
_FAR_M = tuple(np.geomspace(18, MOST_WALK_M - 1, 13).tolist())
"""More rings find smaller clearings, and take longer where there is none."""
_RING = compass(np.linspace(0, 2 * np.pi, 8, endpoint=False))
_TURNS = 4
"""The walls are tried in so many turns, since most customers need only the first."""
_WORTH_NEAR_M, _WORTH_FAR_M = 3.0, 16.0
"""The search goes on only while a place could be this much better. Less finds nearer places, more slowly."""
_INDOOR_SHARE = 0.25
"""What a metre indoors counts, so that an address in a large building is served at its own end of it."""

# What speaks against a place, as the metres that a customer would rather walk.
_STREET_EDGE_M = 7.0
_ROUND_BUILDINGS_M = 8.0
_ACROSS_STREET_M = 10.0
_BESIDE_HIGH_WALL_M = 10.0
_ROUGH_M = 10.0
_IN_TRAFFIC_M = 22.0
_FENCED_LAND_M = 30.0
_BEHIND_BUILDINGS_M = 40.0
_UNMEASURED_M = 50.0
_UNFIT_LAND_M = 60.0
_ACROSS_TRACKS_M = 100.0


class DropSearch:
    """The best place so far for each customer. Its score is the walk to it plus its drawbacks, in metres.

    Parameters
    ----------
    customers
        The points to serve.
    neighbourhood
        What lies round them.
    nearest_flyable
        Gives the nearest point of the flyable network to each of some points.
    flight_drawbacks
        Gives what speaks against flying to each of some points, which is infinite if no drone can.
    allows_roofs
        Whether the customer's own roof will do.
    """

    def __init__(
        self,
        customers: XY,
        neighbourhood: Neighbourhood,
        nearest_flyable: Callable[[XY], XY],
        flight_drawbacks: Callable[[XY], Floats],
        *,
        allows_roofs: bool,
    ) -> None:
        self._customers, self._neighbourhood, self._ground = customers, neighbourhood, neighbourhood.ground
        self._nearest_flyable, self._flight_drawbacks = nearest_flyable, flight_drawbacks
        self._allows_roofs, count = allows_roofs, len(customers)
        self._origins, self._buildings = neighbourhood.origins(customers)
        self._is_indoors = self._buildings >= 0
        self._at_home = self._ground.survey(customers)
        # A point in the middle of a road or of some tracks may have to cross one of them.
        self._has_side = self._is_indoors | ~self._at_home.is_any("motorway", "railway", "bridge", "water")
        self._has_kerb = self._has_side & ~self._at_home.is_any("street")
        # Far from all that is measured, one unmeasured place is as good as another.
        around = (customers[:, None] + _UNMEASURED_M / 2 * _RING).reshape(-1, 2)
        self._is_surveyed = np.asarray(~self._ground.is_unmeasured(around).reshape(count, -1).all(axis=1))
        self._overhead = nearest_flyable(customers)
        self._network_m = shapely.distance(self._origins, shapely.points(self._overhead))
        self._indoor_m = np.zeros(count)

        self._places, self._kinds = np.full((count, 2), np.nan), np.full(count, None)
        self._scores, self._drawbacks = np.full(count, np.inf), np.full(count, np.inf)
        self._is_cut_off = np.zeros(count, dtype=bool)

    def run(self) -> tuple[XY, Texts, Texts]:
        """Return each customer's place and its kind of ground, or NaN and None with the reason for that."""
        rows = np.flatnonzero(~self._is_indoors | self._allows_roofs)
        self._offer(rows, self._customers[rows])
        first_m, second_m = self._gaps_from_wall()
        self._try_nearest_wall(first_m)
        self._try_towards_network()
        self._try_all_walls([first_m, second_m, *(np.full(len(first_m), metres) for metres in _NEAR_M[2:])])
        self._try_kerbs(np.flatnonzero((self._overhead != self._customers).any(axis=1)), self._overhead)
        moved = np.zeros(len(self._customers), dtype=bool)
        for metres in _FAR_M:
            moved |= self._try_far(metres)
        self._try_kerbs(np.flatnonzero(moved), self._places.copy())
        return self._places, self._kinds, self._reasons()

    def _gaps_from_wall(self) -> tuple[Floats, Floats]:
        """Return how far from its walls each customer tries first, and next. High walls need more room."""
        built, indoors = self._ground.built, np.flatnonzero(self._is_indoors)
        is_high = np.zeros(len(self._customers), dtype=bool)
        is_high[indoors] = (built.could_be_tall | (built.likely_m > HIGH_WALL_M))[self._buildings[indoors]]
        narrow_m, wide_m = _NEAR_M[0], max(self._ground.rules.clearance + 0.5, _NEAR_M[1])
        return np.where(is_high, wide_m, narrow_m), np.where(is_high, narrow_m, wide_m)

    def _try_nearest_wall(self, metres: Floats) -> None:
        """Step out through the nearest wall. That settles most customers, at one survey each."""
        could_gain = self._could_gain(metres, _WORTH_NEAR_M)
        rows = np.flatnonzero(self._is_indoors & could_gain & self._is_near_network(metres))
        doors, outward = nearest_doors(self._origins[rows], self._customers[rows])
        self._indoor_m[rows] = lengths(doors - self._customers[rows])
        self._offer(rows, doors + metres[rows, None] * outward)

    def _try_towards_network(self) -> None:
        """Where no route passes overhead, go from the nearest one towards the customer."""
        towards = unit(self._customers - self._overhead)
        for spur_m in (*reversed(_NEAR_M), 0):
            has_room = (self._network_m >= spur_m + WALL_GAP_M) | (spur_m == 0)
            could_gain = self._could_gain(self._network_m - spur_m, _WORTH_NEAR_M)
            rows = np.flatnonzero(towards.any(axis=1) & has_room & could_gain)
            self._offer(rows, self._overhead[rows] + spur_m * towards[rows])

    def _try_all_walls(self, distances: list[Floats]) -> None:
        """Step out through every wall that is not shared with a neighbour, by each distance in turn."""
        rows = np.flatnonzero(
            self._could_gain(_NEAR_M[0], _WORTH_NEAR_M) & self._is_near_network(_NEAR_M[-1])
        )
        row, doors, outward = self._neighbourhood.free_doors(self._origins[rows])
        rows, nearest_route = rows[row], self._nearest_flyable(doors)
        for metres in distances:
            places = doors + metres[rows, None] * outward
            # In an urban zone, most walls are beyond a spur's reach and are not worth a survey.
            reach_m = np.maximum(metres[rows], MOST_STOP_SPUR_M) + 1
            hopeful = np.flatnonzero(lengths(places - nearest_route) <= reach_m)
            for turn in range(_TURNS):
                tries = hopeful[turn::_TURNS]
                tries = tries[self._could_gain(metres, _WORTH_NEAR_M)[rows[tries]]]
                self._offer(rows[tries], places[tries])

    def _try_kerbs(self, rows: Ints, centres: XY) -> None:
        """Look round a point of the network for the customers whose place has a flaw of its own."""
        for metres in _NEAR_M[2:]:
            rows = rows[self._drawbacks[rows] > _ROUND_BUILDINGS_M]
            places = centres[rows, None] + metres * _RING
            self._offer(np.repeat(rows, len(_RING)), places.reshape(-1, 2))

    def _try_far(self, metres: float) -> Bools:
        """Try the flyable points nearest to a wide ring, and tell which customers took one."""
        before = self._scores.copy()
        rows = np.flatnonzero(self._could_gain(metres, _WORTH_FAR_M) & self._is_near_network(metres))
        row, doors, outward = all_doors(self._origins[rows])
        # The walls of a box face only four ways, which would leave most of a wide ring untried.
        spread = unit(doors - self._customers[rows[row]] + outward)
        self._offer(rows[row], self._nearest_flyable(doors + metres * spread))
        return self._scores < before

    def _is_near_network(self, metres: Floats | float) -> Bools:
        return np.asarray(self._network_m <= metres + MOST_STOP_SPUR_M)

    def _could_gain(self, walk_m: Floats | float, worth_m: float) -> Bools:
        """Tell for whom a flawless place at that walk would be `worth_m` better than the one they have."""
        least_m = np.maximum(walk_m, self._network_m - MOST_STOP_SPUR_M) + _INDOOR_SHARE * self._indoor_m
        return np.asarray(least_m + worth_m < self._scores)

    def _offer(self, rows: Ints, places: XY) -> None:
        """Give each row the best of the places offered for it, if that beats the one it has."""
        if not len(rows):
            return
        walk_m = shapely.distance(self._origins[rows], shapely.points(places))
        way_m = walk_m + _INDOOR_SHARE * (lengths(places - self._customers[rows]) - walk_m)
        drawbacks, kinds = np.where(walk_m <= MOST_WALK_M, 0.0, np.inf), np.full(len(rows), None)

        def hopeful() -> Ints:
            return np.flatnonzero(way_m + drawbacks < self._scores[rows])

        # Each test runs only on the places that the cheaper ones before it have left.
        left = hopeful()
        of_ground, kinds[left] = self._judge_ground(rows[left], places[left], walk_m[left])
        drawbacks[left] += of_ground
        left = hopeful()
        drawbacks[left] += self._flight_drawbacks(places[left])
        left = hopeful()
        drawbacks[left] += self._judge_walk(rows[left], places[left])
        left, scores = hopeful(), way_m + drawbacks
        left = left[np.lexsort((scores[left], rows[left]))]
        best = left[np.diff(rows[left], prepend=-1) != 0]
        self._places[rows[best]], self._kinds[rows[best]] = places[best], kinds[best]
        self._scores[rows[best]], self._drawbacks[rows[best]] = scores[best], drawbacks[best]

    def _judge_ground(self, rows: Ints, places: XY, walk_m: Floats) -> tuple[Floats, Texts]:
        """Return the drawbacks of the ground at each place, and its kind."""
        survey, built = self._ground.survey(places), self._ground.built
        kinds, is_roof = survey.names, survey.is_any("roof")
        is_own_roof = is_roof & (walk_m == 0) & self._allows_roofs
        is_fit = ~survey.is_cramped & ~survey.is_near_structure & (~is_roof | is_own_roof)
        is_fit[is_fit] = pd.isna(find_hazards(places[is_fit], kinds[is_fit], built))

        is_foreign = survey.is_on_land(*FENCED_LAND) & (survey.land != self._at_home.land[rows])
        drawbacks = (
            _BESIDE_HIGH_WALL_M * survey.is_beside_high_wall
            + _FENCED_LAND_M * is_foreign
            + _UNFIT_LAND_M * survey.is_on_land(*UNFIT_LAND)
        )
        streets = np.flatnonzero(is_fit & survey.is_any("street"))
        is_in_traffic = self._ground.is_in_traffic(places[streets])
        drawbacks[streets] += np.where(is_in_traffic, _IN_TRAFFIC_M, _STREET_EDGE_M)
        drawbacks[is_fit] += self._judge_heights(
            rows[is_fit], places[is_fit], survey.is_beside_high_wall[is_fit]
        )
        return np.where(is_fit, drawbacks, np.inf), kinds

    def _judge_heights(self, rows: Ints, places: XY, has_mapped_wall: Bools) -> Floats:
        """Return the drawbacks that the terrain and a measured surface add."""
        built, clearance = self._ground.built, self._ground.rules.clearance
        lowest_m, highest_m = built.measured_round(places, WALL_GAP_M)
        has_wall = built.measured_round(places, clearance)[1] - lowest_m > HIGH_WALL_M
        return np.asarray(
            _BESIDE_HIGH_WALL_M * (has_wall & ~has_mapped_wall)
            + _ROUGH_M * (highest_m - lowest_m > LEVEL_M / 2)
            + _UNMEASURED_M * (self._ground.is_unmeasured(places) & self._is_surveyed[rows])
        )

    def _judge_walk(self, rows: Ints, places: XY) -> Floats:
        """Return the drawbacks of the way from each customer to its place."""
        neighbourhood, origins = self._neighbourhood, self._origins[rows]
        crosses = neighbourhood.crossings(origins, self._customers[rows], places)
        drawbacks = _ACROSS_TRACKS_M * (crosses.barrier | (crosses.tram_track & self._has_side[rows]))
        drawbacks += _ACROSS_STREET_M * (crosses.street & self._has_kerb[rows])
        # Beyond other buildings lie other people's gardens, unless a street leads there.
        beyond = np.flatnonzero(crosses.building)
        is_public = neighbourhood.is_by_street(places[beyond])
        drawbacks[beyond] += np.where(is_public, _ROUND_BUILDINGS_M, _BEHIND_BUILDINGS_M)
        is_cut_off = crosses.barrier & self._has_side[rows]
        self._is_cut_off[rows[is_cut_off]] = True
        drawbacks[is_cut_off | neighbourhood.is_shut_in(origins, places)] = np.inf
        return np.asarray(drawbacks)

    def _reasons(self) -> Texts:
        reasons, is_in_wood = np.full(len(self._customers), None), self._at_home.is_any("trees")
        for row in np.flatnonzero(np.isinf(self._scores)):
            reasons[row] = NO_GROUND
            if self._network_m[row] > MOST_WALK_M:
                reasons[row] = f"{self._network_m[row]:,.0f} m from the nearest point that a drone can reach"
            elif is_in_wood[row]:
                reasons[row] += ", since it is among trees"
            elif self._is_cut_off[row]:
                reasons[row] += " on its own side of a motorway, a railway or water"
        return reasons
