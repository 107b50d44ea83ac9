"""What a simple trial found on the gridded reference cities: one bearing, then peaks of street length."""

from typing import NamedTuple

import numpy as np
import shapely

TOLERANCE = 0.02
STREET_CLASSES = "trunk primary secondary tertiary residential unclassified living_street pedestrian"


class Reference(NamedTuple):
    bearing: float
    on_street: float
    covered: float
    even: float


REFERENCES = {
    "chicago": Reference(89.0, 0.99, 0.86, 0.60),
    "new_york": Reference(29.0, 0.95, 0.97, 0.48),
    "miami": Reference(88.1, 0.82, 0.85, 0.40),
    "barcelona": Reference(45.1, 0.99, 0.90, 0.88),
    "philadelphia": Reference(9.3, 0.88, 0.88, 0.57),
}


def ordinary_streets(city):
    """In metres: no motorways, tunnels, service lanes or outlines of squares."""
    streets = city.metric.streets
    lines = streets.geometry.to_numpy()
    is_square = (streets["highway"] == "pedestrian") & shapely.is_closed(lines)
    return lines[
        np.asarray(streets["highway"].isin(STREET_CLASSES.split()) & ~streets["tunnel"] & ~is_square)
    ]
