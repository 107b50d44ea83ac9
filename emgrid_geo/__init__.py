"""Site drone-delivery depots in real cities.

A `City` becomes a flight model through `fit_grid` or `build_airspace`; `plan_deliveries` sites the depots
on it. Each name is imported on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emgrid_geo.airspace.build import build_airspace
    from emgrid_geo.airspace.model import Airspace
    from emgrid_geo.base.errors import EMGridError, EMGridWarning, InputError
    from emgrid_geo.emgrid import EMGrid
    from emgrid_geo.experiments.run import run_experiment
    from emgrid_geo.extract.fit import fit_grid
    from emgrid_geo.extract.grid import CityGrid
    from emgrid_geo.outputs.drawing import draw
    from emgrid_geo.planning.compare import compare
    from emgrid_geo.planning.deliveries import plan_deliveries
    from emgrid_geo.planning.drone import Drone
    from emgrid_geo.planning.plan import Plan
    from emgrid_geo.solvers.center import p_center
    from emgrid_geo.solvers.median import p_median
    from emgrid_geo.solvers.solve import solve
    from emgrid_geo.sources.city import City
    from emgrid_geo.sources.presets import load_preset

__version__ = "0.1.0"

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
    "draw",
    "fit_grid",
    "load_preset",
    "p_center",
    "p_median",
    "plan_deliveries",
    "run_experiment",
    "solve",
]

_HOMES = {
    "Airspace": "airspace.model",
    "City": "sources.city",
    "CityGrid": "extract.grid",
    "Drone": "planning.drone",
    "EMGrid": "emgrid",
    "EMGridError": "base.errors",
    "EMGridWarning": "base.errors",
    "InputError": "base.errors",
    "Plan": "planning.plan",
    "build_airspace": "airspace.build",
    "compare": "planning.compare",
    "draw": "outputs.drawing",
    "fit_grid": "extract.fit",
    "load_preset": "sources.presets",
    "p_center": "solvers.center",
    "p_median": "solvers.median",
    "plan_deliveries": "planning.deliveries",
    "run_experiment": "experiments.run",
    "solve": "solvers.solve",
}

if not TYPE_CHECKING:  # a visible __getattr__ would make every misspelt name pass a type check

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
