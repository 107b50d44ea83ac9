"""Replay every written mission in three dimensions, in towns that mix all that a flight can meet."""

import numpy as np
import pandas as pd
import pytest

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.export.missions import write_missions
from tests.export.replay import Town, replay
from tests.planning.conftest import points

ALTITUDE_M, CEILING_M, CLEARANCE_M = 60, 120, 5
RASTER_M = 0.2
"""How far the town's terrain, in cells of 5 m, may lie from its true ground."""


def depots_of(town, rng, origin):
    low_roofs = town.buildings[town.buildings[:, 4] < 50]
    roofs = points(rng.permutation(low_roofs[:, :2] + low_roofs[:, 2:4])[:4] / 2)
    return [{}, {"sites": "roofs"}, {"sites": roofs}, {"sites": points(rng.uniform(-280, 280, (5, 2)))}][
        origin
    ]


@pytest.mark.parametrize("seed", range(16))
def test_no_mission_touches_anything_and_no_clear_one_leaves_its_band(seed, tmp_path):
    rng = np.random.default_rng(seed)
    town = Town.random(rng)
    city, zones = town.as_input(tmp_path)
    border, on_grid = rng.choice(["all-open", "all-urban"]), seed % 5 == 4
    in_buildings = rng.permutation(town.buildings[:, :2] + town.buildings[:, 2:4])[:7] / 2
    customers = points(np.r_[in_buildings, rng.uniform(-300, 300, (5, 2))])
    with quietly():
        model = (
            em.fit_grid(city, border)
            if on_grid
            else em.build_airspace(city, border, drop=rng.choice(["ground", "roofs"]))
        )
        options = {
            "wind": rng.choice([0, 7]),
            "wind_from": 200,
            "geozones": zones,
            "depots": 1 + seed % 3 // 2,
        }
        plan = em.plan_deliveries(model, customers, **options, **depots_of(town, rng, seed % 4))
        write_missions(plan, tmp_path / "missions", rng.choice(["ardupilot", "px4"]))
    written = pd.read_csv(tmp_path / "missions/index.csv").dropna(subset="file")
    assert len(written) and (on_grid or plan.conflicts == 0)
    for name, check in zip(written["file"], written["check"], strict=True):
        (x, y, z), is_cruise = replay(tmp_path / f"missions/{name}.plan", town)
        to_solids, to_zones = town.gaps(x, y, z)
        above_ground = z - town.ground(x, y)
        assert min(to_solids.min(), above_ground.min()) > 0, name
        if check == "clear":
            assert min(to_solids[is_cruise].min(), to_zones.min()) >= CLEARANCE_M - RASTER_M, name
            assert above_ground[is_cruise].min() >= ALTITUDE_M - RASTER_M, name
            assert above_ground.max() <= CEILING_M + RASTER_M, name
