"""Site drone-delivery depots in real cities.

A `City` becomes a flight model through `fit_grid` or `build_airspace`; `plan_deliveries` sites the depots
on it. Each name is imported on first use, so that importing the package costs nothing.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from emgrid_geo.pickles import GoneModules

if TYPE_CHECKING:
    from emgrid_geo.assessment.ground import ground_risk
    from emgrid_geo.assessment.road import compare_with_road
    from emgrid_geo.assessment.weather import weather_availability
    from emgrid_geo.base.errors import EMGridError, EMGridWarning, InputError
    from emgrid_geo.base.progress import show_progress
    from emgrid_geo.city.city import City
    from emgrid_geo.city.presets import load_preset
    from emgrid_geo.emgrid.grid import EMGrid
    from emgrid_geo.emgrid.solve import solve
    from emgrid_geo.experiments.run import run_experiment
    from emgrid_geo.flight.drone import Drone
    from emgrid_geo.location.center import p_center
    from emgrid_geo.location.cover import max_cover, set_cover
    from emgrid_geo.location.median import p_median
    from emgrid_geo.maps.drawing.widget import draw
    from emgrid_geo.models.airspace.airspace import Airspace
    from emgrid_geo.models.airspace.build import build_airspace
    from emgrid_geo.models.grid.city_grid import CityGrid
    from emgrid_geo.models.grid.fit import fit_grid
    from emgrid_geo.planning.compare import compare
    from emgrid_geo.planning.deliveries import plan_deliveries
    from emgrid_geo.planning.plan import Plan

__version__ = "0.3.0"

sys.meta_path.append(GoneModules())

__all__ = [
    "Airspace",
    "City",
    "CityGrid",
    "Drone",
    "EMGrid",
    "EMGridError",
    "EMGridWarning",
    "InputError",
    "Plan",
    "build_airspace",
    "compare",
    "compare_with_road",
    "draw",
    "fit_grid",
    "ground_risk",
    "load_preset",
    "max_cover",
    "p_center",
    "p_median",
    "plan_deliveries",
    "run_experiment",
    "set_cover",
    "show_progress",
    "solve",
    "weather_availability",
]

_HOMES = {
    "Airspace": "models.airspace.airspace",
    "City": "city.city",
    "CityGrid": "models.grid.city_grid",
    "Drone": "flight.drone",
    "EMGrid": "emgrid.grid",
    "EMGridError": "base.errors",
    "EMGridWarning": "base.errors",
    "InputError": "base.errors",
    "Plan": "planning.plan",
    "build_airspace": "models.airspace.build",
    "compare": "planning.compare",
    "compare_with_road": "assessment.road",
    "draw": "maps.drawing.widget",
    "fit_grid": "models.grid.fit",
    "ground_risk": "assessment.ground",
    "load_preset": "city.presets",
    "max_cover": "location.cover",
    "p_center": "location.center",
    "p_median": "location.median",
    "plan_deliveries": "planning.deliveries",
    "run_experiment": "experiments.run",
    "set_cover": "location.cover",
    "show_progress": "base.progress",
    "solve": "emgrid.solve",
    "weather_availability": "assessment.weather",
}

if not TYPE_CHECKING:  # a visible __getattr__ would make every misspelt name pass a type check

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
