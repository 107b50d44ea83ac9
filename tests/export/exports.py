"""A small result with every layer that a folder can hold."""

from dataclasses import dataclass

import pandas as pd
import shapely
from shapely import LineString, MultiPolygon, box

from emgrid_geo.base.viewable import Exportable
from tests.maps.sketches import Sketch, customers, depots, layer, routes


@dataclass(repr=False)
class Export(Sketch, Exportable):
    inputs: tuple = ()
    total_km: float = 12.3

    def summary(self):
        return {"format_version": 1, "total_km": self.total_km, "warnings": list(self.warnings)}

    def tables(self):
        return {"deliveries": pd.DataFrame({"delivery": [1, 2], "customer": [1, 2]})}


def every_layer():
    towers = MultiPolygon([box(60, 60, 140, 140), box(160, 60, 240, 140)])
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
        "site_costs": layer(
            shapely.points([(-50, 0), (-150, 0)]), total_km=[1, 2.0], extra_percent=[0, 100.0]
        ),
        "routes": routes(
            [[(-100, -50), (-300, -200)], [(250, -50), (250, 200)]], depot=[1, 2], conflict=[False, True]
        ),
        "customers": customers(
            [(-300, -200), (250, 200), (-280, 120)],
            depot=pd.array([1, 2, None], dtype="Int64"),
            status=["served", "served", "no_fly"],
        ),
        "depots": depots([(-100, -50), (250, -50)], existing=[False, True]),
    }
