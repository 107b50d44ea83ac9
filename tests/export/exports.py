"""A small result with every layer that a folder can hold."""

from dataclasses import dataclass

import pandas as pd
import shapely
from shapely import LineString, MultiPolygon, box

from emgrid_geo.base.viewable import Exportable
from emgrid_geo.export.layer_files import write_layer_files
from emgrid_geo.maps.scene.compose import compose
from tests.maps.sketches import Sketch, customers, depots, layer, routes


@dataclass(repr=False)
class Export(Sketch, Exportable):
    inputs: tuple = ()
    total_km: float = 12.3

    def summary(self):
        return {"format_version": 1, "total_km": self.total_km, "warnings": list(self.warnings)}

    def tables(self):
        return {"deliveries": pd.DataFrame({"delivery": [1, 2], "customer": [1, 2]})}


def write_layers(layers, folder, **options):
    result = Export(layers, **options)
    write_layer_files(result, compose(result), folder)


def every_layer():
    towers = MultiPolygon([box(60, 60, 140, 140), box(160, 60, 240, 140)])
    ends = [(-300, -200), (-300, 0), (-100, 200), (250, 200)]
    return {
        "zones": layer([box(-370, -270, 0, 270), box(0, -270, 370, 270)], side=["open", "urban"]),
        "grid": layer([LineString([(-350, 50), (350, 50)])], kind="row", number=1),
        "corridors": layer([LineString([(50, -250), (50, 250)])]),
        "border": layer(
            [LineString([(0, -270), (0, 270)]), LineString([(-20, -270), (20, 270)])],
            kind=["column", "drawn"],
        ),
        "vertices": layer(
            shapely.points([(50, 50), (150, 50)]), row=1, col=[1, 2], side="urban", inside=True
        ),
        "obstacles": layer(
            [towers, box(60, -140, 140, -60, ccw=False)], name=["Twins", None], height_m=120.0
        ),
        "no_fly": layer([box(-300, 100, -200, 200).difference(box(-260, 140, -240, 160))], name="Stadium"),
        "geozones": layer(
            [box(-350, -260, -320, -100), box(-50, 150, -10, 260)],
            name=["Prison", "Glider field"],
            type=["prohibited", "authorisation"],
            verdict=["blocks", "above"],
            limits="ground to 100 m",
            reason="",
            **dict.fromkeys(("lower_m", "upper_m"), 100.0),
            **dict.fromkeys(("lower_above", "upper_above"), "ground"),
        ),
        "site_costs": layer(
            shapely.points([(-50, 0), (-150, 0)]), total_km=[1, 2.0], extra_percent=[0, 100.0]
        ),
        "routes": routes(
            [[(-100, -50), end] for end in ends[:3]] + [[(250, -50), ends[3]]],
            depot=[1, 1, 1, 2],
            weight=[100, 1, 1, 1],
            conflict=[False, False, False, True],
            check=["clear", "tight", "unchecked", "conflict"],
            clearance_m=[20, 3, 20, 0.0],
        ),
        "customers": customers(
            [*ends, (-280, 120)],
            depot=pd.array([1, 1, 1, 2, None], dtype="Int64"),
            status=["served"] * 4 + ["no_fly"],
            in_time=pd.array([True, False, True, True, None], dtype="boolean"),
        ),
        "depots": depots(
            [(-100, -50), (250, -50)], existing=[False, True], near=["A and B", "[% 1+1 %] <&>"]
        ),
    }
