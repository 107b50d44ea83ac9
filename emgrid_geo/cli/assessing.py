"""From flags to the assessments of a plan, which are checked before the plan is solved."""

from __future__ import annotations

from typing import Any

from emgrid_geo.assessment import ground, road, weather
from emgrid_geo.assessment.result import Assessment
from emgrid_geo.base.record import quietly
from emgrid_geo.base.spelling import spelling_flags
from emgrid_geo.city.city import City
from emgrid_geo.city.places import names_places
from emgrid_geo.cli.flags import Flags
from emgrid_geo.planning.plan import Plan
from emgrid_geo.planning.plan_options import choose_drone
from emgrid_geo.readers.opening import input_layer, is_literal
from emgrid_geo.readers.weather import read_weather

_DELAYS = ("launch_min", "road_start_min", "road_factor")
_READING = ("crs", "encoding")


def check_assessment_flags(flags: Flags) -> None:
    """Refuse what is wrong whatever the city, before it is loaded."""
    origins = flags["road_from"]
    if origins is None:
        flags.refuse(_DELAYS, "No --road-from is given")
    else:
        road.Delays.checked(**flags.pick(*_DELAYS))
        if not (road.is_from_depots(origins) or names_places(origins) or is_literal(origins)):
            input_layer(origins)
    if flags["ground_risk"] is None:
        flags.refuse(["people_column"], "No --ground-risk is given")
    with quietly():
        drone = choose_drone(flags["drone"], flags["parcel_kg"])
        if flags["ground_risk"] is not None:
            ground.checked_span(drone)
            input_layer(flags["ground_risk"])
        if flags["weather"] is not None:
            hours = read_weather(flags["weather"])
            weather.judge_hours(hours, drone, hours.wind_height_m)


def check_assessments_against(city: City, flags: Flags) -> None:
    """Refuse origins and a population that do not fit the city."""
    with quietly():
        if (origins := flags["road_from"]) is not None:
            network = road.street_network(city)
            if not road.is_from_depots(origins):
                starts = road.read_origins(origins, city, **flags.pick(*_READING))
                road.origins_on_the_streets(starts, city, network)
        if flags["ground_risk"] is not None:
            drone = choose_drone(flags["drone"], flags["parcel_kg"])
            with spelling_flags(weight="people_column"):
                ground.read_census(flags["ground_risk"], city, drone, **_population_reading(flags))


def assess(plan: Plan, flags: Flags) -> list[Assessment]:
    results: list[Assessment] = []
    if flags["road_from"] is not None:
        results.append(road.compare_with_road(plan, flags["road_from"], **flags.pick(*_DELAYS, *_READING)))
    if flags["weather"] is not None:
        results.append(weather.weather_availability(plan, flags["weather"]))
    if flags["ground_risk"] is not None:
        with spelling_flags(weight="people_column"):
            results.append(ground.ground_risk(plan, flags["ground_risk"], **_population_reading(flags)))
    return results


def _population_reading(flags: Flags) -> dict[str, Any]:
    """Where the population is also the file of customers, --weight names its column for both."""
    is_shared = str(flags["ground_risk"]) == flags["customers"]
    return flags.pick(*_READING) | {
        "weight": flags["people_column"] or (flags["weight"] if is_shared else None)
    }
